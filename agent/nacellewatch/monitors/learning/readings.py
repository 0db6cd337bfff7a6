"""What a monitor gives the learner, and what it gets back. Every value is in dB, and higher is worse."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nacellewatch.core.findings import Level
from nacellewatch.monitors.grading import HOLDS, level_of

Floats = NDArray[np.float64]


class OperatingPoint(NamedTuple):
    speed: float
    """Above 0, in any unit."""
    load: float | None = None
    """Power or torque, in any unit."""


class Tolerance(NamedTuple):
    """How far an indicator may grow over its learned median. Its learned scatter can only widen this."""

    warning_db: float = 6.0
    alarm_db: float = 9.5
    scatter_db: float = 1.5
    """The standard deviation that is assumed until it has been learned."""
    failure_db: float = 20.0
    """The growth that the forecast aims at."""
    brief_db: float = 0.0
    """For an indicator with harmless spells: what a growth of under some hours needs on top, in each capture."""
    standing_share: float = 0.0
    """For an indicator that is 0 dB when absent. What was there all along comes and goes with season and load, so this
    share of the learned median is added to `warning_db`, up to its double."""

    @classmethod
    def of(cls, warning_growth: float, alarm_growth: float) -> Self:
        """From ratios of amplitudes."""
        return cls(20 * math.log10(warning_growth), 20 * math.log10(alarm_growth))


class Reading(NamedTuple):
    values_db: ArrayLike
    """One capture's value, or a vector such as one a band. NaN where it was not measured."""
    tolerance: Tolerance = Tolerance()


@dataclass(frozen=True)
class Deviation:
    """The value of one indicator that has come nearest to its limit, or gone furthest past it."""

    name: str
    index: int
    excess_db: float
    """Over the learned median: the median of `captures` captures."""
    warning_db: float
    alarm_db: float
    captures: int
    typical_db: float = math.nan
    """The learned median in the latest capture's bin."""
    fresh: bool = True
    """The latest capture is among them. If not, nothing is raised, and nothing cleared."""

    @property
    def severity(self) -> float:
        return max(self.excess_db / self.warning_db, 0.0)

    @property
    def level(self) -> Level:
        return level_of(self.excess_db, self.warning_db, self.alarm_db) if self.fresh else "ok"

    @property
    def holds(self) -> Level:
        slack_db = (1 - HOLDS) * self.warning_db
        return level_of(self.excess_db + slack_db, self.warning_db, self.alarm_db)


@dataclass(frozen=True, eq=False)
class Assessment:
    """One capture, with those before it, against the reference. Empty while that is being learned."""

    columns: Mapping[str, slice] = field(default_factory=dict)
    table: Floats = field(default_factory=lambda: np.empty((6, 0)))
    """A row for each of Deviation's fields from `excess_db` on, and a column a value."""

    def get(self, name: str, among: NDArray[np.bool_] | bool = True) -> Deviation | None:
        """None if the indicator has no reference. `among` marks the values that may count."""
        if name not in self.columns:
            return None
        table = self.table[:, self.columns[name]]
        severities = np.where(among, table[0] / table[1], np.nan)
        if np.isnan(severities).all():
            return None
        index = int(np.nanargmax(severities))
        excess_db, warning_db, alarm_db, captures, typical_db, fresh = table[:, index].tolist()
        return Deviation(name, index, excess_db, warning_db, alarm_db, int(captures), typical_db, bool(fresh))

    def excess_db(self, name: str) -> Floats:
        """Of each of the indicator's values; NaN without a reference."""
        return self.table[0, self.columns[name]] if name in self.columns else np.full(1, np.nan)

    @property
    def raised(self) -> list[Deviation]:
        """Those that raise or hold a level, worst first."""
        over = self.table[0] >= HOLDS * self.table[1]
        if not over.any():
            return []
        found = filter(None, (self.get(name) for name, columns in self.columns.items() if over[columns].any()))
        return sorted(found, key=lambda one: -one.severity)
