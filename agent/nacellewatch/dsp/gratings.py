"""Matching an interrogator's peaks to fibre Bragg gratings by wavelength. By position, a lost peak shifts the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Peaks(NamedTuple):
    """The peaks of consecutive scans. Each array has the shape (peaks,)."""

    scan_count: int
    scans: NDArray[np.intp]
    fibres: NDArray[np.intp]
    wavelengths_nm: NDArray[np.float64]


def assign_peaks(peaks: Peaks, windows: Sequence[tuple[int, float, float]]) -> NDArray[np.float64]:
    """Each grating's wavelength in nm, shape (gratings, scans); NaN unless its window holds just one peak.

    Args:
        peaks: What the interrogator found.
        windows: For each grating its fibre, and its shortest and longest wavelength in nm.
    """
    rows = np.full((len(windows), peaks.scan_count), np.nan)
    for row, (fibre, low_nm, high_nm) in zip(rows, windows, strict=True):
        inside = (peaks.fibres == fibre) & (peaks.wavelengths_nm >= low_nm) & (peaks.wavelengths_nm < high_nm)
        row[peaks.scans[inside]] = peaks.wavelengths_nm[inside]
        row[np.bincount(peaks.scans[inside], minlength=peaks.scan_count) > 1] = np.nan
    return rows
