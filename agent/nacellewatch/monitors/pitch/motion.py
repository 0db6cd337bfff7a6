"""Where the bearing is and which way it moves: from an angle signal, or failing that from how loud the drive is."""

from collections import deque
from typing import NamedTuple

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.emission import FLANK, decimation
from nacellewatch.monitors.pitch.segments import envelope_times

NO_STROKES = "no strokes can be told from the rests by their level; give the angle"
CONTEXT_S = 1.5
"""How much of the angle is needed on either side of a stretch."""
# Seconds from one impact to the next. Slower is creeping; faster, and a burst has not died down before the next.
_SLOWEST_S, _FASTEST_S = 30.0, 0.05
_SMOOTH_S, _SLOPE_S = 0.1, 0.2
_HELD_S = 1.2
_LEVEL_STEP = 64
_LOUDER = 1.25


class Motion(NamedTuple):
    """At each envelope sample of a stretch."""

    angle_deg: Signal
    speed_deg_s: Signal
    """Signed. 0 at rest and wherever the angle cannot be used."""
    trouble: str | None = None
    """Why much of it cannot be used."""


class AngleReader:
    def __init__(self, pitch_deg: float, gear_ratio: float = 1.0, max_age_s: float = 1.0) -> None:
        self._pitch_deg = pitch_deg
        self._gear_ratio = gear_ratio
        self._max_age_s = max_age_s
        self._last: tuple[float, float] | None = None

    def read(self, stretch: Block, known_s: Signal, values: Signal) -> Motion:
        """`values` at the rising times `known_s` should reach `CONTEXT_S` beyond the stretch."""
        times_s = envelope_times(stretch)
        usable = np.abs(values) < 1e9
        known_s, values = known_s[usable], values[usable].astype(np.float64)
        if len(values) < 2:
            return Motion(np.zeros(len(times_s)), np.zeros(len(times_s)), "the angle is missing")
        after = np.clip(np.searchsorted(known_s, times_s), 1, len(known_s) - 1)
        known = (known_s[after] - known_s[after - 1] <= 2 * self._max_age_s) & (times_s >= known_s[0])
        known &= times_s <= known_s[-1]

        known_s, values = _without_holds(known_s, self._unwrapped(known_s, values, times_s[-1]))
        values = values / self._gear_ratio
        step_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
        half, reach = max(round(_SMOOTH_S / step_s), 1), max(round(_SLOPE_S / step_s), 1)
        grid_s = times_s[0] + np.arange(-half - reach, len(times_s) + half + reach) * step_s
        sums = np.cumsum(np.interp(grid_s, known_s, values - values[0]))
        smooth = (sums[2 * half :] - sums[: -2 * half]) / (2 * half) + values[0]
        speed = (smooth[2 * reach :] - smooth[: -2 * reach]) / (2 * reach * step_s)
        racing = np.abs(speed) > self._pitch_deg / _FASTEST_S
        speed[racing | ~known | (np.abs(speed) < self._pitch_deg / _SLOWEST_S)] = 0
        trouble = None
        if known.mean() < 0.5:
            trouble = "the angle is missing"
        elif racing.mean() > 0.5:
            trouble = (
                f"the angle changes too fast for a swing: over {self._pitch_deg / _FASTEST_S:.0f} degrees a second"
            )
        return Motion(smooth[reach:-reach], speed, trouble)

    def _unwrapped(self, known_s: Signal, values: Signal, end_s: float) -> Signal:
        """An encoder that counts one turn jumps by 360 degrees. One that counts many may move as far in one step."""
        if values.min() >= -180 and values.max() <= 360:
            steps = np.diff(values, prepend=values[0])
            values = values - 360 * np.cumsum(np.sign(steps) * (np.abs(steps) > 270))
        if self._last is not None and known_s[0] <= self._last[0] <= known_s[-1]:
            values = values + 360 * np.rint((self._last[1] - np.interp(self._last[0], known_s, values)) / 360)
        self._last = end_s, float(np.interp(end_s, known_s, values))
        return values


def _without_holds(times_s: Signal, values: Signal) -> tuple[Signal, Signal]:
    """A slow or coarse angle that is read fast comes as a staircase. Only the start of each step is true."""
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
    """Takes the bearing to move at the stated speed whenever the signal is clearly louder than at its quietest."""

    def __init__(self, rpm: float, pitch_deg: float) -> None:
        self._speed_deg_s = 6 * rpm
        self._racing = self._speed_deg_s > pitch_deg / _FASTEST_S
        self._levels: deque[Signal] = deque(maxlen=150)
        self._angle_deg = 0.0
        self.found_strokes = False
        """Until then all of the signal counts as motion, since the bearing may be turning without a rest."""

    def learn(self, stretch: Block) -> Signal:
        """Take note of the stretch's levels, and return them."""
        size = _LEVEL_STEP * decimation(stretch.rate_hz or 0)
        with np.errstate(all="ignore"):
            levels = stretch.samples[0, : len(stretch) // size * size].reshape(-1, size).std(axis=1, dtype=np.float64)
        # A median over a third of a second, which no impact or knock can move.
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(np.nan_to_num(levels), 2, mode="edge"), 5)
        self._levels.append(np.median(windows, axis=1))
        return self._levels[-1]

    def read(self, stretch: Block) -> Motion:
        levels, times_s = self.learn(stretch), envelope_times(stretch)
        if self._racing:
            return Motion(np.zeros(len(times_s)), np.zeros(len(times_s)), "the stated speed is too high for a swing")
        history = np.sort(np.concatenate(self._levels))
        quiet, loud = history[len(history) // 30], history[-min(20, len(history))]
        contrast = bool(loud > _LOUDER**2 * quiet)
        self.found_strokes |= contrast
        threshold = quiet**0.6 * loud**0.4 if contrast else np.inf if self.found_strokes else -1
        steps = np.minimum((np.arange(len(times_s)) + FLANK // 2) // _LEVEL_STEP, len(levels) - 1)
        speed = np.where(levels[steps] > threshold, self._speed_deg_s, 0.0)
        angle_deg = self._angle_deg + np.cumsum(speed) * (times_s[-1] - times_s[0]) / (len(times_s) - 1)
        self._angle_deg = float(angle_deg[-1])
        return Motion(angle_deg, speed)
