"""What a driver is. Third parties build on the names in this module."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block
from nacellewatch.sources.clock import SampleClock

__all__ = ["LibraryMissingError", "OpenError", "ReadError", "Run", "Source", "SourceConfig", "SourceError"]

READ_S = 0.1
"""The longest that a built-in driver leaves a device with a small buffer unread."""
BLOCK_S = 0.5
"""How long it gathers samples for one block. Each wakes the monitors with cold caches, whatever its length."""


class SourceError(Exception):
    """A device failed. The message names the device and the cause."""


class LibraryMissingError(SourceError):
    """The vendor's library or driver is not installed."""


class OpenError(SourceError):
    """The device is absent, busy, or refuses the settings."""


class ReadError(SourceError):
    """An open device failed. It will be closed and opened again."""


@dataclass(frozen=True, eq=False)
class Run:
    """Scans that follow each other."""

    samples: np.ndarray
    """One row a channel, and at least one column."""
    gap: bool = False
    """Something is missing before it, even if `lost` cannot say how much."""
    lost: int = 0


class Source(ABC):
    """One device. A single thread calls `open`, then `read` in a loop, then `close`, and may start over."""

    Config: ClassVar[type[SourceConfig]]
    patience_s: ClassVar[float] = 30.0
    """A device that gives nothing for this long, and three sample periods, is closed and opened again."""

    def __init__(self, config: Any) -> None:
        self.config = config
        self.lost_samples = 0
        """Scans known to be missing, since the source was made."""
        self.garbage = 0
        """Lines or runs of bytes that were skipped."""
        self.warning: str | None = None
        """Something is wrong although the device is open. It goes into the status, so it should seldom change."""
        self.clock = SampleClock(config.rate_hz)

    @abstractmethod
    def open(self) -> None:
        """Start the device, and call `started`."""

    @abstractmethod
    def read(self) -> list[Block]:
        """What has arrived, perhaps nothing. Waits a little, and returns within about a second."""

    @abstractmethod
    def close(self) -> None:
        """Release the device. Safe to call twice, and after a failed `open`."""

    def started(self, rate_hz: float) -> None:
        """The device runs, at the rate that it really gives."""
        self.clock = SampleClock(rate_hz)
        self.warning = None

    def blocks(self, runs: Sequence[Run], age_s: float | None = None) -> list[Block]:
        """Stamp all that one read has brought. `age_s` is how old the first scan can be at most, if known."""
        if not runs:
            return []
        losses = [run.lost if self.clock.could_have_lost(run.lost) else 0 for run in runs]
        self.lost_samples += sum(losses)
        start_s, jumped = self.clock.stamp(sum(losses) + sum(run.samples.shape[1] for run in runs), age_s)
        blocks: list[Block] = []
        position, rate_hz = 0, self.clock.rate_hz
        measured_hz, low_cut_hz = self.clock.corrected_hz, self.config.low_cut_hz
        for run, lost in zip(runs, losses, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                rows = np.array(run.samples, np.float32, order="C")
            rows[np.isinf(rows)] = np.nan
            gap = run.gap or run.lost > 0 or (jumped and not blocks)
            time_s = start_s + (position + lost) / rate_hz
            blocks.append(
                Block(
                    rows, self.config.channels, self.config.units, time_s, rate_hz, None, gap, measured_hz, low_cut_hz
                )
            )
            position += lost + rows.shape[1]
        return blocks
