"""The healthy reference: each indicator's median and scatter, per operating bin.

Arrays have a column a value, in dB.
"""

import math
from dataclasses import dataclass

import numpy as np

from nacellewatch.monitors.learning.readings import Floats, OperatingPoint

# A bin lies around the point at which it was first met, so a machine with one speed never sits on an edge.
_SPEED_REACH = math.log(1.075)  # Vibration goes with the speed by a power of 1 to 3: at most 2 dB to each side.
_LOAD_REACH = 0.125  # Of the highest load.
_MOST_BINS = 20
_MOST_SAMPLES = 32  # Of a bin's captures, 16 to 32 are kept, evenly spread over its learning.
ENOUGH_CAPTURES = 12
"""A median of so many errs by a third of the scatter."""
_PRIOR_CAPTURES = 4  # The assumed scatter weighs as much as so many captures.
_LARGEST_DB = 9.0  # From the median. A stray knock adds no more than this to the scatter.
MEDIAN_VARIANCE = math.pi / 2
"""Of the median of n normal values, in variances over n."""

ROWS = MEDIAN, COUNT, MEAN, SQUARES, STEP_SQUARES, LAST, OPENED, OPENED_WATCHED = range(8)


def column_medians(values: Floats) -> tuple[Floats, Floats]:
    """The median of each column without its NaNs, and how many values each has."""
    ordered, counts = np.sort(values, axis=0), len(values) - np.isnan(values).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2, counts.astype(np.float64)


@dataclass(eq=False)
class OperatingBin:
    centre: OperatingPoint
    table: Floats
    """A row for each of ROWS; NaN for a value that was never learned here."""
    samples: Floats
    """The captures kept while it learns, shape (captures, columns)."""
    taken: int = 0

    def learn(self, values: Floats, days: float, watched_days: float) -> None:
        """Take one capture in. NaN marks the values that are not to be learned."""
        table, given = self.table, ~np.isnan(values)
        new = given & np.isnan(table[COUNT])
        table[:, new] = values[new]
        table[COUNT, new] = table[SQUARES, new] = table[STEP_SQUARES, new] = 0
        table[OPENED, new], table[OPENED_WATCHED, new] = days, watched_days
        own = table[:, given]
        clipped = np.clip(values[given], own[MEDIAN] - _LARGEST_DB, own[MEDIAN] + _LARGEST_DB)
        own[COUNT] += 1
        surprise = clipped - own[MEAN]  # Welford's update.
        own[MEAN] += surprise / own[COUNT]
        own[SQUARES] += surprise * (clipped - own[MEAN])
        own[STEP_SQUARES] += np.square(clipped - own[LAST])
        own[LAST] = clipped
        table[:, given] = own
        if new.any() and self.taken >= _MOST_SAMPLES:  # A value that joins late needs as close a look as the first.
            self.taken = 0
        stride = 1 << (self.taken // _MOST_SAMPLES).bit_length()
        if self.taken % stride == 0:
            kept = self.samples[::2] if len(self.samples) >= _MOST_SAMPLES else self.samples
            self.samples = np.vstack([kept, values.astype(np.float16)], dtype=np.float64)
            table[MEDIAN, given] = column_medians(self.samples)[0][given]
        self.taken += 1

    def freeze(self) -> None:
        self.samples, self.taken = self.samples[:0], 0

    def variances(self, assumed_db: Floats) -> tuple[Floats, Floats]:
        """The variance that a median over captures does not shrink, and the one that it does, in dB².

        The first is the slow wander plus the error of the learned median. The second is told from the steps between
        successive captures, which hold little wander.
        """
        table, prior = self.table, _PRIOR_CAPTURES * np.square(assumed_db)
        count = table[COUNT]
        total, fast = (prior + np.array([table[SQUARES], table[STEP_SQUARES] / 2])) / (_PRIOR_CAPTURES + count - 1)
        wander = np.maximum(total - fast * (1 + count**-0.5), 0)  # Less what chance alone gives.
        return wander + total * np.minimum(MEDIAN_VARIANCE / np.minimum(count, _MOST_SAMPLES), 1), fast


class Reference:
    def __init__(self) -> None:
        self.bins: list[OperatingBin] = []

    def bin_at(self, point: OperatingPoint) -> OperatingBin | None:
        """The nearest bin within reach."""
        loads = (abs(one.centre.load or 0) for one in self.bins if one.taken != 1)
        reach = _LOAD_REACH * max(abs(point.load or 0), 1e-30, *loads)

        def distance(one: OperatingBin) -> float:
            speed = abs(math.log(point.speed / one.centre.speed)) / _SPEED_REACH
            if point.load is None or one.centre.load is None:
                return speed if point.load == one.centre.load else math.inf
            return max(speed, abs(point.load - one.centre.load) / reach)

        nearest = min(self.bins, key=distance, default=None)
        return nearest if nearest and distance(nearest) <= 1 else None

    def assumed_scatter_db(self, own: OperatingBin, least_db: Floats) -> Floats:
        """A bin with few captures cannot show its scatter, so it is assumed to have that of all bins together."""
        few = own.table[COUNT] < ENOUGH_CAPTURES
        if not few.any():
            return least_db
        squares, freedom = np.nansum([(one.table[SQUARES], one.table[COUNT] - 1) for one in self.bins], axis=0)
        return np.where(few, np.maximum(least_db, np.sqrt(squares / (freedom + _PRIOR_CAPTURES))), least_db)

    def open(self, point: OperatingPoint, columns: int) -> OperatingBin | None:
        """A new bin. If there are too many, it replaces one that was hardly ever met, or else there is none."""
        if len(self.bins) >= _MOST_BINS:
            rarest = min(self.bins, key=_captures)
            if _captures(rarest) >= ENOUGH_CAPTURES:
                return None
            self.bins.remove(rarest)
        self.bins.append(OperatingBin(point, np.full((len(ROWS), columns), np.nan), np.empty((0, columns))))
        return self.bins[-1]


def _captures(one: OperatingBin) -> float:
    return float(np.nan_to_num(one.table[COUNT]).max(initial=0))
