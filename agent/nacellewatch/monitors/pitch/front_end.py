"""One stretch of waveform and its motion in, finished strokes out. `diagnose` and the monitor share this."""

import math

import numpy as np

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
    running_mean,
)
from nacellewatch.monitors.pitch.motion import Motion
from nacellewatch.monitors.pitch.scale import BINS, Scale
from nacellewatch.monitors.pitch.strokes import Stroke, StrokeBuilder

UNSEEN_BINS = 100 * BINS
"""The travel assumed for a time without data: enough for the cage to have crept anywhere."""
_UNSEEN_S = 60.0
_BURST_S = 0.005
_MIN_MOVING = 32


def moving_samples(stretch: Block, motion: Motion) -> Signal | None:
    """The samples taken in motion, or None if the bearing was at rest."""
    moving = motion.speed_deg_s != 0
    if np.count_nonzero(moving) < _MIN_MOVING:
        return None
    factor = decimation(stretch.rate_hz or 0)
    own = stretch.samples[0, FLANK // 2 * factor : (FLANK // 2 + len(moving)) * factor]
    return own if moving.all() else own.reshape(-1, factor)[moving].ravel()


class Gatherer:
    def __init__(self, scale: Scale, has_angle: bool) -> None:
        self.builder = StrokeBuilder(scale.bin_deg, has_angle)
        self._seen_s = math.nan

    def take(self, stretch: Block, motion: Motion, method: Method | None) -> list[Stroke]:
        """For a stretch that moves and has passed the sensor check. CannotJudge if the method cannot filter it."""
        assert stretch.rate_hz is not None
        factor = decimation(stretch.rate_hz)
        # Only the motion and a margin are worked on: rests cost nothing, and do not disturb the whitening.
        moving = np.flatnonzero(motion.speed_deg_s)
        stop = min(max(moving[-1] + 1, moving[0] + MIN_ENVELOPE), len(motion.speed_deg_s))
        first = max(min(moving[0], stop - MIN_ENVELOPE), 0)
        samples = stretch.samples[0, first * factor : (stop + FLANK) * factor]
        if not np.isfinite(samples.min() + samples.max()):  # In a rest, which the sensor check has not seen.
            finite = np.isfinite(samples)
            samples = np.where(finite, samples, samples[finite].mean())
        samples = standardise(samples)[0]
        if method is not None:
            samples = method.filter(samples, stretch.rate_hz)
        smoothing = round(_BURST_S * min(stretch.rate_hz / factor, 1.4 * ENVELOPE_HZ)) // 2 * 2 + 1
        envelopes = running_mean(band_envelopes(samples, stretch.rate_hz), smoothing)[:, FLANK // 2 : -FLANK // 2]

        strokes = self.skip(stretch) if stretch.gap or first else []
        self._seen_s = stretch.last_s
        strokes += self.builder.add(envelopes, Motion(motion.angle_deg[first:stop], motion.speed_deg_s[first:stop]))
        return strokes + (self.builder.close() if stop < len(motion.speed_deg_s) else [])

    def skip(self, stretch: Block) -> list[Stroke]:
        """For a stretch that is of no use. It ends the open stroke."""
        strokes = self.builder.close()
        if abs(stretch.start_s - self._seen_s) > _UNSEEN_S:
            self.builder.odometer += UNSEEN_BINS
        self._seen_s = stretch.last_s
        return strokes
