"""The recent past of a companion signal, such as speed or angle, that may come slower and from another source."""

from collections import deque
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.types import Signal

_MAX_BLOCKS = 20_000


class Track:
    def __init__(self, signal: str, keep_s: float, max_age_s: float) -> None:
        """Keeps `keep_s` before the newest block. A value counts for `max_age_s` on either side of its time."""
        self.signal = signal
        self._keep_s = keep_s
        self._max_age_s = max_age_s
        self._blocks: deque[Block] = deque(maxlen=_MAX_BLOCKS)

    def feed(self, block: Block) -> None:
        if self.signal not in block.names:
            return
        if self._blocks and block.start_s < self._blocks[-1].start_s:  # The clock stepped back.
            self._blocks.clear()
        # A copy of the one row, so that the block's other channels can be freed.
        row = block[self.signal][None].copy()
        self._blocks.append(Block(row, (self.signal,), (None,), block.start_s, block.rate_hz, block.times_s))
        while len(self._blocks) > 2 and self._blocks[2].start_s < block.start_s - self._keep_s:
            self._blocks.popleft()

    def reaches(self, time_s: float) -> bool:
        """Nothing that arrives from now on can change the values up to `time_s`."""
        return bool(self._blocks) and self._blocks[-1].last_s >= time_s - 1e-6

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
