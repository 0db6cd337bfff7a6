"""The monitor's own time line, which goes on evenly when the gateway's clock steps."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.monitors.temperature.rows import DAY_ROWS, LAST_S, ROW_S

# These are round figures.
_LATE_S = 3 * 3600  # Rows that are less late are dropped, such as the hour that local time repeats in autumn.
_OUTAGE_S = 90 * 86_400  # A longer jump ahead is taken for a step of the clock.
_RUN = 12  # So many samples in order are no stray rows.
_REMEMBERED_ROWS = 360 * DAY_ROWS


def split_at_steps(block: Block) -> list[Block]:
    """The block's dated samples, cut wherever their clock may have stepped. Stray and shuffled rows stay inside."""
    if len(block) == 1:
        return [block] if 0 <= block.last_s <= LAST_S else []
    times_s = block.times()
    if not (dated := (times_s >= 0) & (times_s <= LAST_S)).all():
        if not dated.any():
            return []
        times_s = times_s[dated]
        block = Block(block.samples[:, dated], block.names, block.units, float(times_s[0]), times_s=times_s)
    steps_s = np.diff(times_s)
    back = np.flatnonzero(steps_s < -_LATE_S).tolist()
    lasting = [at for at in back if (times_s[at + 1 : at + 1 + _RUN] < times_s[at]).all() and _ordered(times_s, at)]
    cuts = np.union1d(np.flatnonzero(np.abs(steps_s) > _OUTAGE_S), lasting).astype(int) + 1
    return [block.cut(first, stop) for first, stop in pairwise([0, *cuts.tolist(), len(block)])]


def _ordered(times_s: NDArray[np.float64], at: int) -> bool:
    """Whether time runs forward on both sides of the step after sample `at`."""
    sides = (times_s[max(at + 1 - _RUN, 0) : at + 1], times_s[at + 1 : at + 1 + _RUN])
    return all((np.diff(side) >= 0).all() for side in sides)


class SteadyClock:
    """Own time is the data's time plus `offset_h`, which changes with each step of the clock.

    Time that goes back is a step, unless the bearing's temperatures are those already seen at that time.
    """

    def __init__(self, signal: str) -> None:
        self.offset_h = 0
        self._signal = signal
        self._seen = np.full(_REMEMBERED_ROWS, np.nan, np.float32)
        """One sample of the signal a row. Only logs repeat themselves, so it need not survive a restart."""

    def time_s(self, hour: float) -> float:
        """The data's time at an own hour."""
        return 3600.0 * (hour - self.offset_h)

    def has_stepped(self, block: Block, latest_rows: NDArray[np.int64]) -> bool:
        """Whether the block cannot follow what came before.

        Args:
            block: In the data's time, without a step inside.
            latest_rows: The last row of each signal in own time, the bearing's first; -1 if there was none.
        """
        times_s = block.times() + 3600 * self.offset_h
        start_s = np.sort(times_s[:_RUN])[min(len(times_s), _RUN) // 2]
        if latest_rows.max() >= 0 and start_s > latest_rows.max() * ROW_S + _OUTAGE_S:
            return True
        # Another source may lag, so only the bearing's signal can take the clock back.
        if self._signal not in block.names or latest_rows[0] < 0 or start_s >= latest_rows[0] * ROW_S - _LATE_S:
            return False
        rows, samples = _rows(times_s), block[self._signal]
        before = np.where(rows <= latest_rows[0], self._seen[rows % _REMEMBERED_ROWS], np.nan)
        return 2 * len(np.unique(rows[samples == before])) <= len(np.unique(rows[~np.isnan(before)]))

    def resume(self, block: Block, last_hour: int | None) -> None:
        """After a step, let `block` follow the own hour `last_hour`. A clock that is right again needs no offset."""
        hour = int(block.start_s // 3600)
        self.offset_h = 0 if last_hour is None or 0 <= hour - last_hour < _OUTAGE_S / 3600 else last_hour + 1 - hour

    def place(self, block: Block) -> Block:
        """The block in own time."""
        if shift_s := 3600.0 * self.offset_h:
            times_s = None if block.times_s is None else block.times_s + shift_s
            block = replace(block, start_s=block.start_s + shift_s, times_s=times_s)
        if self._signal in block.names:
            self._seen[_rows(block.times()) % _REMEMBERED_ROWS] = block[self._signal]
        return block


def _rows(times_s: NDArray[np.float64]) -> NDArray[np.int64]:
    return ((times_s + 1e-3) // ROW_S).astype(np.int64)
