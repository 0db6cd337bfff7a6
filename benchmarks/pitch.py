"""Pitch bearings in simulation: verdicts, where they break down, and the cost of the front end and of SBAL."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.common import cpu_s, headline, span, table
from nacellewatch import diagnose
from nacellewatch.core.blocks import Block
from nacellewatch.dsp.features import standardise
from nacellewatch.methods.sbal import solver
from nacellewatch.monitors import make_monitor
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.emission import band_envelopes, emission
from nacellewatch.monitors.pitch.segments import SegmentCutter
from nacellewatch.simulation import vibration
from nacellewatch.simulation.pitch import GEOMETRY, ORDERS, Swings, swings
from testbed.pitch import angle_crossings, blocks, lossy, pitch, with_knocks
from testbed.plain_sbal import plain_dictionary, plain_fit
from testbed.streams import run

_RATE_HZ = 8000
_SEEDS = {None: 1000, "inner": 2000, "outer": 3000, "ball": 4000}


def _outcomes(
    element: str | None,
    cases: int,
    travel_deg: tuple[float, float] = (45, 90),
    rate_hz: float = _RATE_HZ,
    method: str = "auto",
    stated_rpm: float | None = None,
    swell: tuple[float, ...] = (0.0,),
    **keys: Any,
) -> Counter[str]:
    outcomes = Counter[str]()
    for seed in range(_SEEDS[element], _SEEDS[element] + cases):
        rng = np.random.default_rng(seed)
        gear = {"teeth": 100 + 37 * seed % 101, "swell": swell[seed % len(swell)]}
        made = swings(rng, rate_hz, element, travel_deg=rng.uniform(*travel_deg), **gear, **keys)
        motion = {"rpm": stated_rpm, "swings": True} if stated_rpm else {"angle_deg": made.angle_deg}
        result = diagnose(made.samples, rate_hz, orders=ORDERS, method=method, **motion)
        named = "right" if result.verdict == (element or "healthy") else "wrong" if result.faulty else "missed"
        outcomes[result.verdict if result.verdict in ("inconclusive", "unlocated") else named] += 1
    return outcomes


def _cells(outcomes: Counter[str]) -> tuple[int, ...]:
    return outcomes.total(), *(outcomes[key] for key in ("right", "wrong", "unlocated", "missed", "inconclusive"))


def _limits() -> Iterator[tuple[object, ...]]:
    def row(label: str, cases: int = 5, **keys: Any) -> tuple[object, ...]:
        return label, *_cells(_outcomes("inner", cases, **keys) + _outcomes("outer", cases, **keys))

    for burst in (1.25, 1.0, 0.75, 0.5):
        yield row(f"bursts of {burst:g}", burst=burst)
    for travel_deg in (45, 40, 35):
        yield row(f"strokes of {travel_deg} degrees", travel_deg=(travel_deg, travel_deg))
    for travel_deg in (60, 45):
        yield f"ball, strokes of {travel_deg} degrees", *_cells(_outcomes("ball", 10, (travel_deg, travel_deg)))
    for strokes in (5, 3):
        yield row(f"{strokes} strokes", strokes=strokes)
    for rate_hz, burst in ((4000, 1.5), (2000, 1.5), (1000, 1.5), (1000, 3)):
        yield row(f"{rate_hz / 1000:g} kHz, bursts of {burst:g}", rate_hz=rate_hz, burst=burst)
    yield row("100 kHz, bursts of 0.75", 2, rate_hz=100_000, burst=0.75, rpm=(2, 3))
    for method in ("sbal", "drs"):
        yield row(f"4 kHz through `{method}`", rate_hz=4000, method=method)
    no_angle = {"stated_rpm": 2, "rpm": (1.95, 2.05)}
    for burst in (1.5, 3):
        yield row(f"no angle, bursts of {burst:g}", burst=burst, **no_angle)
    yield "no angle, healthy, 2 kHz", *_cells(_outcomes(None, 30, rate_hz=2000, **no_angle))
    yield "healthy, with a knock in time at an inner defect's rate, 2 kHz", *_cells(_knocked(80, _ticks))
    yield "healthy, 50 degrees with two knocks one ball spacing apart, 2 kHz", *_cells(_knocked(50, _two_knocks))


def _ticks(made: Swings) -> Any:
    return range(0, len(made.samples), round(made.rate_hz * 60 / 2.5 / ORDERS["inner"]))


def _two_knocks(made: Swings) -> Any:
    return [*angle_crossings(made, 500, 15), *angle_crossings(made, 500, 15 + 180 / ORDERS["ball"])]


def _knocked(travel_deg: float, places: Callable[[Swings], Any]) -> Counter[str]:
    outcomes = Counter[str]()
    for seed in range(10):
        made = swings(np.random.default_rng(seed), 2000, travel_deg=travel_deg, rpm=(2.5, 2.5))
        result = diagnose(with_knocks(made, places(made)), 2000, orders=ORDERS, angle_deg=made.angle_deg)
        outcomes["wrong" if result.faulty else "right" if result.verdict == "healthy" else result.verdict] += 1
    return outcomes


def _mishaps() -> Iterator[tuple[object, ...]]:
    def noise(made: Swings, rms: float) -> list[Block]:
        return blocks(made, 200, rms * np.random.default_rng(0).standard_normal(len(made.samples)))

    plan: dict[str, Callable[[Swings], list[Block]]] = {
        "none": blocks,
        "10 ms lost every 4 s": lambda made: lossy(made, 4, 0.01, known=True),
        "1 ms lost every 3 s, length not known": lambda made: lossy(made, 3, 0.001, known=False),
        "the angle is stuck at 0": lambda made: blocks(made, angle_deg=0 * made.angle_deg),
        "the sensor then falls off, and hears as much as at rest": lambda made: blocks(made) + noise(made, 0.4),
    }
    cases = [
        swings(np.random.default_rng(seed), 2000, "inner" if seed < 6 else None, burst=3, rpm=(2, 3))
        for seed in range(12)
    ]
    for label, spoil in plan.items():
        standing = []
        for made in cases:
            alarms, _ = run(pitch(alarms={"blind_after_s": 20}), spoil(made))
            faults = {alarm["where"]: alarm["fault"] for alarm in alarms}.values()
            standing.append(" and ".join(sorted(filter(None, faults))) or "ok")
        yield (
            label,
            *(", ".join(f"{n} {what}" for what, n in Counter(half).items()) for half in (standing[:6], standing[6:])),
        )


def _costs() -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
    made = swings(rng, 100_000, "inner", strokes=12, rpm=(2, 3), rest_s=(0, 0))
    ae = Block(made.samples[None], ("ae",), (None,), 0.0, 100_000)
    angle = Block(made.angle_deg[None, ::10_000].astype(np.float32), ("angle",), (None,), 0.0, 10)
    config = PitchConfig(kind="pitch", signal="ae", angle_signal="angle", geometry=GEOMETRY)

    def watch() -> None:
        monitor = make_monitor("pitch", config)
        for block in (angle, *(ae.cut(first, first + 10_000) for first in range(0, len(ae), 10_000))):
            monitor.feed(block)

    def front_end() -> None:
        for segment in SegmentCutter("ae").feed(ae):
            samples, rms = standardise(segment.samples[0])
            band_envelopes(samples, 100_000)
            emission(samples, 100_000, 5 * rms, 0.001, rms)

    yield "Front end, 100 kHz: band envelopes and hit parameters", "real time", ae.last_s / cpu_s(front_end, 3)
    yield "Pitch monitor, 100 kHz, never at rest, verdicts included", "real time", ae.last_s / cpu_s(watch, 3)

    turns = np.arange(5 * 25_600) / 25_600 * 25
    capture = vibration.noise(rng, len(turns)) + 4 * vibration.gear_tones(rng, turns, 23)
    capture, settings = capture / capture.std(), solver.Settings()
    yield "SBAL, 5 s at 25.6 kHz", "real time", 5 / cpu_s(lambda: solver.sbal(capture.astype(np.float32), settings), 3)
    window = capture[: settings.window + settings.reach]
    plain_s = cpu_s(lambda: plain_fit(*plain_dictionary(window, settings), settings), 2)
    fast_s = cpu_s(lambda: solver.fit(solver.dictionary(window[:-1], settings), window[settings.reach :], settings))
    yield "SBAL, one window from cold (1039, delay 30, order 4)", "the plain N x N version", plain_s / fast_s


def main() -> None:
    header = ("cases", "right", "wrong or false", "unlocated", "missed", "inconclusive")
    plan = (("inner", 70, (45, 90)), ("outer", 70, (45, 90)), ("ball", 60, (75, 90)), (None, 200, (45, 90)))
    rows = table(
        "Pitch bearings",
        "Simulated at 8 kHz: 10 strokes at 1 to 3 rpm, with rests, reversal knocks, stray spikes and cage creep. "
        "Bursts peak at 1.5 times the noise RMS and decay in 7 ms, under three modulated drive tones of "
        "2.4 to 4 times it. A ring gear of 100 to 200 teeth swells the noise by 50% in half of the cases, and by 30% "
        "in a quarter.",
        ("truth", "stroke, degrees", *header),
        (
            (
                one or "healthy",
                "{} to {}".format(*travel),
                *_cells(_outcomes(one, cases, travel, swell=(0.5, 0.3, 0.5, 0.0))),
            )
            for one, cases, travel in plan
        ),
    )
    named = span((100 * right / cases for truth, _, cases, right, *_ in rows if truth != "healthy"), ".0f")
    false = (
        f"{wrong + unlocated} of {cases}" for truth, _, cases, _, wrong, unlocated, *_ in rows if truth == "healthy"
    )
    headline("simulation", "Pitch bearings, 10 long strokes", f"{named}% named, by element", ", ".join(false))
    table(
        "Pitch bearings: where detection breaks down",
        "Simulated as above without the swell, and with one thing changed. Inner and outer defects in equal parts, "
        "unless stated.",
        ("change", *header),
        _limits(),
    )
    table(
        "Pitch bearings: gaps and failed signals",
        "What stands at the end of 10 simulated strokes at 2 kHz, with bursts of 3 and `blind_after_s = 20`.",
        ("mishap", "6 inner defects", "6 sound bearings"),
        _mishaps(),
    )
    table("Pitch bearings: cost", "Processor time on one core.", ("work", "against", "times faster"), _costs())


if __name__ == "__main__":
    main()
