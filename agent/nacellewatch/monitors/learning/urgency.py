"""Since when an indicator has grown, how fast, and when it may reach a limit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nacellewatch.core.blocks import iso_time
from nacellewatch.dsp.degradation_curves import Prior
from nacellewatch.dsp.forecast import Noise, forecast
from nacellewatch.monitors.learning.clock import DAY_S, DataClock
from nacellewatch.monitors.learning.readings import Floats

_KEPT_DAYS = 180
_ONSET_SHARE = 0.6  # Of the warning limit. Growth began when the excess last rose past this.
_RATE_DAYS = 28  # The rate is that of the last so many days with data.
_LEAST_DAYS = 4  # With data, since the onset, for a fitted rate or a forecast.
# The probability of reaching the limit within a year that it takes to send a forecast, and to keep one; the quantiles
# sent. All as for a temperature.
_FORECAST_PROBABILITY, _KEEP_PROBABILITY = 0.7, 0.25
_QUANTILES = {"earliest": 0.05, "likely": 0.5, "latest": 0.95}
_NOISE = Noise(sample=1.0, day=0.7, wander=1.0, wander_days=30.0)  # In dB: assumed, for weather and season.
# A forecast is sent again at most this often, if its likely day has moved by this share of the time that was left.
_RENEW_DAYS, _MOVED_SHARE = 7.0, 0.25

ONSET_ROWS = SINCE, RAISED, QUIET_DAY, QUIET_DB, LATEST_DB = range(5)


@dataclass(frozen=True)
class Urgency:
    text: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)
    renew: bool = False
    """The forecast has come, gone or moved since it was last given."""
    raised_s: float | None = None
    """When it passed its warning limit."""


class GrowthHistory:
    """Daily means of each indicator's excess in dB, with a column an indicator. Days are those of the DataClock."""

    def __init__(self) -> None:
        self.days = np.empty(0)
        self.counts = np.empty(0)
        self.means_db = np.empty((0, 0))
        self.onsets = np.empty((len(ONSET_ROWS), 0))
        self.told: dict[str, list[float]] = {}
        """By name: the day on which a forecast was last renewed, and its likely day."""
        self._ahead: dict[str, tuple[int, list[float]]] = {}

    def add(self, day: float, excess_db: Floats, severity: Floats) -> None:
        """One capture. `severity` is the excess over the warning limit."""
        if not len(self.days) or int(day) != int(self.days[-1]):
            self.days, self.counts = np.append(self.days, day)[-_KEPT_DAYS:], np.append(self.counts, 0)[-_KEPT_DAYS:]
            self.means_db = np.concatenate([self.means_db, excess_db[None]])[-_KEPT_DAYS:]
        self.counts[-1] += 1
        self.days[-1] += (day - self.days[-1]) / self.counts[-1]
        today = np.where(np.isnan(self.means_db[-1]), excess_db, self.means_db[-1])
        self.means_db[-1] = np.where(np.isnan(excess_db), today, today + (excess_db - today) / self.counts[-1])
        quiet, onsets = severity < _ONSET_SHARE, self.onsets
        onsets[SINCE, (severity >= _ONSET_SHARE) & np.isnan(onsets[SINCE])] = day
        onsets[RAISED, (severity >= 1) & np.isnan(onsets[RAISED])] = day
        onsets[RAISED, quiet] = np.nan
        onsets[SINCE, quiet], onsets[QUIET_DAY, quiet], onsets[QUIET_DB, quiet] = np.nan, day, excess_db[quiet]
        onsets[LATEST_DB] = excess_db

    def urgency(self, name: str, column: int, clock: DataClock, limit_db: float) -> Urgency:
        since, raised, quiet_day, quiet_db, excess_db = self.onsets[:, column].tolist()
        if np.isnan(since + excess_db):
            return Urgency()

        def time_at(day: float) -> float:
            return (clock.last_s or 0) + (day - clock.days) * DAY_S

        def time_of(day: float, step_s: float) -> str:
            return iso_time(round(time_at(day) / step_s) * step_s)

        known = ~np.isnan(self.means_db[:, column])
        days, means_db = self.days[known], self.means_db[known, column]
        grown = int(np.count_nonzero(days >= int(since)))
        if grown >= _LEAST_DAYS:
            last = min(grown, _RATE_DAYS)
            rate = float(np.polyfit(days[-last:], means_db[-last:], 1)[0])
        else:  # Never seen quiet, it has grown since the watch began.
            quiet_day, quiet_db = (0.0, 0.0) if np.isnan(quiet_day) else (quiet_day, quiet_db)
            rate = (excess_db - quiet_db) / max(clock.days - quiet_day, 1 / 24)
        figures = {"since": time_of(since, 1), "db_per_day": float(f"{rate:.2g}"), "growth_db": round(excess_db, 1)}
        text = f"up {excess_db:.0f} dB since {time_of(since, 1)[:10]}"

        ahead: list[float] = []
        if grown >= _LEAST_DAYS and rate > 0 and excess_db < limit_db:
            if self._ahead.get(name, (None,))[0] != int(clock.days):
                ahead = self._forecast(name, clock.days - days, means_db, self.counts[known], limit_db)
                self._ahead[name] = int(clock.days), [clock.days + left for left in ahead]
            ahead = self._ahead[name][1]
        if ahead:
            failure = {key: time_of(day, 3600) for key, day in zip(_QUANTILES, ahead, strict=True)}
            figures = {"failure": failure, **figures, "limit_db": limit_db}
            left = max(round(ahead[1] - clock.days), 1)
            text = f"up {excess_db:.0f} dB; {limit_db:g} dB likely in {left} day{'s' * (left > 1)}"
        return Urgency(
            text, figures, self._renews(name, clock.days, ahead[1:2]), None if np.isnan(raised) else time_at(raised)
        )

    def _forecast(self, name: str, ages: Floats, means_db: Floats, counts: Floats, limit_db: float) -> list[float]:
        """The days left, by each of the quantiles; none if the trend does not bear a forecast."""
        result = forecast(np.maximum(ages, 0), means_db, counts, limit_db, _NOISE, Prior())
        needed = _KEEP_PROBABILITY if self.told.get(name, [])[1:] else _FORECAST_PROBABILITY
        return [result.quantile(share) for share in _QUANTILES.values()] if result.probability > needed else []

    def _renews(self, name: str, day: float, likely: list[float]) -> bool:
        told_day, *told = self.told.get(name, [-np.inf])
        moved = bool(told) != bool(likely)
        if told and likely:
            moved = abs(likely[0] - told[0]) > _MOVED_SHARE * (told[0] - told_day)
        if renews := moved and day - told_day >= _RENEW_DAYS:
            self.told[name] = [day, *likely]
        return renews
