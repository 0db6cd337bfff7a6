"""Cuts a stream into the overlapping segments that the front end needs, whatever the size of its blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.emission import FLANK, FRAME, MIN_ENVELOPE, decimation

MIN_RATE_HZ, MAX_RATE_HZ = 200, 2_000_000
STEP = 8 * (FRAME - FLANK)
"""Envelope samples from one segment to the next: about 4 s."""
_MAX_JUMP_S = 0.25  # A block that starts further from its expected time follows a gap.


class SegmentCutter:
    """Cuts one signal into segments. A segment has `gap` set unless it overlaps the one before."""

    def __init__(self, signal: str) -> None:
        self._signal = signal
        self._open: Block | None = None
        self._filled = 0

    def feed(self, block: Block) -> Iterator[Block]:
        rate_hz = block.rate_hz
        if rate_hz is None:
            raise InputError(f"{self._signal} has uneven time stamps; a waveform needs a steady sample rate")
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{self._signal} comes at {rate_hz:g} Hz; a pitch bearing needs {MIN_RATE_HZ} to {MAX_RATE_HZ:,} Hz"
            )
        if self._open is not None:
            jumped = abs(block.start_s - self._open.time_at(self._filled)) > _MAX_JUMP_S
            if block.gap or jumped or rate_hz != self._open.rate_hz:
                yield from self.finish()
        samples, position, overlap = block[self._signal], 0, FLANK * decimation(rate_hz)
        while position < len(samples):
            if self._open is None:
                self._open = self._begin(block, position, samples[:0], gap=True)
            room = self._open.samples[0, self._filled :]
            piece = samples[position : position + len(room)]
            room[: len(piece)] = piece
            position, self._filled = position + len(piece), self._filled + len(piece)
            if len(piece) == len(room):
                full = self._open
                # Timed by the newest block, so that a source's clock corrections reach the segments.
                self._open = self._begin(block, position - overlap, full.samples[0, -overlap:], gap=False)
                yield full

    def finish(self) -> Iterator[Block]:
        """What is left, if it is long enough to use."""
        last, self._open = self._open, None
        if last is not None and self._filled >= MIN_ENVELOPE * decimation(last.rate_hz or 0):
            yield replace(last, samples=last.samples[:, : self._filled])

    def _begin(self, block: Block, position: int, head: Signal, gap: bool) -> Block:
        samples = np.empty((1, (STEP + FLANK) * decimation(block.rate_hz or 0)), head.dtype)
        samples[0, : len(head)], self._filled = head, len(head)
        unit = block.unit(self._signal)
        return Block(samples, (self._signal,), (unit,), block.time_at(position), block.rate_hz, gap=gap)


def envelope_times(segment: Block) -> Signal:
    """Times in seconds, shape (envelope samples,), of those envelope samples that no other segment covers."""
    assert segment.rate_hz is not None
    factor = decimation(segment.rate_hz)
    middles = np.arange(FLANK // 2, len(segment) // factor - FLANK // 2) + 0.5
    return segment.start_s + middles * factor / segment.rate_hz
