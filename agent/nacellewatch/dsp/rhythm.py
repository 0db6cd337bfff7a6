"""Whether a waveform holds regular impacts, at a rate that is not known."""

import numpy as np

from nacellewatch.dsp import fft
from nacellewatch.dsp.features import kurtosis, standardise
from nacellewatch.dsp.types import Signal

_IMPULSIVE = 3.5  # Kurtosis. Gaussian noise gives 3, and tones less.
_ENVELOPE_HZ = 1500.0
_LEAST_HZ = 3.0  # Slower knocks may be a yaw drive's or a brake's.
# In noise a bin passes this many times the median of its neighbours with a chance of 2 ** -30.
_LINE_OVER_MEDIAN = 30.0
_LEAST_DEPTH = 0.2
_FLOOR_BINS = 64
_LEAST_LINES = 3


def has_regular_impacts(samples: Signal, rate_hz: float) -> bool:
    """It is impulsive, and the spectrum of its squared envelope has at least three deep lines.

    Args:
        samples: (n,), in any unit.
        rate_hz: Samples a second.
    """
    if len(samples) < 4 * _FLOOR_BINS or not np.isfinite(samples).all():
        return False
    sharp = standardise(np.diff(samples))[0]  # The difference weakens the low tones of shafts and meshes.
    if kurtosis(sharp) < _IMPULSIVE:
        return False
    bin_hz, window = rate_hz / len(sharp), np.hanning(len(sharp)).astype(np.float32)
    lines = np.abs(fft.rfft((np.square(sharp) - 1) * window)) * (2 / window.sum())
    lines = lines[int(_LEAST_HZ / bin_hz) + 2 : int(min(_ENVELOPE_HZ, rate_hz / 4) / bin_hz)]
    groups = lines[: len(lines) // _FLOOR_BINS * _FLOOR_BINS].reshape(-1, _FLOOR_BINS)
    tallest, floor = groups.max(axis=1), np.median(groups, axis=1)
    deep = (tallest > _LEAST_DEPTH) & (tallest**2 > _LINE_OVER_MEDIAN * floor**2)
    return int(deep.sum()) >= _LEAST_LINES
