"""The unit of data that every source and recording yields and every monitor takes."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

_LAST_SECOND_OF_9999 = 253_402_300_799


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples of signals that share a time base: either `rate_hz` or `times_s` is set.

    Times are Unix seconds. A block is never empty, and nobody writes to its arrays once it is made.
    """

    samples: Signal
    """float32, one row a signal. NaN marks a missing value."""
    names: tuple[str, ...]
    units: tuple[str | None, ...]
    start_s: float
    rate_hz: float | None = None
    times_s: NDArray[np.float64] | None = None
    gap: bool = False
    """Samples were lost, or time jumped, just before this block."""
    measured_hz: float | None = None
    """The rate at which the samples really come, where that is known to differ from `rate_hz`."""
    low_cut_hz: float = 0.0
    """The input is AC-coupled, and passes little below this."""
    bridged: int = 0
    """So many short losses within it were bridged."""

    def __len__(self) -> int:
        return int(self.samples.shape[1])

    def __getitem__(self, name: str) -> Signal:
        return self.samples[self.names.index(name)]

    def unit(self, name: str) -> str | None:
        return self.units[self.names.index(name)]

    def time_at(self, index: int) -> float:
        if self.rate_hz is not None:
            return self.start_s + index / self.rate_hz
        return float(self.times()[index])

    @property
    def last_s(self) -> float:
        return self.time_at(self.samples.shape[1] - 1)

    def times(self) -> NDArray[np.float64]:
        if self.times_s is not None:
            return self.times_s
        assert self.rate_hz is not None
        return self.start_s + np.arange(len(self), dtype=np.float64) / self.rate_hz

    def cut(self, first: int, stop: int) -> "Block":
        """Samples `first` up to `stop`, without a copy."""
        return replace(
            self,
            samples=self.samples[:, first:stop],
            start_s=self.time_at(first),
            times_s=None if self.times_s is None else self.times_s[first:stop],
            gap=self.gap and first == 0,
        )


def iso_time(time_s: float) -> str:
    """ISO 8601 in UTC, to the second."""
    clamped = min(max(round(time_s), 0), _LAST_SECOND_OF_9999)
    return datetime.fromtimestamp(clamped, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
