"""A year of the residual, a mean a day."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.forecast import MEMORY_DAYS

_FULL_HOURS = 3
"""A day with fewer judged hours is left out of the medians. A round figure."""


class Days(NamedTuple):
    """Daily means of the residual, oldest first."""

    times_h: NDArray[np.float64]
    """The mean time of each day's judged hours."""
    residual_k: NDArray[np.float64]
    hours: NDArray[np.float64]

    @property
    def full(self) -> "Days":
        return Days(*(column[self.hours >= _FULL_HOURS] for column in self))


class ResidualHistory:
    """Sums hourly residuals into UTC days."""

    def __init__(self, capacity_days: int = MEMORY_DAYS) -> None:
        self._capacity = capacity_days
        self.table = np.empty((0, 4))
        """A row a UTC day, in the order of arrival: its number, and its sums of hours, times and residuals."""

    def add(self, hour: int, residual_k: float) -> None:
        """Add one hour's mean residual. `hour` counts from 1970."""
        day = hour // 24
        if not len(self.table) or self.table[-1, 0] != day:
            kept = self.table[self.table[:, 0] != day][1 - self._capacity :]
            self.table = np.concatenate([kept, [[day, 0, 0, 0]]])
        self.table[-1, 1:] += 1, hour + 0.5, residual_k

    def days(self, hour: int) -> Days:
        """The days within the capacity before `hour`. After a wrong clock, others may be stored."""
        age = hour // 24 - self.table[:, 0]
        table = self.table[(age >= 0) & (age < self._capacity)]
        _, hours, times_h, residual_k = table[np.argsort(table[:, 0])].T
        return Days(times_h / hours, residual_k / hours, hours)

    def forget_above(self, residual_k: float) -> None:
        """Drop the days whose mean is above `residual_k`."""
        self.table = self.table[self.table[:, 3] <= residual_k * self.table[:, 1]]
