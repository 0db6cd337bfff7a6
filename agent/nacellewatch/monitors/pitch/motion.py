"""Where the bearing is and which way it moves: from an angle signal, or failing that from how loud the drive is."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.emission import FLANK, decimation
from nacellewatch.monitors.pitch.segments import envelope_times

NO_STROKES = "no strokes can be told from the rests by their level; give the angle"
CONTEXT_S = 1.5
"""How much of the angle is needed on either side of a segment."""
LEVEL_STEP = 64
"""Envelope samples for one short-time RMS."""
# Seconds from one impact to the next. Slower is creeping; faster, and a burst has not died down before the next.
_SLOWEST_S, _FASTEST_S = 30.0, 0.05
_SMOOTH_S, _SLOPE_S = 0.1, 0.2
_HELD_S = 1.2  # An angle that stays the same for longer is a rest, not a step of a slow signal.
_MAX_UNUSABLE = 0.5  # With more of a segment's angle missing or too fast, that is reported.
_MAX_ANGLE_DEG = 1e9  # Anything larger is no reading.
_WRAP_DEG = 270  # A step of over three quarters of a turn is the encoder wrapping round.

# With no angle, motion is found by the RMS level. These were set by trial on the simulator.
_MIN_LEVEL_RATIO = 1.25  # Strokes show once the loud level exceeds the quiet one by the square of this.
_QUIET_ONE_IN, _LOUD_RANK = 30, 20  # The quiet level is the 1/30 quantile, and the loud one the 20th highest.
_QUIET_WEIGHT, _LOUD_WEIGHT = 0.6, 0.4  # The threshold of motion is their weighted geometric mean.


@dataclass(frozen=True, eq=False)
class Motion:
    """The bearing's angle and speed at each envelope sample of a segment, shape (envelope samples,)."""

    angle_deg: Signal
    speed_deg_s: Signal
    """Signed. 0 at rest and wherever the angle cannot be used."""
    unusable_reason: str | None = None
    """Why much of it cannot be used."""
    gradual: bool = False
    """The angle has read more than two values, so it has not merely jumped."""

    @cached_property
    def rpm(self) -> float:
        """The median speed in motion, of which there must be some."""
        return float(np.median(np.abs(self.speed_deg_s[self.speed_deg_s != 0]))) / 6


def short_time_rms(segment: Block) -> Signal:
    """RMS of each `LEVEL_STEP` envelope samples, as a median of five, which no impact or knock can move."""
    size = LEVEL_STEP * decimation(segment.rate_hz or 0)
    pieces = segment.samples[0, : len(segment) // size * size].reshape(-1, size)
    pieces = pieces[:, :: max(size >> 10, 1)].astype(np.float64)
    with np.errstate(all="ignore"):
        pieces -= pieces.mean(axis=1, keepdims=True)
        levels = np.sqrt(np.vecdot(pieces, pieces) / pieces.shape[1])
    levels[~np.isfinite(levels)] = 0
    return np.sort(levels.take(np.arange(len(levels))[:, None] + np.arange(-2, 3), mode="clip"))[:, 2]


class AngleReader:
    """Motion from an angle signal.

    Args:
        race_spacing_deg: Degrees between two impacts of a race defect.
        gear_ratio: Degrees of the encoder for one degree of the bearing.
        max_age_s: How long an angle counts on either side of its time.
    """

    def __init__(self, race_spacing_deg: float, gear_ratio: float = 1.0, max_age_s: float = 1.0) -> None:
        self._race_spacing_deg = race_spacing_deg
        self._gear_ratio = gear_ratio
        self._max_age_s = max_age_s
        self._last: tuple[float, float] | None = None
        self._signed = self._wrapped = False

    @property
    def wraps_at_deg(self) -> float | None:
        """The top of the range of an encoder on the bearing, if it has wrapped round."""
        return (180.0 if self._signed else 360.0) if self._wrapped and self._gear_ratio == 1 else None

    def recall(self, angle_deg: float) -> None:
        """The bearing stood at about this angle before a restart."""
        self._last = -np.inf, angle_deg * self._gear_ratio

    def read(self, segment: Block, known_s: Signal, values: Signal) -> Motion:
        """Unwrap, interpolate and smooth the angle onto the segment's envelope samples, and differentiate it.

        Args:
            segment: About 4 s of the waveform, shape (1, samples), in any unit.
            known_s: Rising times of the readings, shape (readings,). They should reach `CONTEXT_S` beyond the segment.
            values: Degrees of the encoder, shape (readings,).
        """
        times_s = envelope_times(segment)
        usable = np.abs(values) < _MAX_ANGLE_DEG
        known_s, values = known_s[usable], values[usable].astype(np.float64)
        if len(values) < 2:
            return Motion(np.zeros(len(times_s)), np.zeros(len(times_s)), "the angle is missing")
        known = (times_s >= known_s[0]) & (times_s <= known_s[-1])
        for hole in np.flatnonzero(np.diff(known_s) > 2 * self._max_age_s):
            known[slice(*np.searchsorted(times_s, known_s[hole : hole + 2], "right"))] = False

        known_s, values = _without_holds(known_s, self._unwrapped(known_s, values, times_s[-1]))
        values, gradual = values / self._gear_ratio, len(np.unique(values)) > 2
        unusable_reason = "the angle is missing" if np.count_nonzero(known) < (1 - _MAX_UNUSABLE) * len(known) else None
        slowest_deg_s, fastest_deg_s = self._race_spacing_deg / _SLOWEST_S, self._race_spacing_deg / _FASTEST_S
        if np.ptp(values) < slowest_deg_s * _SLOPE_S:  # A rest, whatever the smoothing would make of it.
            return Motion(np.full(len(times_s), values[0]), np.zeros(len(times_s)), unusable_reason, gradual)
        step_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
        half, reach = max(round(_SMOOTH_S / step_s), 1), max(round(_SLOPE_S / step_s), 1)
        grid_s = times_s[0] + np.arange(-half - reach, len(times_s) + half + reach) * step_s
        sums = np.cumsum(np.interp(grid_s, known_s, values - values[0]))
        smooth = (sums[2 * half :] - sums[: -2 * half]) / (2 * half) + values[0]
        speed = (smooth[2 * reach :] - smooth[: -2 * reach]) / (2 * reach * step_s)
        too_fast = np.abs(speed) > fastest_deg_s
        speed[too_fast | ~known | (np.abs(speed) < slowest_deg_s)] = 0
        if not unusable_reason and np.count_nonzero(too_fast) > _MAX_UNUSABLE * len(too_fast):
            unusable_reason = f"the angle changes too fast for a swing: over {fastest_deg_s:.0f} degrees a second"
        return Motion(smooth[reach:-reach], speed, unusable_reason, gradual)

    def _unwrapped(self, known_s: Signal, values: Signal, end_s: float) -> Signal:
        """Unwrap `values`, in degrees at the times `known_s`, so that the next segment can continue from `end_s`.

        An encoder that counts one turn jumps by 360 degrees. One that counts many may move as far in one step.
        """
        read, one_turn = values, values.min() >= -180 and values.max() <= 360
        if one_turn:
            steps = np.diff(values, prepend=values[0])
            values = values - 360 * np.cumsum(np.sign(steps) * (np.abs(steps) > _WRAP_DEG))
        # Over a gap, a blade cannot have swung half a turn, though an encoder on its drive can.
        if self._last and (known_s[0] <= self._last[0] <= known_s[-1] or (one_turn and self._gear_ratio == 1)):
            values = values + 360 * np.rint((self._last[1] - np.interp(self._last[0], known_s, values)) / 360)
        self._signed |= bool(read.min() < 0)
        self._wrapped = one_turn and (self._wrapped or bool((values != read).any()))
        self._last = end_s, float(np.interp(end_s, known_s, values))
        return values


def _without_holds(times_s: Signal, values: Signal) -> tuple[Signal, Signal]:
    """Undo a sample-and-hold: drop the repeats among `values` at `times_s`, both of shape (readings,).

    A slow or coarse angle that is read fast comes as a staircase. Only the start of each step is true.
    """
    starts = np.flatnonzero(np.diff(values, prepend=np.nan))
    ends = np.append(starts[1:], len(values)) - 1
    rests = (times_s[ends] - times_s[starts] > _HELD_S) | (ends == len(values) - 1)
    # The next stroke leaves a rest about one step before its first new value shows.
    step_s = np.append(np.diff(times_s[starts])[1:], [0, 0])[: len(starts)]
    leaves_s = np.minimum(times_s[np.minimum(ends + 1, len(values) - 1)] - np.minimum(step_s, _HELD_S), times_s[ends])
    rests &= leaves_s > times_s[starts]
    kept_s = np.concatenate([times_s[starts], leaves_s[rests]])
    order = np.argsort(kept_s, kind="stable")
    return kept_s[order], np.concatenate([values[starts], values[starts][rests]])[order]


class LevelReader:
    """Motion from the waveform's level: the stated speed whenever it is clearly louder than at its quietest.

    Args:
        rpm: The bearing's speed during a stroke.
        race_spacing_deg: Degrees between two impacts of a race defect.
    """

    def __init__(self, rpm: float, race_spacing_deg: float) -> None:
        self._speed_deg_s = 6 * rpm
        self._too_fast = self._speed_deg_s > race_spacing_deg / _FASTEST_S
        self._levels: deque[Signal] = deque(maxlen=150)
        self._angle_deg = 0.0
        self.found_strokes = False
        """Until then all of the signal counts as motion, since the bearing may be turning without a rest."""

    def learn(self, segment: Block) -> Signal:
        """Add the segment's `short_time_rms` to the history, and return it."""
        self._levels.append(short_time_rms(segment))
        return self._levels[-1]

    def read(self, segment: Block) -> Motion:
        """The segment's motion. The direction is unknown, so the angle only ever rises."""
        levels, times_s = self.learn(segment), envelope_times(segment)
        if self._too_fast:
            return Motion(np.zeros(len(times_s)), np.zeros(len(times_s)), "the stated speed is too high for a swing")
        history = np.sort(np.concatenate(self._levels))
        quiet, loud = history[len(history) // _QUIET_ONE_IN], history[-min(_LOUD_RANK, len(history))]
        contrast = bool(loud > _MIN_LEVEL_RATIO**2 * quiet)
        self.found_strokes |= contrast
        threshold = quiet**_QUIET_WEIGHT * loud**_LOUD_WEIGHT if contrast else np.inf if self.found_strokes else -1
        steps = np.minimum((np.arange(len(times_s)) + FLANK // 2) // LEVEL_STEP, len(levels) - 1)
        speed = np.where(levels[steps] > threshold, self._speed_deg_s, 0.0)
        angle_deg = self._angle_deg + np.cumsum(speed) * (times_s[-1] - times_s[0]) / (len(times_s) - 1)
        self._angle_deg = float(angle_deg[-1])
        return Motion(angle_deg, speed)
