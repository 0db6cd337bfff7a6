"""Where learned limits lose, how well growth is forecast, and how large the learned state gets."""

import json
import pickle
from collections.abc import Callable, Iterator
from datetime import datetime

import numpy as np

from benchmarks.common import span, table
from nacellewatch.bundle import arrays_file
from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.monitors.learning import Deviation, Learner, OperatingPoint, Reading, Tolerance
from nacellewatch.monitors.learning.clock import DAY_S
from nacellewatch.monitors.learning.lines import LineTracker
from testbed.streams import ORDERS, RATE_HZ, RPM
from testbed.years import healthy_waveform

_SEEDS, _STEP_DAYS = 5, 1 / 8
_TOLERANCE = Tolerance(brief_db=6)  # As for the level of an octave.
Course = Callable[[float], tuple[float, float]]
"""From the day to the speed and the level in dB."""


def _watched(course: Course, seed: int, days: int) -> Iterator[tuple[float, Deviation, Learner]]:
    rng, learner = np.random.default_rng(seed), Learner(14)
    for day in np.arange(0, days, _STEP_DAYS).tolist():
        speed, level_db = course(day)
        reading = Reading(level_db + rng.normal(), _TOLERANCE)
        seen = learner.assess(day * DAY_S, OperatingPoint(speed), {"level": reading})
        if deviation := seen.get("level"):
            yield day, deviation, learner


def changes() -> None:
    courses: dict[str, Course] = {
        "healthy; 3 dB louder in winter": lambda day: (1500, 3 * np.sin(np.pi * day / 365) ** 2),
        "healthy; 6 dB louder in winter": lambda day: (1500, 6 * np.sin(np.pi * day / 365) ** 2),
        "12 dB more from day 100": lambda day: (1500, 12 * (day >= 100)),
        "the same, only at a speed first met then": lambda day: (1800, 12) if day >= 100 and day % 2 < 1 else (1500, 0),
    }
    rows = []
    for label, course in courses.items():
        runs = ((day for day, one, _ in _watched(course, seed, 200) if one.level != "ok") for seed in range(_SEEDS))
        days = [day for day in (next(run, None) for run in runs) if day is not None]
        rows.append((label, f"{len(days)} of {_SEEDS}", span(days, ".0f")))
    table(
        "Seasons and late bins, simulated",
        "One level with 1 dB of scatter, read every three hours for 200 days from midsummer. The learner alone.",
        ("Level", "Past its warning limit", "From day"),
        rows,
    )


def forecasts() -> None:
    rows = []
    for label, power in (("a line", 1), ("a parabola", 2)):
        errors, held = [], 0
        for seed in range(_SEEDS):
            *_, (_, _, learner) = _watched(lambda day, p=power: (1500, 20 * max(day / 100 - 0.3, 0) ** p), seed, 100)
            if failure := learner.urgency("level").figures.get("failure"):
                first, likely, last = (datetime.fromisoformat(time).timestamp() / DAY_S for time in failure.values())
                errors.append(round(likely - 130))
                held += first <= 130 <= last
        rows.append((label, f"{len(errors)} of {_SEEDS}", span(errors, "+.0f"), held))
    table(
        "The forecast of a level, simulated",
        "The same level, growing by 20 dB from day 30 to 130. The forecast is that of day 100.",
        ("Growth in dB", "With a forecast", "Its error, days", "90% interval holds"),
        rows,
    )


def state_size() -> None:
    rng, learner, tracker, rows = np.random.default_rng(0), Learner(14), LineTracker(ORDERS), []
    lines = tracker.add(Spectrum.of(healthy_waveform(rng, True), RATE_HZ), RPM / 60, 0)
    tracker.keep_as_then()
    sizes = {name: len(one.strength_db) for name, one in lines.items()} | {"level": 6, "impulsiveness": 3}
    days = np.append(np.arange(0, 14, 1 / 144), np.arange(14, 730, 1 / 4)).tolist()
    for day, following in zip(days, [*days[1:], 730], strict=True):
        point = OperatingPoint(rng.uniform(900, 1800), rng.uniform(0, 2000))
        learner.assess(day * DAY_S, point, {name: Reading(rng.normal(size=size)) for name, size in sizes.items()})
        if following in (14, 60, 200, 730):
            state = learner.state() | tracker.state()
            arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
            stored = len(arrays_file(**arrays)) + len(json.dumps([state[key] for key in state.keys() - arrays.keys()]))
            held = len(pickle.dumps((learner, tracker)))
            rows.append((round(following), len(state["learning"]["bins"]), stored // 1000, held // 1000))
    table(
        "The size of what a bearing has learned",
        "With speed and power spread over their whole range, so that there are as many bins as there can be.",
        ("Day", "Bins", "Stored, kB", "In memory, kB"),
        rows,
    )


def main() -> None:
    changes()
    forecasts()
    state_size()
