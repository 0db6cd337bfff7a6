"""Order tracking: from speed or tacho pulses to samples at even steps of shaft angle."""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

_MAX_PULSE_JUMP = 1.4  # A missed pulse doubles an interval; no shaft changes its speed that fast.


def resample_by_angle(samples: Signal, rpm: Signal) -> Signal:
    """As many samples, at even steps of angle: the recording as it would be at the mean speed."""
    turned = np.cumsum(rpm, dtype=np.float64)
    position = np.interp(np.linspace(turned[0], turned[-1], len(samples)), turned, np.arange(len(samples)))
    # Cubic interpolation alone would weaken high frequencies by an amount that varies with the speed, which is a
    # modulation. At twice the rate it is flat enough.
    from scipy import fft

    length = fft.next_fast_len(len(samples), real=True)
    doubled = np.pad(fft.irfft(fft.rfft(samples, length), 2 * length) * 2, (1, 2), "edge")
    position *= 2
    index = position.astype(np.intp)
    t = (position - index).astype(np.float32)
    a, b, c, d = (doubled[shift:].take(index) for shift in range(4))
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


def pulse_times(tacho: Signal, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """When the tacho rises through the middle of its swing. Hysteresis keeps a noisy edge from counting twice."""
    low, high = float(tacho.min()), float(tacho.max())
    if not low < high < np.inf:
        return np.empty(0)
    upper = low + 0.6 * (high - low)
    is_high = tacho > upper
    decided = np.flatnonzero(is_high | (tacho < low + 0.4 * (high - low)))
    rises = decided[1:][is_high[decided[1:]] & ~is_high[decided[:-1]]]
    share = (upper - tacho[rises - 1]) / (tacho[rises] - tacho[rises - 1])
    return times_s[rises - 1] + share * (times_s[rises] - times_s[rises - 1])


def speed_from_pulses(pulses_s: NDArray[np.float64], times_s: NDArray[np.float64], pulses_per_turn: float) -> Signal:
    """Speed in rpm at `times_s`. All NaN if the pulses are too few, too uneven, or stop short of either end."""
    unknown = np.full(len(times_s), np.nan)
    if len(pulses_s) < 3:
        return unknown
    intervals = np.diff(pulses_s)
    # One sample of timing error makes short intervals look uneven.
    slack = 2 * (times_s[-1] - times_s[0]) / len(times_s)
    longer, shorter = np.maximum(intervals[1:], intervals[:-1]), np.minimum(intervals[1:], intervals[:-1])
    if (longer > _MAX_PULSE_JUMP * shorter + slack).any():
        return unknown
    if pulses_s[0] - times_s[0] > 2 * intervals[0] or times_s[-1] - pulses_s[-1] > 2 * intervals[-1]:
        return unknown
    # Whole turns only, so that an encoder's uneven teeth do not read as a speed ripple.
    stride = max(1, min(round(pulses_per_turn), len(intervals) // 8))
    marks = pulses_s[::stride]
    return np.interp(times_s, (marks[1:] + marks[:-1]) / 2, 60 * stride / pulses_per_turn / np.diff(marks))
