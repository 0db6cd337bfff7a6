"""Discrete/random separation (Antoni and Randall): one linear filter predicts the tones from a delayed copy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Signal

MIN_SEGMENTS = 8  # The fewest half-overlapping segments that the filter is estimated from.
_BATCH_SAMPLES = 1 << 18


def min_samples(length: int, gap: int) -> int:
    """The shortest waveform that `drs` takes with this segment `length` and `gap`, all in samples."""
    return 2 * (length + gap) + MIN_SEGMENTS * length // 2


def drs(samples: Signal, length: int, gap: int) -> Signal:
    """Discrete/random separation: the part of a waveform that cannot be predicted from its past.

    Args:
        samples: A waveform in any unit, shape (samples,).
        length: Samples in a segment. Longer segments resolve closer tones.
        gap: Samples left out between those used and the one predicted.

    Returns:
        The residual, in the shape and unit of `samples`.
    """
    if len(samples) < min_samples(length, gap):
        raise ValueError(f"DRS needs {min_samples(length, gap)} samples, not {len(samples)}")
    taps = _predictor(samples, length, length + gap)
    reach = gap + len(taps)
    residual = samples.copy()
    residual[reach:] -= _convolve_valid(samples[: len(samples) - gap - 1], taps)
    # The first samples have no past. A tone reads the same backwards, so they are predicted from their future.
    residual[:reach] -= _convolve_valid(samples[gap + 1 : 2 * reach][::-1], taps)[::-1]
    return residual


def _predictor(samples: Signal, length: int, delay: int) -> Signal:
    """The H1 estimate, cross spectrum over power spectrum, of the filter from a delayed waveform to the waveform.

    `length` and `delay` are in samples. The taps are for the lags from delay - length + 1 to delay + length - 1.
    """
    window = np.hanning(length).astype(np.float32)
    hop = max(length // 2, 1)
    earlier, later = (sliding_window_view(part, length)[::hop] for part in (samples[:-delay], samples[delay:]))
    cross, power = np.zeros(length + 1, np.complex128), np.zeros(length + 1)
    batch = max(_BATCH_SAMPLES // length, 1)
    for first in range(0, len(earlier), batch):
        x, y = (fft.rfft(part[first : first + batch] * window, 2 * length) for part in (earlier, later))
        cross += (y * x.conj()).sum(axis=0)
        power += np.square(np.abs(x)).sum(axis=0)
    response = fft.irfft(cross / np.maximum(power, power.max() * 1e-12 + 1e-300))
    return np.roll(response, length - 1)[:-1].astype(np.float32)


def _convolve_valid(samples: Signal, taps: Signal) -> Signal:
    """FFT convolution of two vectors, with only the outputs for which every tap has a sample."""
    size = fft.next_fast_len(len(samples), real=True)
    return fft.irfft(fft.rfft(samples, size) * fft.rfft(taps, size), size)[len(taps) - 1 : len(samples)]
