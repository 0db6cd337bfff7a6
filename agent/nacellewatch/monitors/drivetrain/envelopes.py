"""One sensor's envelope order spectra, computed once for all parts, and the lines in them."""

from collections.abc import Iterable
from typing import Any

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
from nacellewatch.dsp.lines import excess_depth
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.fixed_tones import local_median
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain

_FINEST_LEVEL = 4
_KNOCK = 2.0  # An envelope's peak that is this many times the usual highest does not recur, and is blanked.
_TONAL = 1.5  # A band with this many times the power of its noise floor is also demodulated without whitening.
_FLOOR_BINS, _FLOOR_SHARE = 32, 0.1  # The floor is taken over so many bins, or this share of the order if that is more.
_STRIDE = 64
_LEAST_POWER = np.float32(1e-8)


def mesh_family(train: Drivetrain, top_order: float, sidebands: int) -> Signal:
    """The rising orders at which a sound gearbox sounds: all mesh harmonics, each with so many sidebands a side."""
    steps, orders = np.arange(-sidebands, sidebands + 1), [np.empty(0)]
    for mesh in train.meshes:
        harmonics = mesh.order * np.arange(1, min(top_order / mesh.order + 2, 64))
        for spacing in mesh.sidebands:
            centres = spacing * np.rint(harmonics / spacing) if mesh.planets else harmonics
            orders += [harmonics, (centres[:, None] + spacing * steps).ravel()]
    return np.sort(np.concatenate(orders))


def demodulate(
    spectrum: Spectrum, floor: Signal, train: Drivetrain, shaft_hz: float, top_order: float, longest_s: float
) -> "EnvelopeLines":
    """Envelope order spectra of overlapping bands, pre-whitened; and of those that hold a row of tones, raw too.

    Impacts that keep exact time are such a row, and pre-whitening would flatten them. The raw bands lack the meshes.

    Args:
        spectrum: Of the order-tracked waveform.
        floor: Its noise's mean power a bin, shape (bins,).
        train: The kinematics.
        shaft_hz: The speed shaft's mean speed.
        top_order: The highest order wanted.
        longest_s: The longest time between two impacts of any part that is judged.
    """
    narrowest_hz = narrowest_band_hz(spectrum.top_hz, 0.7 * top_order * shaft_hz)
    bands = band_level(spectrum.top_hz, int(np.clip(np.log2(spectrum.top_hz / narrowest_hz) + 1e-9, 0, _FINEST_LEVEL)))
    stretches = max(int(1 / (spectrum.bin_hz * longest_s)), 1)

    top_hz = min(top_order * shaft_hz, spectrum.top_hz)
    white = _without_knocks(squared_envelopes(whiten(spectrum), bands, top_hz), stretches)
    # Over a floor that is wider than the spacing of any row of tones, so that such a row does not lift it.
    wide = local_median(floor[::_STRIDE], max(int(narrowest_hz / 2 / spectrum.bin_hz / _STRIDE), 1))
    level: Any = spectrum.values * np.repeat(1 / np.sqrt(wide), _STRIDE)[: len(floor)]
    meshes = mesh_family(train, spectrum.top_hz / shaft_hz, 3) * shaft_hz / spectrum.bin_hz
    level[np.clip(np.rint(meshes)[:, None] + np.arange(-3, 4), 0, len(level) - 1).astype(np.intp)] = 0
    parts = (level[int(band.low_hz / spectrum.bin_hz) : int(band.high_hz / spectrum.bin_hz)] for band in bands)
    tonal = [band for band, part in zip(bands, parts, strict=True) if np.vdot(part, part).real > _TONAL * len(part)]
    raw = (
        [_without_knocks(squared_envelopes(Spectrum(level, spectrum.bin_hz), tonal, top_hz), stretches)]
        if tonal
        else []
    )
    depth = np.vstack([modulation_depths(rows, int(top_hz / spectrum.bin_hz)) for rows in (*raw, white)])
    return EnvelopeLines(OrderSpectra(depth, spectrum.bin_hz / shaft_hz, (*tonal, *bands), len(bands), shaft_hz), white)


def _without_knocks(envelopes: Signal, stretches: int) -> Signal:
    """Blank what stands far above the peak of most of the `stretches`: a defect strikes in each of them."""
    length = envelopes.shape[1] // stretches
    peaks = envelopes[:, : length * stretches].reshape(len(envelopes), stretches, length).max(axis=2)
    for row, usual, highest in zip(envelopes, np.median(peaks, axis=1), peaks.max(axis=1), strict=True):
        if highest > _KNOCK * usual:
            at = np.flatnonzero(row > _KNOCK * usual)
            row[np.clip(at[:, None] + np.arange(-4, 9), 0, len(row) - 1)] = np.median(row[::16])
    return envelopes


class EnvelopeLines:
    """Lines of any width in one sensor's envelope order spectra, against the noise floor around them."""

    def __init__(self, spectra: OrderSpectra, envelopes: Signal | None = None) -> None:
        """`envelopes` are the squared envelopes behind the whitened rows, shape (rows, time steps), if at hand."""
        self.spectra, self.step, self.envelopes = spectra, spectra.step, envelopes
        self.power = np.square(spectra.depth) + _LEAST_POWER
        """Squared modulation index, shape (rows, bins). `remove` takes lines out of it."""
        rows, self.bins = self.power.shape
        self.whitened = np.arange(rows) >= rows - spectra.whitened_rows
        edges = [0]
        while edges[-1] + 2 * (width := max(_FLOOR_BINS, int(_FLOOR_SHARE * edges[-1]))) <= self.bins:
            edges.append(edges[-1] + width)
        widths = np.diff(edges, append=self.bins)
        # A few tall lines hardly move the mean logarithm. Euler's constant removes its bias.
        logs = np.add.reduceat(np.log(self.power), edges, axis=1) / widths.astype(np.float32)
        logs = np.pad(logs, ((0, 0), (1, 1)), "edge")
        floors = np.exp((logs[:, :-2] + logs[:, 2:]) / 4 + logs[:, 1:-1] / 2 + np.float32(np.euler_gamma))
        self.floor = np.repeat(floors, widths, axis=1)
        self._sums: Signal | None = None

    @property
    def top_order(self) -> float:
        return (self.bins - 1) * self.step

    def measure(self, orders: Signal, share: float) -> tuple[Signal, Signal, Signal]:
        """The lines at `orders`, of any shape. Each is summed over `share` of its order to either side, or 3 bins.

        Returns:
            Their mean power over the floor and their modulation index, each of shape (rows, *orders.shape); and how
            many bins each spans. A line beyond the spectra is noise.
        """
        if self._sums is None:
            self._sums = np.zeros((len(self.power), self.bins + 1))
            np.cumsum(self.power, axis=1, dtype=np.float64, out=self._sums[:, 1:])
        centre = orders / self.step
        half = np.maximum(share * centre, 1.5)
        first, stop = (np.clip(np.rint(centre + 0.5 + side * half), 0, self.bins).astype(np.intp) for side in (-1, 1))
        count = np.maximum(stop - first, 1)
        power = (self._sums.take(stop, axis=1) - self._sums.take(first, axis=1)).astype(np.float32)
        noise = self.floor.take(np.minimum(first + count // 2, self.bins - 1), axis=1) * count.astype(np.float32)
        return power / noise, excess_depth(power, noise), count

    def remove(self, orders: Signal, half_bins: Any, rows: Iterable[int], most: Signal | None = None) -> None:
        """Lower the lines at `orders` to the floor; with `most`, a power for each row, only the bins below it."""
        centres = orders / self.step
        marks = np.zeros(self.bins + 1, np.int32)
        np.add.at(marks, np.clip(np.rint(centres - half_bins), 0, self.bins).astype(np.intp), 1)
        np.add.at(marks, np.clip(np.rint(centres + half_bins) + 1, 0, self.bins).astype(np.intp), -1)
        at = np.flatnonzero(np.cumsum(marks[:-1]))
        for row in rows:
            own = at if most is None else at[self.power[row, at] < most[row]]
            self.power[row, own] = np.minimum(self.power[row, own], self.floor[row, own])
        self._sums = None
