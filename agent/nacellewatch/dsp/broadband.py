"""Vibration levels within a band."""

import numpy as np
from scipy import fft

from nacellewatch.dsp.types import Band, Signal


def band_mean_square(acceleration: Signal, rate_hz: float, band: Band, as_velocity: bool = False) -> float:
    """Mean square within a band, from a Hann-windowed periodogram.

    Args:
        acceleration: A waveform in any unit, shape (samples,).
        rate_hz: Sample rate.
        band: Both edges count as inside; 0 Hz never does.
        as_velocity: Integrate once first.

    Returns:
        In the square of the samples' unit or, as velocity, of that unit times seconds.
    """
    window = np.hanning(len(acceleration) + 1)[:-1].astype(np.float32)
    lines = fft.rfft((acceleration - acceleration.mean()) * window, norm="forward")
    bin_hz = rate_hz / len(acceleration)
    first, stop = max(int(np.ceil(band.low_hz / bin_hz - 1e-9)), 1), int(band.high_hz / bin_hz + 1e-9) + 1
    power = np.square(np.abs(lines[first:stop]), dtype=np.float64)
    if as_velocity:
        power /= np.square(2 * np.pi * bin_hz * np.arange(first, first + len(power)))
    return 2 * float(power.sum()) / float(np.mean(np.square(window)))
