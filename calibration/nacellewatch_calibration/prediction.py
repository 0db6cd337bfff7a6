"""Predicting a sample from samples far before and after it. The best such filter follows from the autocorrelation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nacellewatch.dsp.types import Signal

Values = NDArray[np.float64]
_RIDGE = 1e-5
_FLOOR_BANDS = 32


def autocorrelation(captures: Sequence[Signal], longest_lag: int, whiten: bool = False) -> Values:
    """Up to twice `longest_lag`, with 1 at lag 0. Each capture counts alike, however loud.

    With `whiten`, so does the noise in each band. A filter would otherwise spoil quiet bands to gain a little in loud.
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


def fit_taps(correlation: Values, nearest: int, farthest: int) -> Values:
    """Least-squares weights, by lag from 0 to `farthest`, for the sum of the two samples at that lag."""
    lags = np.arange(nearest, farthest + 1)
    taps = np.zeros(farthest + 1)
    taps[lags] = np.linalg.solve(_gram(correlation, lags) + _RIDGE * np.eye(len(lags)), correlation[lags])
    return taps


def explained_share(taps: Values, correlation: Values) -> float:
    """How much of the power of a waveform with this autocorrelation the taps predict. Negative if they add to it."""
    lags = np.flatnonzero(taps)
    weights = taps[lags]
    return float(4 * weights @ correlation[lags] - 2 * weights @ _gram(correlation, lags) @ weights)


def noise_floor(power: Values) -> Values:
    """The running median of a power spectrum, which lines hardly move."""
    width = max(len(power) // _FLOOR_BANDS, 1)
    medians = np.median(power[: len(power) // width * width].reshape(-1, width), axis=1) + 1e-10 * power.mean() + 1e-300
    return np.exp(np.interp(np.arange(len(power)) / width - 0.5, np.arange(len(medians)), np.log(medians)))


def _gram(correlation: Values, lags: NDArray[np.intp]) -> Values:
    return correlation[np.abs(lags[:, None] - lags)] + correlation[lags[:, None] + lags]
