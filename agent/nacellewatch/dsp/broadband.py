"""Vibration levels within a band."""

import numpy as np

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Band, Signal

_LOBE_BINS = 2
_EDGE_BINS = 0.1  # So that noise does not move a tone that lies on an edge out of the band.
_HANN_MEAN_SQUARE = 3 / 8


def band_mean_square(acceleration: Signal, rate_hz: float, band: Band, as_velocity: bool = False) -> float:
    """Mean square within a band, from a Hann-windowed periodogram with frequency reassignment.

    The window spreads a tone over four bins. Each bin counts at the frequency of what it holds rather than at its
    own, so a tone near an edge is wholly in or out, and is integrated at its true frequency.

    Args:
        acceleration: A waveform in any unit, shape (samples,).
        rate_hz: Sample rate.
        band: Both edges count as inside; 0 Hz never does.
        as_velocity: Integrate once first.

    Returns:
        In the square of the samples' unit or, as velocity, of that unit times seconds.
    """
    lines = fft.rfft(acceleration - acceleration.mean(), norm="forward")
    bin_hz = rate_hz / len(acceleration)
    low, high = band.low_hz / bin_hz, band.high_hz / bin_hz
    bins = np.arange(max(int(low) - _LOBE_BINS, 1), min(int(high) + _LOBE_BINS + 1, len(lines) - 1))
    below, above = lines[bins - 1], lines[bins + 1]
    windowed = (lines[bins] / 2 - (below + above) / 4).astype(np.complex128)
    power = np.square(np.abs(windowed))
    offsets = ((below - above) * windowed.conj()).real / (4 * power + 1e-300)
    held = bins + np.clip(offsets, -_LOBE_BINS, _LOBE_BINS)
    inside = (held >= max(low - _EDGE_BINS, 0.5)) & (held <= high + _EDGE_BINS)
    power = power[inside] / np.square(2 * np.pi * bin_hz * held[inside]) if as_velocity else power[inside]
    return 2 * float(power.sum()) / _HANN_MEAN_SQUARE
