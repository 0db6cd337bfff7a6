"""Order tracking: from speed or tacho pulses to samples at even steps of shaft angle."""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.quarters import LANES
from nacellewatch.dsp.types import Signal

_MAX_PULSE_JUMP = 1.4  # A missed pulse doubles an interval; no shaft changes its speed that fast.
_MAX_END_INTERVALS = 2  # Pulse intervals without a pulse at either end. A turning shaft leaves at most about one.
_KNOT_SAMPLES = 32
_KNOTS_IN_CACHE = 512
_OVERSAMPLING = 1.5


def turns_ahead(rpm: Signal, duration_s: float) -> float:
    """Peak-to-peak deviation of the shaft's angle from that at its mean speed, in turns.

    Args:
        rpm: Speed at even steps over the duration, shape (readings,).
        duration_s: Length of the capture.
    """
    coarse = rpm[:: max(len(rpm) // 1024, 1)]
    return float(np.ptp(np.cumsum(coarse - coarse.mean()))) * duration_s / len(coarse) / 60


def resample_by_angle(samples: Signal, rpm: Signal) -> Signal:
    """Computed order tracking: resample a waveform at even steps of shaft angle.

    The result has as many samples, and is the recording as it would be at the mean speed.

    Args:
        samples: A waveform in any unit, shape (samples,).
        rpm: Speed above 0 at even steps from the first sample to the last, shape (readings,). Two readings will do.
    """
    length = fft.next_fast_len(len(samples), real=True)
    values = fft.rfft(samples.astype(np.float32, copy=False), length, norm="forward")
    return AngleResampler(len(samples), rpm, length)(values)


class AngleResampler:
    """Computed order tracking of any number of waveforms by one speed.

    It is a quadratic B-spline through the waveform at 1.5 times its rate. The spline's droop is undone in the
    spectrum beforehand. That leaves images of 0.8% at a quarter of the sample rate, and of 5% at 0.4 of it.
    """

    def __init__(self, count: int, rpm: Signal, length: int | None = None) -> None:
        """For `count` samples and an `rpm` as in `resample_by_angle`. `length` is that of their FFT, if padded."""
        length = length or count
        self._count, self._fine = count, LANES * fft.next_fast_len(int(_OVERSAMPLING * length / LANES), real=True)
        turned = np.cumsum(rpm, dtype=np.float64) - rpm / 2
        # The position is exact every few samples, and straight in between.
        knots = np.arange(0, count + _KNOT_SAMPLES, _KNOT_SAMPLES) * ((turned[-1] - turned[0]) / (count - 1))
        at = (count - 1) / (len(rpm) - 1) * np.interp(knots + turned[0], turned, np.arange(len(rpm)))
        at[-1] = 2 * at[-2] - at[-3]
        at *= self._fine / length
        self._pieces = [_positions(at[k : k + _KNOTS_IN_CACHE + 1]) for k in range(0, len(at) - 1, _KNOTS_IN_CACHE)]
        angles = np.arange(length // 2 + 1, dtype=np.float32) * np.float32(np.pi / self._fine) + np.float32(1e-9)
        self._gain = angles / np.sin(angles)
        self._gain *= np.square(self._gain)

    def __call__(self, values: NDArray[np.complex64]) -> Signal:
        """The resampled waveform, shape (count,), from its real FFT over its length, which is overwritten."""
        fine = fft.irfft(np.multiply(values, self._gain, out=values), self._fine, norm="forward")
        out, at = np.empty(sum(len(first) for first, _ in self._pieces), np.float32), 0
        for first, half in self._pieces:
            index = first.astype(np.intp)
            before, nearest, after = (fine[shift:].take(index, mode="clip") for shift in range(3))
            bend = np.float32(2) * half * half + np.float32(1 / 8)
            out[at : at + len(half)] = nearest + (bend - half) * (before - nearest) + (bend + half) * (after - nearest)
            at += len(half)
        return out[: self._count]


def _positions(knots: NDArray[np.float64]) -> tuple[NDArray[np.int32], Signal]:
    """For each position between the `knots`: the sample before the nearest, and half the way from that nearest."""
    whole = knots[:-1, None].astype(np.int32)
    steps = np.arange(_KNOT_SAMPLES, dtype=np.float32) / _KNOT_SAMPLES
    at = (knots[:-1, None] - whole).astype(np.float32) + np.diff(knots)[:, None].astype(np.float32) * steps
    nearest = np.rint(at)
    return (whole - 1 + nearest.astype(np.int32)).ravel(), ((at - nearest) / 2).ravel()


def pulse_times(tacho: Signal, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Times of a tachometer's rising edges in seconds, interpolated between samples.

    A Schmitt trigger at 40% and 60% of the swing keeps a noisy edge from counting twice.

    Args:
        tacho: The pulse waveform in any unit, shape (samples,).
        times_s: Time of each sample, shape (samples,).
    """
    low, high = float(tacho.min()), float(tacho.max())
    if not low < high < np.inf:
        return np.empty(0)
    upper = low + 0.6 * (high - low)
    is_high = tacho > upper
    decided = np.flatnonzero(is_high | (tacho < low + 0.4 * (high - low)))
    rises = decided[1:][is_high[decided[1:]] & ~is_high[decided[:-1]]]
    share = (upper - tacho[rises - 1]) / (tacho[rises] - tacho[rises - 1])
    return times_s[rises - 1] + share * (times_s[rises] - times_s[rises - 1])


def speed_from_pulses(
    pulses_s: NDArray[np.float64], times_s: NDArray[np.float64], pulses_per_turn: float, tick_s: float
) -> Signal:
    """Shaft speed in rpm from tachometer pulses.

    Args:
        pulses_s: Times of the pulses in rising order, shape (pulses,).
        times_s: When the speed is wanted, in rising order on the same clock, shape (readings,).
        pulses_per_turn: Pulses in one turn of the shaft.
        tick_s: The tacho's sampling interval: that much timing error makes short intervals look uneven.

    Returns:
        Shape (readings,). All NaN if the pulses are too few, too uneven, or stop short of either end.
    """
    unknown = np.full(len(times_s), np.nan)
    if len(pulses_s) < 3:
        return unknown
    intervals = np.diff(pulses_s)
    longer, shorter = np.maximum(intervals[1:], intervals[:-1]), np.minimum(intervals[1:], intervals[:-1])
    if (longer > _MAX_PULSE_JUMP * shorter + 2 * tick_s).any():
        return unknown
    before_s, after_s = pulses_s[0] - times_s[0], times_s[-1] - pulses_s[-1]
    if before_s > _MAX_END_INTERVALS * intervals[0] or after_s > _MAX_END_INTERVALS * intervals[-1]:
        return unknown
    # Whole turns only, so that an encoder's uneven teeth do not read as a speed ripple.
    stride = max(1, min(round(pulses_per_turn), len(intervals) // 8))
    marks = pulses_s[::stride]
    return np.interp(times_s, (marks[1:] + marks[:-1]) / 2, 60 * stride / pulses_per_turn / np.diff(marks))
