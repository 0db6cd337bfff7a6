from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from nacellewatch.blocks import Block
from nacellewatch.config.source import SourceConfig
from nacellewatch.dsp.types import Signal
from nacellewatch.sources.clock import SampleClock


class SourceError(Exception):
    """The message names the device and the cause."""


class LibraryMissingError(SourceError):
    """The vendor's library or driver is not installed."""


class OpenError(SourceError):
    """The device is absent, busy, or refuses the settings."""


class ReadError(SourceError):
    """An open device failed. It will be closed and opened again."""


class Source(ABC):
    """One device. A single thread calls `open`, then `read` in a loop, then `close`, and may start over."""

    Config: ClassVar[type[SourceConfig]]

    def __init__(self, config: Any) -> None:
        self.config = config
        self.lost_samples = 0
        """Scans known to be missing, since the source was made."""
        self.garbage = 0
        """Lines or stretches of bytes that were skipped."""
        self.clock = SampleClock(config.rate_hz)

    @abstractmethod
    def open(self) -> None:
        """Start the device, and set `self.clock = SampleClock(the rate it really gives)`."""

    @abstractmethod
    def read(self) -> list[Block]:
        """What has arrived, perhaps nothing. Returns within about a second."""

    @abstractmethod
    def close(self) -> None:
        """Release the device. Safe to call twice, and after a failed `open`."""

    def block(self, samples: Signal, gap: bool = False, lost: int = 0) -> Block:
        """Stamp samples, one row a channel, that have just arrived after `lost` missing scans."""
        self.lost_samples += lost
        start_s, jumped = self.clock.stamp(samples.shape[1], lost)
        rows = np.ascontiguousarray(samples, np.float32)
        gap = gap or jumped or lost > 0
        return Block(rows, self.config.channels, self.config.units, start_s, self.clock.rate_hz, gap=gap)
