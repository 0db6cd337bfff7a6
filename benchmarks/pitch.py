"""Pitch bearings in simulation: verdicts, where they break down, and the cost of the monitor and of SBAL."""

import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from benchmarks.common import cpu_s, headline, span, table
from benchmarks.reference_runs import sample_fft_s
from nacellewatch import diagnose
from nacellewatch.core.blocks import Block
from nacellewatch.methods.sbal import solver
from nacellewatch.monitors import make_monitor
from nacellewatch.simulation import vibration
from nacellewatch.simulation.pitch import ORDERS, Swings, resting, swings
from testbed.pitch import ANGLES, LOOKALIKES, angle_crossings, blocks, lossy, pitch, skidding, with_knocks
from testbed.plain_sbal import plain_dictionary, plain_fit
from testbed.streams import block, config_of, cut, run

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
    for off in (3, 6):
        yield row(
            f"no angle, bursts of 3, speed {off}% too high", 3, burst=3, **no_angle | {"stated_rpm": 2 + off / 50}
        )
    yield "no angle, healthy, 2 kHz", *_cells(_outcomes(None, 30, rate_hz=2000, **no_angle))
    yield "healthy, with a knock in time at an inner defect's rate and one speed, 2 kHz", *_cells(_knocked(80, _ticks))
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


def _flaws() -> Iterator[tuple[object, ...]]:
    @cache
    def case(seed: int, element: str | None, **keys: Any) -> Swings:
        return swings(np.random.default_rng(seed), 2000, element, 8, burst=3, rpm=(1.8, 2.2), **keys)

    def judged(made: Swings, samples: Any = None, angle_deg: Any = None) -> str:
        samples = made.samples if samples is None else samples
        return diagnose(
            samples, 2000, orders=ORDERS, angle_deg=made.angle_deg if angle_deg is None else angle_deg
        ).verdict

    def row(label: str, judge: Callable[[Swings], str], **keys: Any) -> tuple[object, ...]:
        return label, *(_tally(judge(case(seed, one, **keys)) for seed in range(5)) for one in ("outer", None))

    yield row("none", judged)
    for label, flawed in ANGLES.items():
        yield row(f"the angle: {label}", lambda made, flawed=flawed: judged(made, angle_deg=flawed(made.angle_deg)))
    yield row("the cage creeps by 0.5 degrees a stroke", judged, creep_deg=0.5)
    yield row("the signal is rectified, as an envelope is", lambda made: judged(made, np.abs(made.samples)), tones=0)
    skids = (judged(made, skidding(made, "outer")) for made in (case(seed, None) for seed in range(5)))
    yield "the elements skid at each reversal, bursts of 10", _tally(skids), ""
    for label, knocked in LOOKALIKES.items():
        yield label, "", _tally(judged(made, knocked(made)) for made in (case(seed, None) for seed in range(5)))


def _tally(outcomes: Iterable[str]) -> str:
    return ", ".join(f"{count} {what}" for what, count in Counter(outcomes).items())


def _mishaps() -> Iterator[tuple[object, ...]]:
    def noise(made: Swings, rms: float) -> list[Block]:
        return blocks(made, 200, rms * np.random.default_rng(0).standard_normal(len(made.samples)))

    def dying(made: Swings) -> list[Block]:
        samples = resting(np.random.default_rng(0), 2000, 80) * (np.arange(160_000) < 40_000)
        return blocks(made) + blocks(made, 200, samples, np.zeros(len(samples)))

    plan: dict[str, Callable[[Swings], list[Block]]] = {
        "none": blocks,
        "10 ms lost every 4 s": lambda made: lossy(made, 4, 0.01, known=True),
        "1 ms lost every 3 s, length not known": lambda made: lossy(made, 3, 0.001, known=False),
        "10 ms lost at the rate of an inner defect at 2.5 rpm": lambda made: lossy(
            made, 24 / ORDERS["inner"], 0.01, True
        ),
        "0.2 s lost every 5 s": lambda made: lossy(made, 5, 0.2, known=True),
        "1 s lost every 3 s": lambda made: lossy(made, 3, 1, known=True),
        "0.2 s lost every 0.6 s": lambda made: lossy(made, 0.6, 0.2, known=True),
        "the signal is clipped at 3 times the noise": lambda made: blocks(made, samples=made.samples.clip(-3, 3)),
        "the angle is missing": lambda made: blocks(made)[1:],
        "the angle is stuck at 0": lambda made: blocks(made, angle_deg=0 * made.angle_deg),
        "the sensor then dies during a rest": dying,
        "the sensor then falls off, and hears as much as at rest": lambda made: blocks(made) + noise(made, 0.4),
    }
    cases = [
        swings(np.random.default_rng(seed), 2000, "inner" if seed < 6 else None, burst=3, rpm=(2, 3))
        for seed in range(12)
    ]
    soon = {"blind_after_s": 20}
    for label, spoil in plan.items():
        yield label, *_standing(run(pitch(alarms=soon), spoil(made))[0] for made in cases)

    def left_behind(made: Swings, others: str) -> list[Block]:
        signals = {"a": resting(np.random.default_rng(0), 2000, 200)[: len(made.samples)], "a_deg": 0 * made.angle_deg}
        for name in others:
            signals |= {name: made.samples, f"{name}_deg": made.angle_deg}
        return cut([block(2000, start_s, gap=True, **signals) for start_s in (0, 200)], 4)

    for others, label in (("", "on a blade alone"), ("bc", "beside two blades that pitch")):
        keys = {"kind": "pitch", "orders": ORDERS, "alarms": soon}
        config = config_of(**{name: keys | {"signal": name, "angle_signal": f"{name}_deg"} for name in "a" + others})
        alarms = (run(config, left_behind(made, others))[0] for made in cases)
        yield f"the angle is stuck and the drive not heard, {label}", *_standing(alarms)


def _standing(runs: Iterable[list[dict[str, Any]]]) -> tuple[str, str]:
    """The faults that stand on monitor `a` after each run's alarms: of the first six runs, and of the rest."""
    standing = []
    for alarms in runs:
        faults = {alarm["where"]: alarm["fault"] for alarm in alarms if alarm["where"].startswith("a")}.values()
        standing.append(" and ".join(sorted(filter(None, faults))) or "no alarm")
    return _tally(standing[:6]), _tally(standing[6:])


def _monitor_costs() -> Iterator[tuple[object, ...]]:
    def swinging(element: str | None) -> tuple[Any, Any]:
        made = swings(np.random.default_rng(1), 100_000, element, 16, rest_s=(0.5, 1.0))
        return made.samples, made.angle_deg[::10_000].astype(np.float32)

    def cost(samples: Any, angle_deg: Any, method: str = "auto") -> tuple[float, ...]:
        monitor, count = make_monitor("a", pitch(method=method).monitors["a"]), len(samples) // 10_000
        rounds, held = iter(range(6)), []

        def feed(traced: bool = False) -> None:
            for at, number in enumerate(range(first := next(rounds) * count, first + count)):
                monitor.feed(Block(angle_deg[None, at : at + 1], ("angle",), (None,), number / 10, 10))
                own = samples[None, at * 10_000 : (at + 1) * 10_000]
                monitor.feed(Block(own.copy() if traced else own, ("ae",), (None,), number / 10, 100_000))
                if traced:
                    held.append(tracemalloc.get_traced_memory()[0])

        tracemalloc.start()
        feed(traced=True)
        feed(traced=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        second_s, fft_s = cpu_s(feed, 4) / (count / 10), 100_000 * sample_fft_s()
        return second_s / fft_s, 1000 * second_s, float(np.mean(held[count:])) / 1e6, peak / 1e6

    samples, angle_deg = swinging(None)
    yield "Sound, always pitching", *cost(samples, angle_deg)
    yield "The same, with `sbal` every 10 minutes", *cost(samples, angle_deg, "sbal")
    yield "With a standing alarm", *cost(*swinging("inner"))
    yield "At rest", *cost(resting(np.random.default_rng(0), 100_000, 60), np.full(600, 24, np.float32))


def _sbal_costs() -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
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
        "Pitch bearings: flawed angles and look-alikes",
        "Verdicts on 8 simulated strokes of 80 degrees at 2 kHz and about 2 rpm, with bursts of 3. Knocks peak at 10 "
        "times the noise RMS, and the swell of 80% repeats as an inner defect does.",
        ("flaw", "5 outer defects", "5 sound bearings"),
        _flaws(),
    )
    table(
        "Pitch bearings: gaps and failed signals",
        "What stands at the end of 10 simulated strokes at 2 kHz, with bursts of 3 and `blind_after_s = 20`.",
        ("mishap", "6 inner defects", "6 sound bearings"),
        _mishaps(),
    )
    table(
        "The pitch monitor's weight",
        "One blade at 100 kHz with its angle at 10 Hz, in blocks of 0.1 s, once its memory is full. The unit is a "
        "float32 real FFT, as for the reference turbine. Memory is what is allocated, kept blocks included.",
        ("blade", "FFTs", "processor ms a second", "MB held, mean", "MB at the peak"),
        _monitor_costs(),
    )
    table(
        "Pitch bearings: cost",
        "Processor time of SBAL on one core.",
        ("work", "against", "times faster"),
        _sbal_costs(),
    )


if __name__ == "__main__":
    main()
