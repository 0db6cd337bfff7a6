"""One segment of waveform and its motion in, finished strokes out. `diagnose` and the monitor share this."""

import math

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import Method
from nacellewatch.monitors.pitch.emission import (
    ENVELOPE_HZ,
    FLANK,
    MIN_ENVELOPE,
    band_envelopes,
    decimation,
    running_sum,
)
from nacellewatch.monitors.pitch.motion import Motion
from nacellewatch.monitors.pitch.scale import BINS, AngleScale
from nacellewatch.monitors.pitch.segments import Segment
from nacellewatch.monitors.pitch.strokes import Stroke, StrokeBuilder

GAP_TRAVEL_BINS = 100 * BINS
"""The travel assumed for a time without data: enough for the cage to have crept anywhere."""
_LONG_GAP_S = 60.0  # A time without data counts as such travel from this length.
_BURST_S = 0.005  # The envelopes are smoothed over about the length of a burst.
_MIN_MOVING = 32  # Envelope samples. A segment with fewer in motion is a rest.


def moving_samples(segment: Block, motion: Motion) -> Signal | None:
    """The samples recorded in motion, or None if the bearing was at rest.

    Args:
        segment: About 4 s of the waveform, shape (1, samples), in any unit.
        motion: Angle and speed at the segment's own envelope samples.
    """
    moving = motion.speed_deg_s != 0
    return own_samples(segment, moving) if np.count_nonzero(moving) >= _MIN_MOVING else None


def own_samples(segment: Block, wanted: NDArray[np.bool_]) -> Signal:
    """The waveform at those of the segment's own envelope samples that are `wanted`, shape (envelope samples,)."""
    factor = decimation(segment.rate_hz or 0)
    own = segment.samples[0, FLANK // 2 * factor : (FLANK // 2 + len(wanted)) * factor]
    return own if wanted.all() else own.reshape(-1, factor)[wanted].ravel()


def last_motion(segment: Block, motion: Motion, count: int) -> Block:
    """The segment if it has at most `count` samples, or else a copy of so many that end with its motion."""
    if len(segment) <= count:
        return segment
    end = (FLANK // 2 + int(np.flatnonzero(motion.speed_deg_s)[-1]) + 1) * decimation(segment.rate_hz or 0)
    first = max(end - count, 0)
    samples = segment.samples[:, first : first + count].copy()
    return Block(samples, segment.names, segment.units, segment.time_at(first), segment.rate_hz)


class StrokeExtractor:
    """Filters and demodulates successive segments, and resamples their envelopes by angle into strokes."""

    def __init__(self, scale: AngleScale, has_angle: bool) -> None:
        self.builder = StrokeBuilder(scale.bin_deg, has_angle)
        self._last_s = math.nan

    def extract(self, segment: Segment, motion: Motion, method: Method | None) -> list[Stroke]:
        """The strokes that end in a segment that has motion and has passed the sensor check.

        Raises CannotJudge if the method cannot filter it.

        Args:
            segment: About 4 s of the waveform, shape (1, samples), in any unit.
            motion: Angle and speed at the segment's own envelope samples.
            method: Filters the waveform first, if given.
        """
        assert segment.rate_hz is not None
        factor = decimation(segment.rate_hz)
        # Only the motion and a margin are worked on: rests cost nothing, and do not disturb the whitening.
        moving = np.flatnonzero(motion.speed_deg_s)
        stop = min(max(moving[-1] + 1, moving[0] + MIN_ENVELOPE), len(motion.speed_deg_s))
        first = max(min(moving[0], stop - MIN_ENVELOPE), 0)
        samples = segment.samples[0, first * factor : (stop + FLANK) * factor]
        if not (finite := np.isfinite(samples)).all():  # In a rest, which the sensor check has not seen.
            samples = np.where(finite, samples, samples[finite].mean())
        if method is not None:
            samples = method.filter(standardise(samples)[0], segment.rate_hz)
        smoothing = round(_BURST_S * min(segment.rate_hz / factor, 1.4 * ENVELOPE_HZ)) // 2 * 2 + 1
        margin = FLANK // 2 - smoothing // 2
        envelopes = running_sum(band_envelopes(samples, segment.rate_hz)[:, margin:-margin], smoothing)
        # Losses that come regularly would otherwise click like a defect.
        if (blank := segment.blanks()[FLANK // 2 :][first:stop]).any():
            envelopes[:, blank] = np.median(envelopes, axis=1, keepdims=True)

        strokes = self.skip(segment) if segment.gap or first else []
        self._last_s = segment.last_s
        strokes += self.builder.add(envelopes, Motion(motion.angle_deg[first:stop], motion.speed_deg_s[first:stop]))
        return strokes + (self.builder.close() if stop < len(motion.speed_deg_s) else [])

    def skip(self, segment: Block) -> list[Stroke]:
        """Pass over a segment that is at rest or unusable, and return the open stroke, which it ends."""
        strokes = self.builder.close()
        if abs(segment.start_s - self._last_s) > _LONG_GAP_S:
            self.builder.odometer += GAP_TRAVEL_BINS
        self._last_s = segment.last_s
        return strokes
