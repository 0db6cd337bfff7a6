"""Companion signals, such as speed or angle, which may come slower than a monitor's own, and from another source."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.types import Signal

_MAX_BLOCKS = 20_000
_MAX_WAITING_BLOCKS = 5000


class Companion:
    """The recent past of one companion signal."""

    def __init__(self, signal: str, keep_s: float, max_age_s: float = 0.0) -> None:
        """Keeps `keep_s` before the newest block. A value counts for `max_age_s` on either side of its time."""
        self.signal = signal
        self.keep_s = keep_s
        self._max_age_s = max_age_s
        self._blocks: deque[Block] = deque(maxlen=_MAX_BLOCKS)

    def feed(self, block: Block, needed_s: float = np.inf) -> None:
        """All from `needed_s` on is kept too."""
        if self.signal not in block.names:
            return
        if self._blocks and block.start_s < self._blocks[-1].start_s:  # The clock stepped back.
            self._blocks.clear()
        # A copy of the one row, so that the block's other channels can be freed.
        row = block[self.signal][None].copy()
        self._blocks.append(replace(block, samples=row, names=(self.signal,), units=(block.unit(self.signal),)))
        while len(self._blocks) > 2 and self._blocks[2].start_s < min(block.start_s - self.keep_s, needed_s):
            self._blocks.popleft()

    @property
    def is_uneven(self) -> bool:
        """Its samples carry their own times."""
        return bool(self._blocks) and self._blocks[-1].rate_hz is None

    def reaches(self, time_s: float) -> bool:
        """Nothing that arrives from now on can change the values up to `time_s`."""
        return bool(self._blocks) and self._blocks[-1].last_s >= time_s - 1e-6

    def blocks_around(self, start_s: float, end_s: float) -> list[Block]:
        """From the last block that starts by `start_s` to the first that reaches `end_s`."""
        blocks = list(self._blocks)
        first = sum(block.start_s <= start_s for block in blocks) - 1
        return blocks[max(first, 0) : sum(block.last_s < end_s for block in blocks) + 1]

    def between(self, start_s: float, end_s: float) -> tuple[NDArray[np.float64], Signal]:
        """Times and values from the last sample at or before `start_s` to the first at or after `end_s`."""
        low, high = start_s - self._max_age_s, end_s + self._max_age_s
        recent = takewhile(lambda block: block.last_s >= low, reversed(self._blocks))
        near = [block for block in recent if block.start_s <= high][::-1]
        if not near:
            return np.empty(0), np.empty(0, np.float32)
        times_s = np.concatenate([block.times() for block in near])
        first = max(int(np.searchsorted(times_s, start_s + 1e-6, "right")) - 1, 0)
        stop = int(np.searchsorted(times_s, end_s - 1e-6)) + 1
        return times_s[first:stop], np.concatenate([block.samples[0] for block in near])[first:stop]

    def at(self, times_s: NDArray[np.float64]) -> Signal:
        """Values interpolated at rising `times_s`; NaN where no sample is near enough."""
        known_s, values = self.between(times_s[0], times_s[-1])
        if not len(known_s):
            return np.full(len(times_s), np.nan)
        result = np.interp(times_s, known_s, values)
        edges = np.concatenate([[-np.inf], known_s, [np.inf]])
        for hole in np.flatnonzero(np.diff(edges) > 2 * self._max_age_s):
            first, stop = np.searchsorted(times_s, (edges[hole] + self._max_age_s, edges[hole + 1] - self._max_age_s))
            result[first:stop] = np.nan
        return result


class CompanionQueue:
    """Holds a monitor's own blocks back until its companions have caught up with them, or are overdue."""

    def __init__(self, companions: Iterable[Companion | None], patience_s: float, context_s: float = 0.0) -> None:
        """A block needs the companions up to `context_s` beyond its end, and waits for that for `patience_s`."""
        self._companions = [companion for companion in companions if companion]
        self._patience_s, self._context_s = patience_s, context_s
        self._waiting: deque[Block] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def feed(self, block: Block, needed_s: float = np.inf) -> None:
        """Feed the companions. They keep what the waiting blocks need, and all from `needed_s` on."""
        if self._waiting:
            needed_s = min(needed_s, self._waiting[0].start_s - self._context_s)
        for companion in self._companions:
            companion.feed(block, needed_s)

    def put(self, block: Block) -> None:
        self._waiting.append(block)

    def ready(self, now_s: float | None = None) -> Iterator[Block]:
        """The blocks that need wait no longer, oldest first. `now_s` is how far the stream has come, if known."""
        while self._waiting and not self._must_wait(self._waiting[0], now_s):
            yield self._waiting.popleft()

    def flush(self) -> Iterator[Block]:
        """All blocks: nothing more will come."""
        while self._waiting:
            yield self._waiting.popleft()

    def _must_wait(self, block: Block, now_s: float | None) -> bool:
        if all(companion.reaches(block.last_s + self._context_s) for companion in self._companions):
            return False
        # Either way: a block from before a step back of the clock will not get its companions.
        overdue = now_s is not None and (
            now_s > block.last_s + self._patience_s or now_s < block.start_s - self._patience_s
        )
        return not overdue and len(self._waiting) <= _MAX_WAITING_BLOCKS
