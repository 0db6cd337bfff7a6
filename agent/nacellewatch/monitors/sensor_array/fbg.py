"""Fibre Bragg gratings: from wavelength to strain."""

import numpy as np

from nacellewatch.dsp.types import Signal

# Interrogators work near 850 nm or in the telecom bands.
_BANDS_NM = ((780.0, 900.0), (1250.0, 1680.0))
BREAKING_MICROSTRAIN = 15_000.0
"""Neither a blade nor the fibre survives this much, so a reading beyond it is not a strain."""


def microstrain(wavelength_nm: Signal, reference_nm: Signal | float, gauge_factor: float) -> Signal:
    """Strain from the shift of a Bragg wavelength, in microstrain.

    Args:
        wavelength_nm: Peak wavelengths, of any shape.
        reference_nm: The wavelength at zero strain: one value, or one a column.
        gauge_factor: Relative change of wavelength per unit of strain.
    """
    # The difference first: it is exact, where a float32 ratio near 1 would be rounded to 0.15 microstrain.
    return (wavelength_nm - reference_nm) * (1e6 / (gauge_factor * reference_nm))


def could_be_wavelength(value: Signal | np.floating) -> np.ndarray:
    """Whether a reading lies in a band that interrogators use.

    Args:
        value: In nm if it is a wavelength, of any shape.
    """
    return np.logical_or.reduce([(value >= low) & (value <= high) for low, high in _BANDS_NM])
