"""Scalar descriptions of a waveform, all taken about its mean."""

import numpy as np

from nacellewatch.dsp.types import Signal


def standardise(samples: Signal) -> tuple[Signal, float]:
    """Z-score: the samples as float32 with mean 0 and RMS 1, and the RMS in their unit.

    Everything downstream works on this, so neither scale nor offset can change a verdict or overflow float32.

    Args:
        samples: A waveform in any unit, shape (samples,).
    """
    centred = samples - samples.dtype.type(samples.mean(dtype=np.float64))
    peak = max(centred.max(), -centred.min())
    if peak == 0:
        return centred.astype(np.float32), 0.0
    centred /= peak
    scaled = centred.astype(np.float32, copy=False)
    spread = np.sqrt(np.dot(scaled, scaled) / len(scaled))
    scaled /= spread
    return scaled, float(peak) * float(spread)


def rms(samples: Signal) -> float:
    """Root mean square about the mean, in the samples' unit.

    Args:
        samples: A waveform in any unit, shape (samples,).
    """
    return float(samples.std(dtype=np.float64))


def kurtosis(samples: Signal) -> float:
    """Kurtosis, the fourth moment over the squared second: 3 for Gaussian noise, more with impacts, 0 for a constant.

    Args:
        samples: A waveform in any unit, shape (samples,).
    """
    power = np.square(samples - samples.mean())
    mean = float(power.mean())
    return float(np.dot(power, power)) / len(power) / mean**2 if mean else 0.0


def crest_factor(samples: Signal) -> float:
    """Crest factor, the largest excursion from the mean over the RMS; 0 for a constant.

    Args:
        samples: A waveform in any unit, shape (samples,).
    """
    mean, spread = samples.mean(), samples.std()
    return float(max(samples.max() - mean, mean - samples.min()) / spread) if spread else 0.0
