"""Ties logged events to the states of the residual, and finds the event that a failure would bring."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.config.events import EventLog
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.events import Events, status_events
from nacellewatch.monitors.temperature.limits import DailyLimits
from nacellewatch.monitors.temperature.profile import MAX_EVENT_BYTES, Scatter
from nacellewatch.recordings.event_log import read_events
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.temperature.network import Residuals
from nacellewatch_calibration.temperature.precursors import EventDays, learn_precursors
from nacellewatch_calibration.temperature.rule_mining import Rule, event_grid, mine_rules

_STATES = ("state: normal", "state: warm", "state: hot", "state: failing")
_HOT, _FAILING = 2, 3
_MAX_EVENTS = 300
_MAX_RULES = 200
_RARE_WHEN_NORMAL = 0.1  # An event tied to a failure is on at most this share of normal days. A round figure.


class LoggedTurbine(NamedTuple):
    origin: str
    """Where the events are from, for messages."""
    events: Events
    residuals: Residuals
    failed: bool


def logged_turbine(
    job: Job, log: EventLog | None, blocks: Iterable[Block], residuals: Residuals, failed: bool
) -> LoggedTurbine | None:
    """A turbine's events from its log and from any status signal in its `blocks`; None if it has none."""
    signal = job.config.status_signal
    found = [status_events(block, signal) for block in blocks if signal in block.names] if signal else []
    found += [read_events(log)] if log else []
    if not any(events.names for events in found):
        return None
    return LoggedTurbine(str(log.path) if log else signal, reduce(add, found), residuals, failed)


def learn_rules(job: Job, scatter: Scatter, logs: Sequence[LoggedTurbine]) -> tuple[dict[str, Any] | None, str | None]:
    """Mine association rules between events, states and failures, on a grid of days.

    Args:
        job: Gives the config, and takes the progress.
        scatter: Of the healthy residual.
        logs: Each turbine's events and hourly residuals.

    Returns:
        The content of RULES_FILE, and the event to name in a forecast.
    """
    if not logs:
        return None, None
    config, counts = job.config, Counter(name for log in logs for name in log.events.names)
    # Where there are too many, those near a failure are kept, and then the commonest.
    late = {
        name
        for log in logs
        for name, start_s in zip(log.events.names, log.events.starts_s.tolist(), strict=True)
        if abs(start_s / 3600 - log.residuals.hours[-1]) < 72
    }
    names = sorted(counts, key=lambda name: (name not in late, -counts[name], name))[:_MAX_EVENTS]
    tables = [_days(job, scatter, log, names) for log in logs]
    grid = np.concatenate([np.hstack([states, days.events]) for states, days in tables])
    precursors = learn_precursors([days for _, days in tables], names, config.rule_support, config.rule_confidence)
    for one in precursors:
        job.progress(f"{' + '.join(one.given)!r} first comes about {one.lead_days:.0f} days before a failure")
    # A day of one failure is rare in any log, so support is no hurdle for the states.
    rules = mine_rules(grid, config.rule_support, config.rule_confidence)
    tied = _tied_to_states(grid, config.rule_confidence)
    labels = [*_STATES, *names]
    listed = [
        {
            "given": [labels[column] for column in rule.given],
            "then": labels[rule.then],
            "support": round(float(rule.support), 4),
            "confidence": round(float(rule.confidence), 3),
        }
        for rule in list(dict.fromkeys([*tied, *rules]))[:_MAX_RULES]
    ]
    event = labels[tied[0].then].encode()[:MAX_EVENT_BYTES].decode(errors="ignore") if tied else None
    job.progress(
        f"{len(rules)} event rules; "
        + (f"a failure brings {event!r}" if event else "none names the event that a failure brings")
    )
    return {"version": 1, "rules": listed, "precursors": [asdict(one) for one in precursors]}, event


def _tied_to_states(grid: NDArray[np.bool_], confidence: float) -> list[Rule]:
    """Rules from the hottest states to events that a normal day hardly has, the most specific first.

    They are mined among the days of each state alone: a failure is too rare to have much support in all the logs.
    """
    normal = grid[grid[:, 0]]
    usual = normal.mean(axis=0) if len(normal) else np.zeros(grid.shape[1])
    rules = []
    for state in (_FAILING, _HOT):
        if len(days := grid[grid[:, state]]):
            share = days.mean(axis=0)
            columns = np.flatnonzero((share >= confidence) & (usual <= _RARE_WHEN_NORMAL))
            # Of two events that come with the state, the one that comes with nothing else is the failure's own.
            ranked = sorted(columns[columns >= len(_STATES)], key=lambda column: grid[:, column].sum() / share[column])
            rules += [Rule((state,), int(c), days[:, c].sum() / len(grid), share[c]) for c in ranked]
    return rules


def _days(job: Job, scatter: Scatter, turbine: LoggedTurbine, names: list[str]) -> tuple[NDArray[np.bool_], EventDays]:
    """A row for each day that both the log and the residuals cover: the day's last state, and its events.

    The days are counted back from three hours after the last residual, since a trip ends what can be judged.
    """
    origin, log, residuals, failed = turbine
    failure_k, end_h = job.config.failure_residual_k, int(residuals.hours[-1]) + 4
    steps = (end_h - int(residuals.hours[0])) // 24 + 1
    first_h = end_h - 24 * steps
    detector, level_k = scatter.detector(job.config.sample_model, failure_k), np.full(steps, np.nan)
    for hour, residual_k in zip(residuals.hours.tolist(), residuals.residual_k.tolist(), strict=True):
        detector.step(hour, residual_k)
        level_k[(hour - first_h) // 24] = detector.level
    warm_k = min(DailyLimits(job.config, scatter).warning_k, failure_k / 2)
    states = np.zeros((steps, len(_STATES)), bool)
    states[np.arange(steps), np.digitize(level_k, [warm_k, failure_k * 2 / 3])] = True
    states[-1, _FAILING] = failed

    columns = {name: column for column, name in enumerate(names)}
    events = np.array([columns.get(name, -1) for name in log.names], np.intp)
    starts, stops = ((times_s / 3600 - first_h) / 24 for times_s in (log.starts_s, log.stops_s))
    known = events >= 0
    grid = event_grid(events[known], starts[known], stops[known], steps, len(names))
    # A log of alarms alone is silent for long, so only a log that misses the residuals altogether is refused.
    if not grid.any():
        raise InputError(f"{origin}: none of its events falls within the time of the temperature log")
    covered = ~np.isnan(level_k)
    # A log with events on nearly every day is complete only from its first to its last.
    if grid[int(max(starts.min(), 0)) : int(starts.max()) + 1].any(axis=1).mean() > 0.9 and len(names) > 10:
        covered &= (np.arange(steps) >= np.floor(starts.min())) & (np.arange(steps) <= starts.max())
    left_days = np.arange(steps)[::-1] + (0.5 if failed else np.inf)
    return states[covered], EventDays(grid[covered], left_days[covered])
