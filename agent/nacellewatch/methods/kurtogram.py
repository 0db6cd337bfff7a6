"""The kurtogram: spectral kurtosis over a dyadic grid of bands, to choose one for demodulation."""

from itertools import groupby

import numpy as np

from nacellewatch.dsp.envelope import Spectrum, band_grid, squared_envelopes
from nacellewatch.dsp.types import Band


def kurtogram(spectrum: Spectrum, min_width_hz: float) -> dict[Band, float]:
    """Spectral kurtosis of each band of a dyadic grid: 0 for Gaussian noise, -1 for a tone.

    Args:
        spectrum: Real FFT of one capture, in any unit.
        min_width_hz: Least width of a band.
    """
    values: dict[Band, float] = {}
    for _, group in groupby(band_grid(spectrum.top_hz, min_width_hz, 7), key=lambda band: round(band.width_hz, 6)):
        bands = list(group)
        power = squared_envelopes(spectrum, bands, 0)
        # The FFT joins the waveform's ends; the step there would pass for an impact.
        power = power[:, power.shape[1] // 50 : -(power.shape[1] // 50) or None]
        power /= np.maximum(power.mean(axis=1, keepdims=True), np.float32(1e-30))
        values.update(zip(bands, (np.square(power).mean(axis=1) - 2).tolist(), strict=True))
    return values


def most_impulsive_band(spectrum: Spectrum, min_width_hz: float) -> Band:
    """The band with the highest spectral kurtosis.

    Args:
        spectrum: Real FFT of one capture, in any unit.
        min_width_hz: Least width of a band.
    """
    values = kurtogram(spectrum, min_width_hz)
    return max(values, key=values.__getitem__)
