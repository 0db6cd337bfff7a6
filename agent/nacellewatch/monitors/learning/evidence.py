"""Evidence over captures: running medians of the excess over the reference, and the limits that fit them."""

import numpy as np

from nacellewatch.monitors.learning.clock import SNAPSHOT_DAYS, DataClock
from nacellewatch.monitors.learning.readings import Floats
from nacellewatch.monitors.learning.reference import MEDIAN_VARIANCE, column_quantiles

LONG_CAPTURES = 24
"""Four hours at the default schedule. What lasts under half of that, as a cold start does, leaves the median alone."""
_BRIEF_CAPTURES, _BRIEF_DAYS = 5, 1 / 24
# A limit lies at least this many standard deviations out: p = 3e-7 for a normal value, with room for heavier tails.
_SIGMAS = 5.0


class RecentCaptures:
    """The latest captures, oldest first, with a column a value."""

    def __init__(self) -> None:
        self.days = np.empty(0)
        self.excess_db = np.empty((0, 0))
        self.slow = np.empty((0, 0))
        """The variance in dB² that a median does not shrink, in the bin of each capture."""
        self.fast = np.empty(0)
        """The variance that it does shrink, in the latest bin."""
        self.since_pause = 0

    def add(self, clock: DataClock, excess_db: Floats, slow: Floats, fast: Floats) -> None:
        # Snapshots that lie days apart each tell of their own day. A stream goes on after a standstill.
        first = 1 - LONG_CAPTURES
        if clock.step_days >= SNAPSHOT_DAYS:
            first, self.since_pause = first if self.since_pause >= LONG_CAPTURES else len(self.days), 0
        self.since_pause = min(self.since_pause + 1, LONG_CAPTURES)
        self.days = np.append(self.days[first:], clock.days)
        self.excess_db = np.concatenate([self.excess_db[first:], excess_db[None]])
        self.slow = np.concatenate([self.slow[first:], np.where(np.isnan(excess_db), 0, slow)[None]])
        self.fast = np.where(np.isnan(excess_db), self.fast, fast)

    def weigh(self, warning_db: Floats, alarm_db: Floats, brief_db: Floats) -> Floats:
        """Rows of excess, warning limit, alarm limit and captures: of the long median or the brief, whichever is worse.

        The arguments are each value's Tolerance.
        """
        long = self._median(len(self.days), warning_db, alarm_db)
        captures = min(int(np.count_nonzero(self.days >= self.days[-1] - _BRIEF_DAYS)), _BRIEF_CAPTURES)
        brief = self._median(captures, warning_db + brief_db, alarm_db + brief_db)
        return np.where(brief[0] - brief[1] > long[0] - long[1], brief, long)

    def _median(self, captures: int, warning_db: Floats, alarm_db: Floats) -> Floats:
        (median,), counts = column_quantiles(self.excess_db[-captures:], 0.5)
        some = np.maximum(counts, 1)
        variance = self.slow[-captures:].sum(axis=0) / some + self.fast * np.minimum(MEDIAN_VARIANCE / some, 1)
        limit_db = np.fmax(_SIGMAS * np.sqrt(variance), warning_db)
        return np.array([median, limit_db, limit_db + alarm_db - warning_db, counts])
