"""Pairs each segment of the waveform with its motion, which may come later and from another source."""

from collections.abc import Iterator
from itertools import chain

from nacellewatch.core.blocks import Block
from nacellewatch.monitors.companions import Companion, CompanionQueue
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.emission import ENVELOPE_HZ
from nacellewatch.monitors.pitch.motion import CONTEXT_S, AngleReader, LevelReader, Motion
from nacellewatch.monitors.pitch.scale import AngleScale
from nacellewatch.monitors.pitch.segments import Segment, SegmentCutter

_MAX_LAG_S = 15.0  # How far the angle may lag behind the waveform, or run ahead of it.


class MotionSynchroniser:
    """Cuts the waveform into segments, and holds each back until its angle has arrived or is overdue."""

    def __init__(self, config: PitchConfig, scale: AngleScale) -> None:
        self._signal = config.signal
        self._cutter = SegmentCutter(config.signal)
        self._angle = (
            Companion(config.angle_signal, 3 * _MAX_LAG_S, config.angle_max_age_s) if config.angle_signal else None
        )
        self._queue = CompanionQueue([self._angle], _MAX_LAG_S, CONTEXT_S)
        self.angles = AngleReader(scale.race_spacing_deg, config.gear_ratio, config.angle_max_age_s)
        self._levels = LevelReader(config.rpm or 0, scale.race_spacing_deg)
        self._to_skip = 0

    @property
    def sees_strokes(self) -> bool:
        """Whether strokes can be distinguished from rests. If not, what counts as motion may be a long rest."""
        return self._angle is not None or self._levels.found_strokes

    def recall_strokes(self) -> None:
        """Before a restart, strokes were told from rests. So a steady level is a rest."""
        self._levels.found_strokes = True

    def feed(self, block: Block) -> Iterator[tuple[Segment, Motion]]:
        if self._angle and self._angle.signal in block.names and (angle := self._decimated(block, self._angle.signal)):
            self._angle.feed(angle)
        if self._signal in block.names:
            if self._queue:
                yield from map(self._with_motion, self._queue.ready(block.start_s))
            for segment in self._cutter.feed(block):
                self._queue.put(segment)
                yield from map(self._with_motion, self._queue.ready())
        elif self._queue:
            yield from map(self._with_motion, self._queue.ready())

    def finish(self) -> Iterator[tuple[Segment, Motion]]:
        return map(self._with_motion, chain(self._queue.flush(), self._cutter.finish()))

    def _with_motion(self, segment: Block) -> tuple[Segment, Motion]:
        assert isinstance(segment, Segment)
        if self._angle is None:
            return segment, self._levels.read(segment)
        known = self._angle.between(segment.start_s - CONTEXT_S, segment.last_s + CONTEXT_S)
        return segment, self.angles.read(segment, *known)

    def _decimated(self, block: Block, signal: str) -> Block | None:
        """The angle in `block` at about 1 kHz, since at the waveform's rate it would fill the memory."""
        stride = int((block.rate_hz or 0) / ENVELOPE_HZ)
        if stride < 2 or block.rate_hz is None:
            return block
        first = 0 if block.gap else self._to_skip
        self._to_skip = (first - len(block)) % stride
        if first >= len(block):
            return None
        return Block(
            block[signal][None, first::stride], (signal,), (None,), block.time_at(first), block.rate_hz / stride
        )
