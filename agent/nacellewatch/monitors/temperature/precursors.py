"""Conditions the failure forecast on patterns of events that came before other turbines' failures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nacellewatch.core.events import Events
from nacellewatch.dsp.forecast import HORIZON_DAYS, Forecast

RULES_FILE = "event_rules.json"
LEAD_DAYS = 60
"""A precursor comes within this time before a failure, and counts for as long. A round figure."""


@dataclass(frozen=True)
class Precursor:
    """One event, or two on one day, whose first occurrence foretells a failure."""

    given: Sequence[str]
    lead_days: float
    spread: float
    """The median lead, and the standard deviation of its logarithm."""
    confidence: float
    """That it foretells a failure and is not there by chance; below 1."""

    def __post_init__(self) -> None:
        if not (self.given and self.lead_days > 0 and self.spread > 0 and 0 < self.confidence < 1):
            raise ValueError("a precursor is out of range")

    def condition(self, ahead: Forecast, age_days: float) -> Forecast:
        """Bayes' rule for a pattern that first occurred `age_days` ago.

        Given a failure time, the first occurrence has a log-normal lead, or else comes at an even rate by chance.
        """
        lead_days = age_days + ahead.days
        log_normal = np.exp(-0.5 * (np.log(lead_days / self.lead_days) / self.spread) ** 2)
        chance = (1 - self.confidence) / LEAD_DAYS
        likelihood = self.confidence * log_normal / (lead_days * self.spread * np.sqrt(2 * np.pi)) + chance
        cumulative = np.cumsum(np.diff(ahead.cumulative, prepend=0) * likelihood)
        before, after = (np.interp(HORIZON_DAYS, ahead.days, each) for each in (ahead.cumulative, cumulative))
        failing = ahead.probability * after / max(before, 1e-12)
        probability = float(failing / (failing + (1 - ahead.probability) * chance))
        return replace(ahead, cumulative=cumulative / cumulative[-1], probability=probability)


class PrecursorWatch:
    """Remembers on which days the events of the precursors occurred. Hours are the monitor's own."""

    def __init__(self, precursors: Sequence[Precursor]) -> None:
        self._precursors = sorted(precursors, key=lambda one: one.lead_days)
        self._hours: dict[str, dict[int, int]] = {name: {} for one in precursors for name in one.given}
        """By event and day: the first hour in which it stood."""
        self._coming: list[tuple[float, float, str]] = []
        """Start, stop and name, in the data's time, the latest first."""

    def expect(self, events: Events) -> None:
        """Take events, which count once the data has reached them."""
        rows = zip(events.starts_s.tolist(), events.stops_s.tolist(), events.names, strict=True)
        if wanted := [row for row in rows if row[2] in self._hours]:
            self._coming = sorted(self._coming + wanted, reverse=True)

    def advance(self, time_s: float, offset_h: int) -> None:
        """The data has reached `time_s`, and own time is `offset_h` ahead of it."""
        while self._coming and self._coming[-1][0] <= time_s:
            start_s, stop_s, name = self._coming.pop()
            first, last = (int(each // 3600) + offset_h for each in (start_s, max(start_s, stop_s)))
            days = self._hours[name]
            for day in range(first // 24, min(last // 24, first // 24 + LEAD_DAYS) + 1):
                days[day] = min(max(first, 24 * day), days.get(day, 24 * day + 23))

    def forget_before(self, hour: int) -> None:
        for name, days in self._hours.items():
            self._hours[name] = {day: first for day, first in days.items() if first >= hour}

    def condition(self, ahead: Forecast, hour: int) -> tuple[Forecast, str | None]:
        """The forecast given the events up to `hour`, and the name of the pattern that it rests on, if any.

        Precursors of one failure are not independent, so only the one with the shortest lead counts.
        """
        for one in self._precursors:
            seen = [self._hours[name] for name in one.given]
            hours = [max(days[day] for days in seen) for day in sorted(set.intersection(*map(set, seen)))]
            if (hours := [each for each in hours if each <= hour]) and hour - hours[-1] < 24 * LEAD_DAYS:
                first = hours[np.flatnonzero(np.diff(hours, prepend=-np.inf) > 24 * LEAD_DAYS)[-1]]
                return one.condition(ahead, (hour + 1 - first) / 24), " + ".join(one.given)
        return ahead, None

    def state(self) -> dict[str, Any]:
        return {"hours": {name: sorted(days.values()) for name, days in self._hours.items()}}

    def restore(self, state: dict[str, Any]) -> None:
        stored = state.get("hours", {})
        self._hours = {name: {hour // 24: hour for hour in stored.get(name, ())} for name in self._hours}
