"""Signals of any rate, from any number of sources, as rows of 10-minute means."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block

ROW_S = 600
ROWS_AN_HOUR = 6
DAY_ROWS = 24 * ROWS_AN_HOUR
_LATE_ROWS = 2  # How far out of order a sample may come.
_PATIENCE_ROWS = 2 * DAY_ROWS  # How long to wait for a silent signal.
LAST_S = 253_402_300_799
_STRAY_SHARE = 0.05  # With more impossible samples for each possible one, the row is impossible. A round figure.


class ScadaRows(NamedTuple):
    numbers: NDArray[np.int64]
    """Rising. Row n covers the ten minutes from n * ROW_S."""
    values: NDArray[np.float32]
    """A column a signal; NaN where it had no sample."""


def count_since(counted: NDArray[np.bool_], reset: NDArray[np.bool_], carried: NDArray[np.int64]) -> NDArray[np.int64]:
    """Down each column, how many rows were counted since the last reset.

    Args:
        counted: Rows x columns.
        reset: Of the same shape, set where the count returns to zero.
        carried: Each column's count before the first row.
    """
    total = carried + np.cumsum(counted & ~reset, axis=0)
    return total - np.maximum.accumulate(np.where(reset, total, 0), axis=0)


class RowMaker:
    """Gives out whole hours, each once and in order, when every signal has passed them or has long been silent."""

    def __init__(self, signals: Sequence[str], possible: NDArray[np.float64] | None = None) -> None:
        """Start with no rows.

        Args:
            signals: One a column.
            possible: Signals x 2: each one's lowest and highest reading, in its unit. A rare sample beyond stays out of
                the mean.
        """
        self._signals = tuple(signals)
        self._possible = np.tile([-np.inf, np.inf], (len(signals), 1)) if possible is None else possible
        self._numbers = np.empty(0, np.int64)
        self._sums = np.empty((0, len(signals), 4))  # Count and sum of the possible samples, and of the others.
        self._latest = np.full(len(signals), -1, np.int64)
        self._done = 0
        self._skipped = (0, 0)  # The last long span that time jumped over.

    @property
    def latest(self) -> NDArray[np.int64]:
        """The last row in which each signal came, or -1."""
        return self._latest

    def feed(self, block: Block) -> ScadaRows:
        if len(block) == 1 and self._adds_to_last_row(block):
            return ScadaRows(self._numbers[:0], np.empty((0, len(self._signals)), np.float32))
        times_s = block.times()
        if not (dated := (times_s >= 0) & (times_s <= LAST_S)).any():
            return self._take(0)
        numbers, row = np.unique(((times_s[dated] + 1e-3) // ROW_S).astype(np.int64), return_inverse=True)
        self._follow_clock(int(numbers[0]), int(numbers[-1]))
        sums = np.zeros((len(numbers), *self._sums.shape[1:]))
        for column, signal in enumerate(self._signals):
            if signal in block.names:
                samples, (low, high) = block[signal][dated], self._possible[column]
                known, good = np.isfinite(samples), (samples >= low) & (samples <= high)
                for place, chosen in ((0, known & good), (2, known & ~good)):
                    sums[:, column, place] = np.bincount(row[chosen], minlength=len(numbers))
                    sums[:, column, place + 1] = np.bincount(row[chosen], samples[chosen], len(numbers))
                self._latest[column] = max(self._latest[column], numbers[-1])
        new = numbers >= self._done
        self._numbers, row = np.unique(np.concatenate([self._numbers, numbers[new]]), return_inverse=True)
        sums, self._sums = np.concatenate([self._sums, sums[new]]), np.zeros((len(self._numbers), *sums.shape[1:]))
        np.add.at(self._sums, row, sums)
        # Blocks come in the order of their starts, so a signal that is far behind this start is not coming.
        passed = max(int(self._latest.min()) - _LATE_ROWS, int(numbers[0]) - _PATIENCE_ROWS)
        return self._take(passed - passed % ROWS_AN_HOUR)

    def finish(self) -> ScadaRows:
        return self._take(int(self._numbers[-1]) + 1 if len(self._numbers) else 0)

    def _adds_to_last_row(self, block: Block) -> bool:
        """Add one scan to the last row if its signals are there already, so that no row can end by it.

        A source that is polled each second gives 599 such in 600, and arrays would take ten times as long over them.
        """
        number, scan = (block.last_s + 1e-3) // ROW_S, dict(zip(block.names, block.samples[:, 0].tolist(), strict=True))
        columns = [(column, scan[signal]) for column, signal in enumerate(self._signals) if signal in scan]
        if self._numbers[-1:].tolist() != [number] or any(self._latest[column] != number for column, _ in columns):
            return False
        sums, possible = self._sums[-1].tolist(), self._possible.tolist()
        for column, sample in columns:
            if math.isfinite(sample):
                place = 0 if possible[column][0] <= sample <= possible[column][1] else 2
                sums[column][place] += 1
                sums[column][place + 1] += sample
        self._sums[-1] = sums
        return True

    def _follow_clock(self, first: int, last: int) -> None:
        """Rows from a span that was jumped over are no repeats: the jump was a wrong time stamp, so go back."""
        if self._skipped[0] <= last < self._skipped[1] - _PATIENCE_ROWS:
            self._done = max(first, self._skipped[0])
            self._skipped = (0, 0)
            self._latest[:] = -1
            self._numbers, self._sums = self._numbers[:0], self._sums[:0]

    def _take(self, stop: int) -> ScadaRows:
        count = int(np.searchsorted(self._numbers, stop))
        numbers, (good, good_sum, bad, bad_sum) = self._numbers[:count], np.moveaxis(self._sums[:count], 2, 0)
        self._numbers, self._sums = self._numbers[count:], self._sums[count:]
        if stop > self._done:
            marks = np.concatenate([[self._done - 1], numbers, [stop]])
            if len(jumps := np.flatnonzero(np.diff(marks) > _PATIENCE_ROWS)):
                self._skipped = (int(marks[jumps[-1]]) + 1, int(marks[jumps[-1] + 1]))
            self._done = stop
        with np.errstate(invalid="ignore"):
            values = np.where(bad > _STRAY_SHARE * good, bad_sum / bad, good_sum / good)
        return ScadaRows(numbers, values.astype(np.float32))

    def state(self) -> dict[str, Any]:
        marks = np.array([self._done, *self._skipped])
        return {"numbers": self._numbers, "sums": self._sums.copy(), "latest": self._latest.copy(), "marks": marks}

    def restore(self, state: dict[str, Any]) -> None:
        self._numbers, self._sums, self._latest = state["numbers"], state["sums"].copy(), state["latest"].copy()
        self._done, first, stop = state["marks"].tolist()
        self._skipped = (first, stop)
