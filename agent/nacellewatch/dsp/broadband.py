"""Vibration levels within a band."""

import numpy as np
from scipy import fft

from nacellewatch.dsp.types import Band, Signal


def band_mean_square(acceleration: Signal, rate_hz: float, band: Band, as_velocity: bool = False) -> float:
    """The mean square within `band`, in the square of the samples' unit, or of that unit times seconds."""
    window = np.hanning(len(acceleration) + 1)[:-1].astype(np.float32)
    lines = fft.rfft((acceleration - acceleration.mean()) * window, norm="forward")
    bin_hz = rate_hz / len(acceleration)
    first, stop = max(int(np.ceil(band.low_hz / bin_hz - 1e-9)), 1), int(band.high_hz / bin_hz + 1e-9) + 1
    power = np.square(np.abs(lines[first:stop]), dtype=np.float64)
    if as_velocity:
        power /= np.square(2 * np.pi * bin_hz * np.arange(first, first + len(power)))
    return 2 * float(power.sum()) / float(np.mean(np.square(window)))
