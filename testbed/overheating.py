"""Temperature rises added to real logs, and the messages that a subscriber would have had about them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from nacellewatch.bundle import Part
from nacellewatch.config import Config
from nacellewatch.core.blocks import Block
from nacellewatch.core.events import Events
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.pipeline import Pipeline, Step
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.monitor import TemperatureMonitor
from testbed.scada import DAY_S, warmed

FAILURE_K = 15
Shape = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""From the share of the time that has passed to the share of the rise."""


def _exponential(x, rng):
    rate = rng.uniform(2, 5)
    return np.expm1(rate * x) / np.expm1(rate)


def _random_walk(x, rng):
    """A gamma process: wear that comes in bursts."""
    grid = np.linspace(0, 1, 61)
    wear = np.concatenate([[0], np.cumsum(rng.gamma(0.7, size=60) * grid[1:] ** rng.uniform(0, 1))])
    return np.interp(x, grid, wear / wear[-1])


def _s_curve(x, rng):
    curve = np.tanh(2.5 * (np.append(x, [0, 1]) - rng.uniform(0.6, 0.9)))
    return (curve[:-2] - curve[-2]) / (curve[-1] - curve[-2])


SHAPES: dict[str, Shape] = {
    "line": lambda x, rng: x,
    "power 1.5 to 3": lambda x, rng: x ** rng.uniform(1.5, 3),
    "exponential": _exponential,
    # The rest follow none of the formulas that the forecast fits.
    "slow, then fast": lambda x, rng: np.interp(x, [0, rng.uniform(0.4, 0.7), 1], [0, rng.uniform(0.15, 0.35), 1]),
    "S-curve": _s_curve,
    "bursts": _random_walk,
}


@dataclass(frozen=True, eq=False)
class InjectedRise:
    turbine: str
    shape: str
    start_s: float
    failure_s: float
    log: Block
    """Up to the failure."""


def injected_rises(logs: dict[str, Block], signal: str, count: int, seed: int) -> Iterator[InjectedRise]:
    """Each shape on each turbine in turn, lasting 30 to 120 days, from a random start."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        shape, turbine = list(SHAPES)[number % len(SHAPES)], list(logs)[number // len(SHAPES) % len(logs)]
        log, duration_s = logs[turbine], rng.uniform(30, 120) * DAY_S
        start_s = rng.uniform(log.start_s, log.last_s - duration_s)
        log = log.cut(0, int(np.searchsorted(log.times(), start_s + duration_s)))
        rise_k = FAILURE_K * SHAPES[shape](np.clip((log.times() - start_s) / duration_s, 0, 1), rng)
        yield InjectedRise(turbine, shape, start_s, start_s + duration_s, warmed(log, signal, rise_k))


def replay(
    config: TemperatureConfig, part: Part, blocks: Iterable[Block], events: Events | None = None
) -> tuple[list[Finding], list[Finding]]:
    """All findings, and those that became alarm messages."""
    settings = Config.model_validate({"turbine": "T", "indicators": {"enabled": False}})
    settings = settings.model_copy(update={"monitors": {"bearing": config}})
    pipeline = Pipeline(settings, {"bearing": TemperatureMonitor("bearing", config, part)})
    if events:
        pipeline.monitors["bearing"].take_events(events)
    steps: list[Step] = [*map(pipeline.feed, blocks), pipeline.finish()]
    return [f for step in steps for f in step.findings], [f for step in steps for f in step.announced]


def failure_times_s(message: Finding) -> list[float]:
    """Earliest, likely and latest; empty without a forecast."""
    return [datetime.fromisoformat(time).timestamp() for time in message.figures.get("failure", {}).values()]


@dataclass(frozen=True)
class PrognosisScore:
    shape: str
    warning_days: float
    alarm_days: float
    error_days: float
    """Of the message that stands 14 days before the failure. Infinite if it has no forecast."""
    held: list[bool]
    """For each forecast sent, whether the failure came within its interval."""
    false: int
    """Messages before the build-up began."""
    measures: dict[int, tuple[float, float, float]]
    """By days before the failure: Eq. 19, Eq. 20 with 126 hours, and the interval's width in days."""


def score_prognosis(
    case: InjectedRise, config: TemperatureConfig, part: Part, events: Events | None = None
) -> PrognosisScore:
    findings, messages = replay(config, part, [case.log], events)
    messages = [message for message in messages if message.key is None]
    raised = [message for message in messages if message.level != "ok" and message.time_s >= case.start_s]

    def left_days(time_s: float) -> float:
        return (case.failure_s - time_s) / DAY_S

    standing = [failure_times_s(message) for message in messages if left_days(message.time_s) >= 14]
    measures = {}
    for days in (33, 21, 14, 7):
        if known := [f for f in findings if f.evidence is not None and left_days(f.time_s) >= days]:
            ahead, truth = known[-1].evidence.forecast, left_days(known[-1].time_s)
            width = ahead.quantile(0.95) - ahead.quantile(0.05)
            measures[days] = abs(ahead.quantile(0.5) - truth), ahead.within(truth - 126 / 24, truth + 126 / 24), width
    return PrognosisScore(
        case.shape,
        max((left_days(message.time_s) for message in raised), default=0),
        max((left_days(message.time_s) for message in raised if message.level == "alarm"), default=0),
        abs(left_days(standing[-1][1])) if standing and standing[-1] else np.inf,
        [sent[0] <= case.failure_s <= sent[2] for sent in map(failure_times_s, raised) if sent],
        sum(message.time_s < case.start_s for message in messages),
        measures,
    )


def summary(scores: list[PrognosisScore]) -> tuple[object, ...]:
    held = [value for each in scores for value in each.held]
    return (
        len(scores),
        float(np.mean([each.warning_days for each in scores])),
        float(np.mean([each.alarm_days for each in scores])),
        float(np.median([each.error_days for each in scores])),
        f"{np.mean(held):.0%} of {len(held)}",
        sum(each.false for each in scores),
    )
