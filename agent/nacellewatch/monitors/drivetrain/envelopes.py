"""One sensor's envelope order spectra, computed once for all parts."""

import numpy as np

from nacellewatch.dsp.envelope import (
    OrderSpectra,
    Spectrum,
    band_level,
    modulation_depths,
    narrowest_band_hz,
    squared_envelopes,
    whiten,
)
from nacellewatch.dsp.quarters import LANES
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.envelope_lines import EnvelopeLines
from nacellewatch.monitors.drivetrain.floors import local_median
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain
from nacellewatch.monitors.drivetrain.order_spectrum import FLOOR_BINS, OrderSpectrum, mesh_family

_FINEST_LEVEL = 4
_KNOCK = 2.0  # An envelope's peak that is this many times the usual highest does not recur, and is blanked.
_TONAL = 1.5  # A band with this many times the power of its noise floor is also demodulated without whitening.


def demodulate(orders: OrderSpectrum, train: Drivetrain, top_order: float, longest_s: float) -> EnvelopeLines:
    """Envelope order spectra of overlapping bands, pre-whitened; and of those that hold a row of tones, raw too.

    Impacts that keep exact time are such a row, and pre-whitening would flatten them. The raw bands lack the meshes.

    Args:
        orders: Of the order-tracked waveform.
        train: The kinematics.
        top_order: The highest order wanted.
        longest_s: The longest time between two impacts of any part that is judged.
    """
    spectrum, shaft_hz = orders.spectrum, orders.shaft_hz
    narrowest_hz = narrowest_band_hz(spectrum.top_hz, 0.7 * top_order * shaft_hz)
    bands = band_level(spectrum.top_hz, int(np.clip(np.log2(spectrum.top_hz / narrowest_hz) + 1e-9, 0, _FINEST_LEVEL)))
    stretches = max(int(1 / (spectrum.bin_hz * longest_s)), 1)
    top_hz = min(top_order * shaft_hz, spectrum.top_hz)

    level = _levelled(orders, train, narrowest_hz)
    parts = (level.values[int(band.low_hz / level.bin_hz) : int(band.high_hz / level.bin_hz)] for band in bands)
    tonal = [band for band, part in zip(bands, parts, strict=True) if np.vdot(part, part).real > _TONAL * len(part)]
    raw = [_without_knocks(squared_envelopes(level, tonal, top_hz), stretches)] if tonal else []
    del level
    white = _without_knocks(squared_envelopes(whiten(spectrum), bands, top_hz), stretches)
    batches = [*raw, *(white[first : first + LANES] for first in range(0, len(white), LANES))]
    depth = np.vstack([modulation_depths(rows, int(top_hz / spectrum.bin_hz)) for rows in batches])
    return EnvelopeLines(OrderSpectra(depth, orders.step, (*tonal, *bands), len(bands), shaft_hz), white)


def _levelled(orders: OrderSpectrum, train: Drivetrain, band_hz: float) -> Spectrum:
    """Without the meshes, and over a floor that is wider than the spacing of any row of tones, which would lift it."""
    values, bin_hz = orders.spectrum.values, orders.spectrum.bin_hz
    wide = local_median(orders.floors, max(int(band_hz / 2 / bin_hz / FLOOR_BINS), 1))
    level = values * np.repeat(1 / np.sqrt(wide), FLOOR_BINS)[: len(values)]
    meshes = np.rint(mesh_family(train.meshes, 3) / orders.step)
    level.put((meshes[meshes < len(level), None] + np.arange(-3, 4)).astype(np.intp), 0, mode="clip")
    return Spectrum(level, bin_hz)


def _without_knocks(envelopes: Signal, stretches: int) -> Signal:
    """Blank what stands far above the peak of most of the `stretches`: a defect strikes in each of them."""
    length = envelopes.shape[1] // stretches
    peaks = envelopes[:, : length * stretches].reshape(len(envelopes), stretches, length).max(axis=2)
    for row, usual, highest in zip(
        envelopes,
        np.sort(peaks, axis=1)[:, [(stretches - 1) // 2, stretches // 2]].mean(axis=1),
        peaks.max(axis=1),
        strict=True,
    ):
        if highest > _KNOCK * usual:
            at = np.flatnonzero(row > _KNOCK * usual)
            row[np.clip(at[:, None] + np.arange(-4, 9), 0, len(row) - 1)] = np.median(row[::16])
    return envelopes
