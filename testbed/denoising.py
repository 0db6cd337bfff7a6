"""A rival filter and a measure for the TCN paper's simulation."""

import numpy as np
from scipy import fft, signal

from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.methods.kurtogram import most_impulsive_band
from nacellewatch.simulation.tcn import ORDERS, RATE_HZ, RPM, TONES_HZ


def kurtogram_filter(samples: np.ndarray) -> np.ndarray:
    """Band-pass a waveform at RATE_HZ, shape (samples,), to the band with the highest spectral kurtosis."""
    band = most_impulsive_band(Spectrum.of(samples, RATE_HZ), 3 * ORDERS["inner"] * RPM / 60)
    frequency = fft.rfftfreq(len(samples), 1 / RATE_HZ)
    return fft.irfft(fft.rfft(samples) * ((band.low_hz <= frequency) & (frequency <= band.high_hz)), len(samples))


def interference_drop_db(before: np.ndarray, after: np.ndarray) -> float:
    """How far a filter lowers the tallest modulation line in the Hilbert envelope's spectrum.

    Args:
        before: The filter's input at RATE_HZ in any unit, shape (samples,).
        after: Its output, in the same shape and unit.
    """

    def line(samples: np.ndarray) -> float:
        envelope = np.abs(signal.hilbert(samples))
        spectrum = np.abs(fft.rfft((envelope - envelope.mean()) * np.hanning(len(samples))))
        return max(spectrum[round(hz * len(samples) / RATE_HZ)] for _, hz in TONES_HZ)

    return float(20 * np.log10(line(before) / line(after)))
