"""Evidence over captures: running medians of the excess over the reference, and the limits that fit them."""

import numpy as np

from nacellewatch.monitors.learning.clock import SNAPSHOT_DAYS, DataClock
from nacellewatch.monitors.learning.readings import Floats
from nacellewatch.monitors.learning.reference import MEDIAN_VARIANCE, column_medians

LONG_CAPTURES = 24
"""Four hours at the default schedule. What lasts under half of that, as a cold start does, leaves the median alone."""
_BRIEF_CAPTURES = (9, 3)
_ALONE_DAYS = 1 / 16  # A capture that comes this long after the last is also weighed alone.
_LASTING_DAYS = 1 / 8  # A median that spans this long is not brief.
# A limit lies at least this many standard deviations out: p = 3e-7 for a normal value, with room for heavier tails.
_SIGMAS = 5.0
_LEAST_ALARM_GAP_DB = 3.5  # Over a widened warning limit: the default tolerances' gap.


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
            first, self.since_pause = first if self.streaming else len(self.days), 0
        self.since_pause = min(self.since_pause + 1, LONG_CAPTURES)
        self.days = np.append(self.days[first:], clock.days)
        self.excess_db = np.concatenate([self.excess_db[first:], excess_db[None]])
        self.slow = np.concatenate([self.slow[first:], np.where(np.isnan(excess_db), 0, slow)[None]])
        self.fast = np.where(np.isnan(excess_db), self.fast, fast)

    def weigh(self, warning_db: Floats, alarm_db: Floats, brief_db: Floats) -> Floats:
        """Rows of excess, warning limit, alarm limit and captures: of the median that is furthest past its limit.

        The arguments are each value's, as in a Tolerance.
        """
        count, worst = len(self.days), self._median(len(self.days), warning_db, alarm_db)
        if count <= max(_BRIEF_CAPTURES):  # So few, as after a standstill, outvote harmless spells no better.
            worst[0] = np.where(brief_db > 0, np.fmin.reduce(self.excess_db, axis=0), worst[0])
        alone = count > 1 and self.days[-1] - self.days[-2] >= _ALONE_DAYS
        for captures in (*_BRIEF_CAPTURES, 1) if alone else _BRIEF_CAPTURES:
            if captures < count:
                extra_db = brief_db * (self.days[-1] - self.days[-captures] < _LASTING_DAYS)
                brief = self._median(captures, warning_db + extra_db, alarm_db + extra_db)
                # Harmless spells may come twice in three captures, so such an indicator must be high in every one.
                every_db = self.excess_db[-max(captures, min(_BRIEF_CAPTURES)) :].min(axis=0)
                brief[0] = np.where(brief_db > 0, every_db, brief[0])
                worst = np.where(brief[0] - brief[1] > worst[0] - worst[1], brief, worst)
        return worst

    def _median(self, captures: int, warning_db: Floats, alarm_db: Floats) -> Floats:
        median, counts = column_medians(self.excess_db[-captures:])
        some = np.maximum(counts, 1)
        variance = self.slow[-captures:].sum(axis=0) / some + self.fast * np.minimum(MEDIAN_VARIANCE / some, 1)
        limit_db = np.fmax(_SIGMAS * np.sqrt(variance), warning_db)
        gap_db = np.minimum(alarm_db - warning_db, _LEAST_ALARM_GAP_DB)
        return np.array([median, limit_db, np.maximum(alarm_db, limit_db + gap_db), counts])

    @property
    def streaming(self) -> bool:
        """The latest captures came without a long pause."""
        return self.since_pause >= LONG_CAPTURES
