"""Fibre Bragg gratings: from wavelength to strain."""

import numpy as np

from nacellewatch.dsp.types import Signal

# Interrogators work near 850 nm or in the telecom bands.
_BANDS_NM = ((780.0, 900.0), (1250.0, 1680.0))
BREAKING_MICROSTRAIN = 15_000.0
"""Neither a blade nor the fibre survives this much, so a reading beyond it is not a strain."""


def microstrain(wavelength_nm: Signal, reference_nm: Signal | float, gauge_factor: float) -> Signal:
    """Strain relative to the state in which the grating reflected `reference_nm`."""
    # The difference first: it is exact, where a float32 ratio near 1 would be rounded to 0.15 microstrain.
    return (wavelength_nm - reference_nm) * (1e6 / (gauge_factor * reference_nm))


def could_be_wavelength(value: Signal | np.floating) -> np.ndarray:
    return np.logical_or.reduce([(value >= low) & (value <= high) for low, high in _BANDS_NM])
