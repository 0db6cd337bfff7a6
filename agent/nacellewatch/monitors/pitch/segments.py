"""Cuts a stream into the overlapping segments that the front end needs, whatever the size of its blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.bridging import bridge
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.emission import FLANK, FRAME, MIN_ENVELOPE, decimation

MIN_RATE_HZ, MAX_RATE_HZ = 200, 2_000_000
STEP = 8 * (FRAME - FLANK)
"""Envelope samples from one segment to the next: about 4 s."""
MAX_BLANK_SHARE = 0.25
"""Of a segment; a round figure. A comb loses as many of its impacts."""
_MAX_SHARED_SIGNALS = 4  # Of a block that is kept uncopied, and so shared with the other blades' monitors.
_MAX_JUMP_S = 0.25  # A longer loss, or a block that starts further from its expected time, ends the segment.
# Envelope samples that are spoiled on either side of a loss that is bridged, and of one whose length is not known.
# There the drive's tones jump in phase, which in simulation rang for up to 32 samples at 40 times the noise.
_BRIDGE_CLICK, _JOINT_CLICK = 12, 48


@dataclass(frozen=True, eq=False)
class Segment(Block):
    """About 4 s of one waveform. It has `gap` set unless it overlaps the one before."""

    holes: tuple[tuple[int, int], ...] = ()
    """First and stop of each loss, in samples. They are equal where its length is not known."""
    broken_off: bool = False
    """A gap that was too long to bridge ended it."""

    def blanks(self) -> NDArray[np.bool_]:
        """The envelope samples that a loss has spoiled, over the whole segment."""
        factor = decimation(self.rate_hz or 0)
        blank = np.zeros(len(self) // factor, bool)
        for first, stop in self.holes:
            click = _BRIDGE_CLICK if stop > first else _JOINT_CLICK
            blank[max(first // factor - click, 0) : stop // factor + click + 1] = True
        return blank


class SegmentCutter:
    """Cuts one signal into segments. Short losses are bridged, so that a stroke goes on across them."""

    def __init__(self, signal: str) -> None:
        self._signal = signal
        self._open: Segment | None = None
        """The segment being gathered, as yet without its samples."""
        self._pieces: list[Signal] = []
        self._filled = 0
        self._holes: list[tuple[int, int]] = []
        self._next_s = 0.0

    def feed(self, block: Block) -> Iterator[Segment]:
        rate_hz = block.rate_hz
        if rate_hz is None:
            raise InputError(f"{self._signal} has uneven time stamps; a waveform needs a steady sample rate")
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{self._signal} comes at {rate_hz:g} Hz; a pitch bearing needs {MIN_RATE_HZ} to {MAX_RATE_HZ:,} Hz"
            )
        if self._open is not None:
            late_s = block.start_s - self._open.start_s - self._filled / (self._open.measured_hz or rate_hz)
            if abs(late_s) > _MAX_JUMP_S or rate_hz != self._open.rate_hz:
                yield from self.finish(broken_off=True)
            elif block.gap:
                lost = round(np.clip(block.start_s - self._next_s, 0, _MAX_JUMP_S) * rate_hz)
                self._holes.append((self._filled, self._filled + lost))
                yield from self._take(block, np.full(lost, self._pieces[-1][-1]), -lost)
        self._next_s = block.time_at(len(block))
        yield from self._take(block, block[self._signal], 0)

    def finish(self, broken_off: bool = False) -> Iterator[Segment]:
        """What is left, if it is long enough to use."""
        usable = self._open is not None and self._filled >= MIN_ENVELOPE * decimation(self._open.rate_hz or 0)
        last = [replace(self._close(), broken_off=broken_off)] if usable else []
        self._open, self._pieces, self._holes = None, [], []
        yield from last

    def _take(self, block: Block, samples: Signal, offset: int) -> Iterator[Segment]:
        """Append `samples`, which start `offset` samples after `block` does."""
        position, factor = 0, decimation(block.rate_hz or 0)
        step, overlap = STEP * factor, FLANK * factor
        while position < len(samples):
            if self._open is None:
                self._begin(block, offset, samples[:0], gap=True)
            piece = samples[position : position + step + overlap - self._filled]
            self._pieces.append(piece if len(block.names) <= _MAX_SHARED_SIGNALS else piece.copy())
            position, self._filled = position + len(piece), self._filled + len(piece)
            if self._filled == step + overlap:
                full = self._close()
                self._holes = [(max(first - step, 0), stop - step) for first, stop in self._holes if stop >= step]
                # Timed by the newest block, so that a source's clock corrections reach the segments.
                self._begin(block, offset + position - overlap, full.samples[0, step:].copy(), gap=False)
                yield full

    def _close(self) -> Segment:
        assert self._open is not None
        holes = tuple((first, min(stop, self._filled)) for first, stop in self._holes)
        segment = replace(self._open, samples=np.concatenate(self._pieces)[None], holes=holes)
        known = [(first, stop) for first, stop in holes if stop > first]
        if known and segment.blanks().mean() <= MAX_BLANK_SHARE and np.isfinite(segment.samples).all():
            bridge(segment.samples[0], known)
        return segment

    def _begin(self, block: Block, position: int, head: Signal, gap: bool) -> None:
        self._pieces, self._filled = [head], len(head)
        names, units, start_s = (self._signal,), (block.unit(self._signal),), block.time_at(position)
        self._open = Segment(
            np.empty((1, 0)), names, units, start_s, block.rate_hz, gap=gap, measured_hz=block.measured_hz
        )


def envelope_times(segment: Block) -> Signal:
    """Times in seconds, shape (envelope samples,), of those envelope samples that no other segment covers."""
    assert segment.rate_hz is not None
    factor = decimation(segment.rate_hz)
    middles = np.arange(FLANK // 2, len(segment) // factor - FLANK // 2) + 0.5
    return segment.start_s + middles * factor / (segment.measured_hz or segment.rate_hz)
