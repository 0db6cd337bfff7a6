"""Finds the patterns of events that come before failures, and how long before."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from nacellewatch.monitors.temperature.precursors import LEAD_DAYS, Precursor
from nacellewatch_calibration.temperature.rule_mining import mine_rules

# These are round figures, checked on simulated events only.
_CHANCE_RULES = 0.1  # How many precursors to expect from events that have nothing to do with the failures.
_DEFAULT_SPREAD = 0.7  # Of the logarithm of a lead. It counts as one more failure.
_MAX_PRECURSORS = 20


class EventDays(NamedTuple):
    """One turbine's log, a row a day."""

    events: NDArray[np.bool_]
    """Days x events."""
    left_days: NDArray[np.float64]
    """From the middle of each day to the failure; infinite if there was none."""


def learn_precursors(
    logs: Sequence[EventDays], names: Sequence[str], support: float, confidence: float
) -> list[Precursor]:
    """Mine the rules "these events, then a failure within LEAD_DAYS", and keep those that chance does not explain.

    Args:
        logs: Of failed and of healthy turbines.
        names: Of the events' columns.
        support: The least share of all days on which a pattern occurs.
        confidence: The least share of those days that lie before a failure.
    """
    events, before = np.concatenate([log.events for log in logs]), np.concatenate([log.left_days for log in logs])
    before = before < LEAD_DAYS
    failures = sum(bool((log.left_days < LEAD_DAYS).any()) for log in logs)
    found = []
    for rule in mine_rules(np.column_stack([events, before]), support, confidence, then=len(names)):
        seen = [log.events[:, rule.given].all(axis=1) for log in logs]
        # An event that stands for days is one draw, not many.
        begins = np.concatenate([np.diff(days, prepend=False) & days for days in seen])
        by_chance = bdtrc((begins & before).sum() - 1, begins.sum(), before.mean())
        tried = len(names) * ((len(names) - 1) / 2) ** (len(rule.given) - 1)
        left = [log.left_days[days & (log.left_days < LEAD_DAYS)] for log, days in zip(logs, seen, strict=True)]
        leads = np.log([days.max() for days in left if len(days)])
        if by_chance * tried > _CHANCE_RULES or 2 * len(leads) < failures:
            continue
        spread = np.sqrt((np.sum((leads - leads.mean()) ** 2) + _DEFAULT_SPREAD**2) / len(leads))
        sure = rule.confidence * len(leads) / (len(leads) + 1)  # The rule of succession: few failures prove little.
        given = [names[column] for column in rule.given]
        found.append(Precursor(given, float(np.exp(leads.mean())), float(spread), float(sure)))
    return sorted(found, key=lambda one: -one.confidence)[:_MAX_PRECURSORS]
