"""Cuts unbroken captures out of one signal's stream, on a schedule or back to back."""

import math
from collections.abc import Iterator

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.decimate import Decimator
from nacellewatch.dsp.types import Signal

MAX_CAPTURE_SAMPLES = 1 << 24


class CaptureCutter:
    def __init__(
        self,
        signal: str,
        capture_s: float,
        every_s: float,
        downsample_to_hz: float | None = None,
        snapshots: bool = False,
    ) -> None:
        """With `snapshots`, a recording shorter than `capture_s` with a long pause after it is a capture too."""
        self._snapshots = snapshots
        self._from_gap = True
        self._unit: str | None = None
        self._signal = signal
        self._capture_s = capture_s
        self._every_s = every_s
        self._downsample_to_hz = downsample_to_hz
        self._rate_hz = 0.0
        self._decimator = Decimator(1)
        self._due_s = -math.inf
        self._start_s = 0.0
        self._pieces: list[Signal] = []
        self._taken = 0

    def feed(self, block: Block) -> Iterator[Block]:
        """Yields each capture that this block completes. `retry` may be called between two of them."""
        if block.rate_hz is None:
            raise InputError(f"{self._signal} has uneven time stamps; a waveform needs a steady sample rate")
        if block.gap and self._taken and block.start_s > self._start_s + self._taken / self._rate_hz + self._capture_s:
            yield from self.finish()
        self._unit = block.unit(self._signal)
        if block.rate_hz != self._rate_hz:
            self._set_rate(block.rate_hz)
        elif block.gap:
            self._discard()
        if self._due_s - block.start_s > self._every_s + self._capture_s:  # The clock stepped back.
            self.retry()

        samples, position = block[self._signal], 0
        length = max(round(self._capture_s * self._rate_hz), self._decimator.factor)
        while position < len(samples):
            if not self._taken:
                if self._due_s > block.time_at(position) + 0.5 / self._rate_hz:
                    position = round((self._due_s - block.start_s) * self._rate_hz)
                    self._decimator.reset()
                    self._from_gap = False
                    if position >= len(samples):
                        return
                self._start_s = block.time_at(position)
            piece = samples[position : position + length - self._taken]
            self._pieces.append(self._decimator(piece.copy()))
            self._taken += len(piece)
            position += len(piece)
            if self._taken == length:
                yield self._complete()

    def finish(self) -> Iterator[Block]:
        """The stream has ended, or paused for long."""
        if self._snapshots and self._from_gap and any(len(piece) for piece in self._pieces):
            yield self._complete()

    def retry(self) -> None:
        """The last capture was of no use: take the next one now instead of on schedule."""
        self._due_s = -math.inf

    def _complete(self) -> Block:
        samples = np.concatenate(self._pieces)[None]
        self._pieces, self._taken, self._from_gap = [], 0, False
        if self._every_s > self._capture_s:
            self._due_s = self._start_s + self._every_s
        rate_hz = self._rate_hz / self._decimator.factor
        return Block(samples, (self._signal,), (self._unit,), self._start_s, rate_hz, gap=True)

    def _set_rate(self, rate_hz: float) -> None:
        factor = max(int(rate_hz / (self._downsample_to_hz or rate_hz) + 1e-9), 1)
        if self._capture_s * rate_hz / factor > MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"capture_s = {self._capture_s:g} at {rate_hz:g} Hz is more than {MAX_CAPTURE_SAMPLES:,} samples; "
                "shorten it, or set downsample_to_hz"
            )
        self._rate_hz, self._decimator = rate_hz, Decimator(factor)
        self._discard()

    def _discard(self) -> None:
        self._pieces, self._taken, self._from_gap = [], 0, True
        self._decimator.reset()
