"""Cuts captures out of a stream, on a schedule or back to back, and gets them past short losses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.bridging import bridge
from nacellewatch.dsp.decimate import Decimator
from nacellewatch.dsp.types import Signal

MAX_CAPTURE_SAMPLES = 1 << 24
MAX_BRIDGED_SHARE = 0.05  # Of a capture. A comb loses as much of its depth, which is less than it scatters.
_MAX_HOLES = 200
_NO_SAMPLES = np.empty((1, 0), np.float32)


class CaptureCutter:
    """A loss of known length is bridged. Any other gap ends the piece in progress.

    With `pieces`, a piece that is shorter than `capture_s` is a capture too if no whole one is to be had: a snapshot
    with a long pause after it, or the longest piece of a stream that keeps breaking. Without, the pieces between short
    gaps are joined, which does no harm to a level.
    """

    def __init__(
        self,
        signals: str | Sequence[str],
        capture_s: float,
        every_s: float,
        downsample_to_hz: float | None = None,
        pieces: bool = False,
    ) -> None:
        """Several `signals` must come in the same blocks. A capture has a row for each."""
        self._signals = (signals,) if isinstance(signals, str) else tuple(signals)
        self._capture_s, self._every_s = capture_s, every_s
        self._downsample_to_hz, self._takes_pieces = downsample_to_hz, pieces
        self._latest: Block | None = None
        """Without its samples: it gives a capture its unit and rates."""
        self._next_s = 0.0
        self._rate_hz = 0.0
        self._decimators = [Decimator(1) for _ in self._signals]
        self._due_s = -math.inf
        self._start_s = 0.0
        self._buffer: Signal = _NO_SAMPLES
        """Shape (signals, samples of a whole capture), from a piece's first sample on. Its first `_filled` count."""
        self._filled = 0
        self._holes: list[tuple[int, int]] = []
        """In samples of the stream, from the capture's start."""
        self._taken = 0
        self._from_gap = True
        self._longest: Block | None = None
        self._broken_s = 0.0
        """The length of all pieces since the last capture."""

    @property
    def open_since_s(self) -> float:
        """The start of the oldest samples that may yet become a capture."""
        return self._longest.start_s if self._longest else self._start_s if self._taken else math.inf

    def has_paused(self, now_s: float) -> bool:
        """By `now_s`, so long has passed without samples that the piece in progress will not go on."""
        return self.open_since_s < math.inf and now_s > self._next_s + self._capture_s

    def feed(self, block: Block) -> Iterator[Block]:
        """Yields each capture that this block completes. `retry` may be called between two of them."""
        if block.rate_hz is None:
            raise InputError(f"{self._signals[0]} has uneven time stamps; a waveform needs a steady sample rate")
        if block.gap and self._latest is not None:
            yield from self._pass_gap(block)
        if block.rate_hz != self._rate_hz:
            self._set_rate(block.rate_hz)
        units = tuple(map(block.unit, self._signals))
        self._latest = replace(block, samples=_NO_SAMPLES, names=self._signals, units=units)
        self._next_s = block.time_at(len(block))
        if self._due_s - block.start_s > self._every_s + self._capture_s:  # The clock stepped back.
            self.retry()

        position = 0
        while position < len(block):
            if not self._taken:
                if self._due_s > block.time_at(position) + 0.5 / self._rate_hz:
                    position = round((self._due_s - block.start_s) * self._rate_hz)
                    self._reset_decimators()
                    self._from_gap = False
                    if position >= len(block):
                        return
                self._start_s = block.time_at(position)
            stop = position + self._length - self._taken
            self._append([block[signal][position:stop] for signal in self._signals])
            position = stop
            if self._taken == self._length and (capture := self._close()):
                yield self._deliver(capture)

    def finish(self) -> Iterator[Block]:
        """The stream has ended, or paused for long."""
        self._break_off(wanted=self._from_gap)
        if self._longest:
            yield self._deliver(self._longest)

    def retry(self) -> None:
        """The last capture was of no use: take the next one now instead of on schedule."""
        self._due_s = -math.inf

    @property
    def _length(self) -> int:
        return max(round(self._capture_s * self._rate_hz), self._decimators[0].factor)

    def _pass_gap(self, block: Block) -> Iterator[Block]:
        pause_s = block.start_s - self._next_s
        if abs(pause_s) > self._capture_s or block.rate_hz != self._rate_hz:
            yield from self.finish()
            return
        lost, room = round(pause_s * self._rate_hz), self._length - self._taken
        short = lost + sum(stop - first for first, stop in self._holes) <= MAX_BRIDGED_SHARE * self._length
        if self._taken and short and lost > 0 and len(self._holes) < _MAX_HOLES:
            self._holes.append((self._taken, self._taken + min(lost, room)))
            after = np.array([block[signal][:1] for signal in self._signals], np.float32)
            held = self._buffer[:, self._filled - 1 : self._filled] if self._filled else after
            self._append(np.repeat(held, min(lost, room), axis=1))
            if lost >= room and (capture := self._close()):
                self._break_off(wanted=False)
                yield self._deliver(capture)
        elif self._takes_pieces or not short:
            self._break_off(wanted=True)
            if self._longest and self._broken_s >= 2 * self._capture_s:
                yield self._deliver(self._longest)

    def _append(self, rows: Sequence[Signal] | Signal) -> None:
        if not self._taken:
            self._buffer = np.empty((len(rows), -(-self._length // self._decimators[0].factor)), np.float32)
        self._taken += len(rows[0])
        for into, decimate, row in zip(self._buffer, self._decimators, rows, strict=True):
            row = decimate(row)
            into[self._filled : self._filled + len(row)] = row
        self._filled += len(row)

    def _start_afresh(self, from_gap: bool) -> None:
        self._buffer, self._filled, self._holes, self._taken, self._from_gap = _NO_SAMPLES, 0, [], 0, from_gap

    def _reset_decimators(self) -> None:
        for decimator in self._decimators:
            decimator.reset()

    def _break_off(self, wanted: bool) -> None:
        """End the piece in progress, and keep it if it is the longest."""
        if wanted and self._takes_pieces and self._taken:
            self._broken_s += self._taken / self._rate_hz
            if self._taken // self._decimators[0].factor > len(self._longest or ()):
                self._longest = self._close() or self._longest
        self._start_afresh(from_gap=True)
        self._reset_decimators()

    def _close(self) -> Block | None:
        """The piece in progress. None if it cannot be bridged."""
        assert self._latest is not None
        samples = self._buffer if self._filled == self._buffer.shape[1] else self._buffer[:, : self._filled].copy()
        count, factor, measured_hz = samples.shape[1], self._decimators[0].factor, self._latest.measured_hz
        # The decimator's filter delays a hole, and spreads it over its own length.
        spread = math.ceil(2 * self._decimators[0].delay)
        holes = [(first // factor, min(-(-(stop + spread) // factor), count)) for first, stop in self._holes]
        self._start_afresh(from_gap=False)
        if holes and not all([bridge(row, holes) for row in samples if np.isfinite(row).all()]):  # noqa: C419
            samples = samples[:, : holes[0][0]] if self._takes_pieces else samples
        if not samples.size:
            return None
        return replace(
            self._latest,
            samples=samples,
            start_s=self._start_s,
            rate_hz=self._rate_hz / factor,
            gap=True,
            bridged=len(holes),
            measured_hz=measured_hz and measured_hz / factor,
        )

    def _deliver(self, capture: Block) -> Block:
        self._longest, self._broken_s = None, 0.0
        if self._every_s > self._capture_s:
            self._due_s = capture.start_s + self._every_s
        return capture

    def _set_rate(self, rate_hz: float) -> None:
        factor = max(int(rate_hz / (self._downsample_to_hz or rate_hz) + 1e-9), 1)
        if self._capture_s * rate_hz / factor > MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"capture_s = {self._capture_s:g} at {rate_hz:g} Hz is more than {MAX_CAPTURE_SAMPLES:,} samples; "
                "shorten it, or set downsample_to_hz"
            )
        self._break_off(wanted=False)
        self._rate_hz, self._decimators = rate_hz, [Decimator(factor) for _ in self._signals]
