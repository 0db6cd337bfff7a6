"""A pitch bearing in service: days to a verdict, false alarms, and wear.

The pattern of pitching follows 214 days of SCADA data from EDP's turbine T07.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import headline, span, table
from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.kinematics import fault_orders
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline, Step
from nacellewatch.simulation.pitch import Bearing, Movement, movement, resting, sound
from nacellewatch.simulation.scene import START_S
from testbed.streams import block, config_of, cut

_RATE_HZ, _DAY_S = 4000, 86_400
_DRIVE_RPM = (0.3, 8 / 6)
_FINE_SHARE, _FINE_STROKES = 0.17, 30  # Of the hours; strokes that are simulated in each.
_STOP_DAYS, _STOP_SPREAD, _IDLES_A_DAY = 1.4, 1.2, 2  # The time between stops is lognormal.


class _Site(NamedTuple):
    balls: int
    angle_hz: int

    @property
    def orders(self) -> dict[str, float]:
        return fault_orders(self.balls, 2900 / self.balls, 1000, 45)


_SITES = (_Site(60, 10), _Site(90, 1), _Site(120, 2), _Site(150, 10), _Site(150, 1))


def _pitching(rng: np.random.Generator, days: float, fine_share: float) -> Iterator[tuple[float, Movement]]:
    """The time and the course of each spell of motion. Speeds here are in degrees a second."""

    def strokes(at_deg: float, targets_deg: Any, slowest: float, fastest: float) -> Movement:
        return movement(rng, at_deg, targets_deg, (slowest / 6, fastest / 6), (0.1, 2.5))

    stop_s = rng.random() * _DAY_S * rng.lognormal(np.log(_STOP_DAYS), _STOP_SPREAD)
    for hour_s in range(0, round(days * _DAY_S), 3600):
        if hour_s >= stop_s:
            stop_s += _DAY_S * rng.lognormal(np.log(_STOP_DAYS), _STOP_SPREAD)
            yield hour_s, strokes(0.0, [top_deg := rng.uniform(86, 90)], 3, 8)
            yield hour_s + 1200, strokes(top_deg, [24], 2, 4)
            yield hour_s + 1500, strokes(24.0, [0], 1, 2)
        elif rng.random() < _IDLES_A_DAY / 24:
            yield hour_s, strokes(0.0, [24], 1, 4)
            yield hour_s + 1500, strokes(24.0, [0], 1, 2)
        elif rng.random() < fine_share:
            angles_deg = np.clip(rng.uniform(2, 10) + 2 * rng.standard_normal(_FINE_STROKES), 0, 13)
            yield hour_s, strokes(0.0, [*angles_deg, 0], 0.5, 3)


def _recorded(rng: np.random.Generator, site: _Site, time_s: float, moved: Movement, **keys: Any) -> tuple[Block, Any]:
    """The angle as a controller sends it, rounded, late and with jitter, and the waveform's samples."""
    creep_deg = 0.03 / 80 * np.abs(np.diff(moved[0])).sum() / len(moved[1])
    made = sound(rng, _RATE_HZ, moved, orders=site.orders, rpm=_DRIVE_RPM, creep_deg=creep_deg, swell=0.3, **keys)
    sent_s = np.arange(-2, len(made.samples) / _RATE_HZ + 2, 1 / site.angle_hz)
    at = np.clip((sent_s - rng.uniform(0.03, 0.07, len(sent_s))) * _RATE_HZ, 0, len(made.samples) - 1).astype(int)
    return block(site.angle_hz, time_s - 2, gap=True, angle=made.angle_deg[at].round(2)), made.samples


def _pipeline(site: _Site, blades: str, **keys: Any) -> Pipeline:
    monitor = {"kind": "pitch", "angle_signal": "angle", "orders": site.orders} | keys
    config = config_of(**{name: monitor | {"signal": name} for name in blades})
    return Pipeline(config, build_monitors(config))


def _week(site: _Site, element: str | None, seed: int) -> Iterator[Step]:
    rng, bearing, pipeline = np.random.default_rng(seed), Bearing(seed), _pipeline(site, "a", learn_days=2)
    for time_s, moved in _pitching(rng, 7, _FINE_SHARE):
        angle, samples = _recorded(rng, site, time_s, moved, element=element, burst=2.5, bearing=bearing)
        yield from map(pipeline.feed, (angle, block(_RATE_HZ, time_s, gap=True, a=samples)))
    yield pipeline.finish()


def _days(finding: Finding | None) -> str:
    return f"{(finding.time_s - START_S) / _DAY_S:.1f}" if finding else "none"


def _weeks() -> Iterator[tuple[object, ...]]:
    for number, site in enumerate(_SITES):
        firsts, verdicts, faulty, false = [], 0, 0, 0
        for seed in (10 * number, 10 * number + 1):
            steps = [(step.findings, len(step.announced)) for step in map(_light, _week(site, None, seed))]
            judged = [one for findings, _ in steps for one in findings if one.level and not one.key]
            firsts.append(_days(next(iter(judged), None)))
            verdicts, faulty = verdicts + len(judged), faulty + sum(one.level != "ok" for one in judged)
            false += sum(count for _, count in steps)
        named = []
        for seed, element in enumerate(("inner", "outer", "ball"), 10 * number + 2):
            first = next((one for step in _week(site, element, seed) for one in step.announced), None)
            named.append(_days(first) + (f" (as {first.fault})" if first and first.fault != element else ""))
        yield *site, ", ".join(firsts), f"{faulty} of {verdicts}", false, *named


def _light(step: Step) -> Step:
    return replace(step, findings=[replace(finding, capture=None, evidence=None) for finding in step.findings])


def _wear() -> Iterator[tuple[object, ...]]:
    site = _Site(120, 10)
    plan = (  # The growths' amplitudes, the day from which they hold, and a further gain of the first sensor.
        ("none", (1, 1, 1), 5, 1),
        ("one blade, by 6 dB", (2, 1, 1), 5, 1),
        ("one blade, by 10 dB", (3.2, 1, 1), 5, 1),
        ("all three, by 16 dB", (6.3, 6.3, 6.3), 5, 1),
        ("all three, by 6 dB", (2, 2, 2), 5, 1),
        ("one blade, by 16 dB from the start", (6.3, 1, 1), 0, 1),
        ("none, but one sensor is 16 dB louder", (1, 1, 1), 0, 6.3),
    )
    for seed, (label, wears, first_day, louder) in enumerate(plan):
        rng, pipeline, firsts = np.random.default_rng(seed), _pipeline(site, "abc", learn_days=4), {}
        gains, weather = rng.uniform(0.7, 1.4, 3) * (louder, 1, 1), 10 ** (rng.normal(0, 1.5, 10) / 20)
        for time_s, moved in _pitching(rng, first_day + 5, 0.04):
            heard, day = {}, int(time_s // _DAY_S)
            for blade, name in enumerate("abc"):
                wear = weather[day] * (wears[blade] if day >= first_day else 1)
                angle, samples = _recorded(rng, site, time_s, moved, wear=wear, bearing=Bearing(3 * seed + blade))
                heard[name] = gains[blade] * samples
            for piece in cut([angle, block(_RATE_HZ, time_s, gap=True, **heard)], 2):
                for finding in pipeline.feed(piece).announced:
                    firsts.setdefault(finding.monitor, f"{finding.fault} on day {_days(finding)}")
        yield label, *(firsts.get(name, "silent") for name in "abc")


def _rests() -> Iterator[tuple[object, ...]]:
    for gusts in (0.3, 0.8):
        rng, pipeline, idle = np.random.default_rng(0), _pipeline(_SITES[0], "a"), Counter[bool]()
        for hour_s in range(0, 12 * 3600, 3600):
            hour = block(1, hour_s, angle=np.full(3600, 24)), block(1000, hour_s, a=resting(rng, 1000, 3600, gusts))
            idle.update(finding.idle for piece in hour for finding in pipeline.feed(piece).findings)
        yield round(20 * np.log10(np.e) * gusts, 1), f"{idle[False]} of {idle.total()}"


def main() -> None:
    rows = table(
        "A pitch bearing's week in service",
        "Simulated at 4 kHz, on the pattern of EDP's turbine T07: stops to 88° at 3 to 8° a second, a median 1.4 days "
        "apart; idling at 24° twice a day; fine pitching under 13° in 17% of the hours, of which 30 strokes an hour "
        "are simulated. Rests are left out. The ring gear swells by 30%, bursts peak at 2.5 times the noise RMS, and "
        "the angle is 30 to 70 ms late. Each row has two healthy weeks, and one with each defect from the start.",
        (
            *("balls", "angle, Hz", "healthy: days to a verdict", "faulty verdicts", "false alarms"),
            *(f"{element}: days to the alarm" for element in ("inner", "outer", "ball")),
        ),
        _weeks(),
    )
    cells = [cell for row in rows for cell in row[-3:]]
    days = [float(cell) for cell in cells if cell.replace(".", "").isdigit()]  # Not "none", nor another element.
    headline(
        "simulation",
        "Pitch bearings in service",
        f"{len(days)} of {len(cells)} named, after {span(days, '.1f')} days",
        f"{sum(row[4] for row in rows)} in {2 * len(rows)} weeks",
    )
    table(
        "Wear of a pitch bearing",
        "Three blades of 120 balls, simulated as above for 10 days with a quarter of the fine pitching, and "
        "`learn_days = 4`. The noise in motion grows on day 5; the last two rows cover 5 days. It also varies from day "
        "to day by 1.5 dB on all blades, and the sensors' gains differ by up to 6 dB. The first alarm of each:",
        ("growth", "blade a", "blade b", "blade c"),
        _wear(),
    )
    table(
        "A blade at rest",
        "12 simulated hours a row, with an angle that stands, under gusts, rotor noise and stray spikes.",
        ("standard deviation of the level, dB", "findings that take the angle for frozen"),
        _rests(),
    )


if __name__ == "__main__":
    main()
