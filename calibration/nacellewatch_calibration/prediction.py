"""Two-sided linear prediction of a sample from those far before and after it: BATCN's far stage."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nacellewatch.dsp.types import Signal

Array = NDArray[np.float64]
_RIDGE = 1e-5
_FLOOR_BANDS = 32


def autocorrelation(captures: Sequence[Signal], longest_lag: int, whiten: bool = False) -> Array:
    """Mean autocorrelation at lags 0 to twice `longest_lag`, with 1 at lag 0. No capture counts more for being loud.

    Args:
        captures: Waveforms in any unit, each of shape (samples,).
        longest_lag: The farthest lag that a predictor will use, in samples.
        whiten: Divide by the noise floor first. A filter would otherwise spoil quiet bands to gain a little in loud
            ones.
    """
    total = np.zeros(2 * longest_lag + 1)
    for capture in captures:
        # Without a taper the capture's ends would smear each tone, and the filter could not null it.
        tapered = (capture - capture.mean(dtype=np.float64)) * np.hanning(len(capture))
        length = fft.next_fast_len(len(capture) + len(total), real=True)
        power = np.abs(fft.rfft(tapered, length)) ** 2
        products = fft.irfft(power / noise_floor(power) if whiten else power, length)[: len(total)]
        total += products * len(capture) / max(products[0], 1e-300)
    return total / max(total[0], 1e-300)


def fit_taps(correlation: Array, nearest: int, farthest: int) -> Array:
    """The symmetric Wiener predictor, from the normal equations with a small ridge.

    Args:
        correlation: Autocorrelation from lag 0, at least 2 * farthest + 1 values.
        nearest: First lag used, in samples.
        farthest: Last lag used, in samples.

    Returns:
        Shape (farthest + 1,). Entry k weighs the sum of the two samples at lag k.
    """
    lags = np.arange(nearest, farthest + 1)
    taps = np.zeros(farthest + 1)
    taps[lags] = np.linalg.solve(_gram(correlation, lags) + _RIDGE * np.eye(len(lags)), correlation[lags])
    return taps


def explained_share(taps: Array, correlation: Array) -> float:
    """The share of a waveform's power that a predictor removes (R²). Negative if it adds power.

    Args:
        taps: As from `fit_taps`, shape (farthest + 1,).
        correlation: The waveform's autocorrelation with 1 at lag 0, at least 2 * farthest + 1 values.
    """
    lags = np.flatnonzero(taps)
    weights = taps[lags]
    return float(4 * weights @ correlation[lags] - 2 * weights @ _gram(correlation, lags) @ weights)


def noise_floor(power: Array) -> Array:
    """The running median of a power spectrum, which lines hardly move.

    Args:
        power: In any unit, shape (bins,). The result has the same shape and unit.
    """
    width = max(len(power) // _FLOOR_BANDS, 1)
    medians = np.median(power[: len(power) // width * width].reshape(-1, width), axis=1) + 1e-10 * power.mean() + 1e-300
    return np.exp(np.interp(np.arange(len(power)) / width - 0.5, np.arange(len(medians)), np.log(medians)))


def _gram(correlation: Array, lags: NDArray[np.intp]) -> Array:
    return correlation[np.abs(lags[:, None] - lags)] + correlation[lags[:, None] + lags]
