"""A shaft's speed over a capture: as stated, from a speed signal, or from tacho pulses."""

import math

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.rotation import pulse_times, speed_from_pulses
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.companions import Companion

_SPEED_POINTS = 2048
_NOISE_SAMPLES_A_PULSE = 50  # White noise crosses the middle of its range about every fifth sample.
_NOISE_SCATTER = 0.4  # Of the intervals, over their mean: about 0.55 for white noise, and under 0.2 for a shaft.
# A reading that has changed this often is one that moves. If its changes came at random, a pause of so many of their
# mean intervals would never be seen; the least time allows for a regulator that holds the last digit for a while.
_LIVELY_CHANGES = 20
_FROZEN_INTERVALS = 30
_FROZEN_S = 60.0


def signal_rpm(speed: Companion, capture: Block) -> Signal:
    """(points,) spanning the capture evenly; NaN where it is not known."""
    return speed.at(np.linspace(capture.start_s, capture.last_s, _SPEED_POINTS))


def tacho_rpm(tacho: Companion, capture: Block, pulses_per_turn: float) -> float | Signal:
    """As `signal_rpm`, and 0 for a tacho that stands still. A signal that is 1 throughout lists the pulses' times."""
    times_s, values = tacho.between(capture.start_s, capture.last_s)
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    at_s, steps_s = np.linspace(capture.start_s, capture.last_s, _SPEED_POINTS), np.diff(times_s)
    if tacho.is_uneven and (values == 1).all():
        near = times_s[(times_s > capture.start_s - steps_s.min()) & (times_s < capture.last_s + steps_s.min())]
        return speed_from_pulses(near, at_s, pulses_per_turn, 0.0)
    tick_s = float(np.median(steps_s[:1001]))
    pulses_s = pulse_times(values, times_s)
    if len(pulses_s) < 3 or (len(pulses_s) > len(values) / _NOISE_SAMPLES_A_PULSE and _is_noise(pulses_s)):
        return 0.0 if times_s[-1] - times_s[0] > 0.9 * (capture.last_s - capture.start_s) else math.nan
    holes = np.flatnonzero(steps_s > 1.5 * tick_s)
    from_s, to_s = times_s[holes], times_s[holes + 1]
    pulses_s = _mended(pulses_s, from_s, to_s)
    if len(holes) and len(pulses_s):  # A loss at either end excuses the pulses that are missing there.
        first_s = to_s[to_s < pulses_s[0]].max(initial=-np.inf)
        at_s = np.clip(at_s, first_s, from_s[from_s > pulses_s[-1]].min(initial=np.inf))
    return speed_from_pulses(pulses_s, at_s, pulses_per_turn, tick_s)


def _mended(pulses_s: Signal, holes_from_s: Signal, holes_to_s: Signal) -> NDArray[np.float64]:
    """The pulses, with those that fell into a loss of samples put where their neighbours say."""
    kept_s = pulses_s[np.searchsorted(holes_from_s, pulses_s, "right") == np.searchsorted(holes_to_s, pulses_s)]
    if not len(holes_from_s) or len(kept_s) < 3:
        return kept_s.astype(np.float64)
    intervals_s, counts = np.diff(kept_s), np.ones(len(kept_s) - 1)
    for at in np.unique(np.clip(np.searchsorted(kept_s, holes_to_s) - 1, 0, len(counts) - 1)):
        counts[at] = max(round(intervals_s[at] / np.median(intervals_s[max(at - 4, 0) : at + 5])), 1)
    numbers = np.concatenate([[0], np.cumsum(counts)])
    return np.interp(np.arange(numbers[-1] + 1), numbers, kept_s)


def _is_noise(pulses_s: NDArray[np.float64]) -> bool:
    """With no pulses in it, a tacho's noise crosses its own middle at random, and the intervals scatter widely."""
    intervals_s = np.diff(pulses_s)
    return bool(intervals_s.std() > _NOISE_SCATTER * intervals_s.mean())


class FreezeDetector:
    """Notices a speed reading that used to move and has stopped moving, as a register that is no longer updated."""

    def __init__(self, signal: str) -> None:
        self._signal = signal
        self._value = self._last_s = math.nan
        self._changes, self._lively_s = 0.0, 0.0
        self._steady_s = 0.0
        """How long the readings have had `_value`."""

    def feed(self, block: Block) -> None:
        if self._signal not in block.names:
            return
        values, span_s = block[self._signal], block.last_s - block.start_s
        if block.start_s > self._last_s and not block.gap:
            span_s += block.start_s - self._last_s
        self._last_s = block.last_s
        values = values[np.isfinite(values)]
        changes = (values != np.concatenate([[self._value], values[:-1]])[: len(values)]).nonzero()[0]
        if not len(changes):
            self._steady_s += span_s if len(values) else 0.0
            return
        after_s = span_s * (len(values) - 1 - changes[-1]) / len(values)
        # A standstill or a freeze says nothing of how a working reading moves. Old changes fade, an hour at a time.
        before_s = min(self._steady_s, _FROZEN_S) + span_s - after_s
        kept = math.exp(-before_s / 3600)
        self._changes, self._lively_s = kept * self._changes + len(changes), kept * self._lively_s + before_s
        self._value, self._steady_s = float(values[-1]), after_s

    @property
    def frozen(self) -> bool:
        if self._changes < _LIVELY_CHANGES:
            return False
        return self._steady_s > max(_FROZEN_INTERVALS * self._lively_s / self._changes, _FROZEN_S)
