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
from nacellewatch.dsp.quarters import LANES
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.floors import local_median
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain
from nacellewatch.monitors.drivetrain.order_spectrum import FLOOR_BINS, OrderSpectrum, mesh_family

_FINEST_LEVEL = 4
_KNOCK = 2.0  # An envelope's peak that is this many times the usual highest does not recur, and is blanked.
_TONAL = 1.5  # A band with this many times the power of its noise floor is also demodulated without whitening.
_FLOOR_BINS, _FLOOR_SHARE = 32, 0.1  # The floor is taken over so many bins, or this share of the order if that is more.
_FEW_LINES = 16  # For more, a running sum is quicker.
_LEAST_POWER = np.float32(1e-8)


def demodulate(orders: OrderSpectrum, train: Drivetrain, top_order: float, longest_s: float) -> "EnvelopeLines":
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


class EnvelopeLines:
    """Lines of any width in one sensor's envelope order spectra, against the noise floor around them."""

    def __init__(self, spectra: OrderSpectra, envelopes: Signal | None = None) -> None:
        """`envelopes` are the squared ones behind the whitened rows, shape (rows, time steps), if at hand."""
        self.step, self.shaft_hz, self.whitened = spectra.step, spectra.shaft_hz, spectra.whitened
        self._spectra, self.envelopes = spectra, envelopes
        self.power = np.square(spectra.depth)
        """Squared modulation index, shape (rows, bins). `remove` takes lines out of it."""
        self.power += _LEAST_POWER
        self.bins = self.power.shape[1]
        edges = [0]
        while edges[-1] + 2 * (width := max(_FLOOR_BINS, int(_FLOOR_SHARE * edges[-1]))) <= self.bins:
            edges.append(edges[-1] + width)
        widths = np.diff(edges, append=self.bins)
        # A few tall lines hardly move the mean logarithm. Euler's constant removes its bias.
        logs = np.add.reduceat(np.log(self.power), edges, axis=1) / widths.astype(np.float32)
        logs = np.hstack([logs[:, :1], logs, logs[:, -1:]])
        self._floors = np.exp((logs[:, :-2] + logs[:, 2:]) / 4 + logs[:, 1:-1] / 2 + np.float32(np.euler_gamma))
        self._edges, self._run = [*edges, self.bins], np.repeat(np.arange(len(edges), dtype=np.uint8), widths)
        self._sums: Signal | None = None

    @property
    def top_order(self) -> float:
        return (self.bins - 1) * self.step

    def floor(self, at: Any) -> Signal:
        """The noise's mean power in the bins `at`, shape (rows, *at.shape)."""
        return self._floors.take(self._run.take(at, mode="clip"), axis=1)

    def peaks(self, over_floor: float) -> Signal:
        """The tallest power in each bin, of the rows in which it is so many times the floor; else 0."""
        tallest, limits = np.zeros(self.bins, np.float32), over_floor * self._floors
        for run in np.flatnonzero((np.maximum.reduceat(self.power, self._edges[:-1], axis=1) > limits).any(axis=0)):
            bins = slice(self._edges[run], self._edges[run + 1])
            tallest[bins] = np.where(self.power[:, bins] > limits[:, run, None], self.power[:, bins], 0).max(axis=0)
        return tallest

    def measure(self, orders: Signal, share: float) -> tuple[Signal, Signal, Signal]:
        """The lines at `orders`, of any shape. Each is summed over `share` of its order to either side, or 3 bins.

        Returns:
            Their mean power over the floor and their modulation index, each of shape (rows, *orders.shape); and how
            many bins each spans. A line beyond the spectra is noise.
        """
        power, noise, count = self.sums(orders, share)
        return power / noise, excess_depth(power, noise), count

    def sums(self, orders: Signal, share: float) -> tuple[Signal, Signal, Signal]:
        """The power in those lines, that of the noise in as many bins, and how many these are."""
        centre = orders / self.step
        half = np.maximum(share * centre, 1.5)
        first, stop = (np.clip(np.rint(centre + 0.5 + side * half), 0, self.bins).astype(np.intp) for side in (-1, 1))
        count = np.maximum(stop - first, 1)
        if orders.size <= _FEW_LINES:
            each = [self.power[:, a:b].sum(axis=1) for a, b in zip(first.ravel(), stop.ravel(), strict=True)]
            power = np.stack(each, axis=1).reshape(-1, *orders.shape)
        else:
            if self._sums is None:
                self._sums = np.zeros((len(self.power), self.bins + 1))
                np.cumsum(self.power, axis=1, dtype=np.float64, out=self._sums[:, 1:])
            power = (self._sums.take(stop, axis=1) - self._sums.take(first, axis=1)).astype(np.float32)
        return power, self.floor(first + count // 2) * count.astype(np.float32), count

    def remove(self, orders: Signal, half_bins: Any, most: Signal | None = None) -> None:
        """Lower the lines at `orders` to the floor; with `most`, a power for each row, only the bins below it."""
        centres = orders / self.step
        first, stop = (np.clip(np.rint(centres + side * half_bins) + (side > 0), 0, self.bins) for side in (-1, 1))
        counts = (stop - first).astype(np.intp)
        at = np.repeat(first.astype(np.intp) - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        power = self.power.take(at, axis=1)
        lowered = np.minimum(power, self.floor(at))
        self.power[:, at] = lowered if most is None else np.where(power < most[:, None], lowered, power)
        self._sums = None

    def shed(self, rows: Iterable[int | None]) -> dict[int | None, OrderSpectra]:
        """Free all that only the searches need, but for these rows as they were; None is that with the tallest line."""
        spectra, kept = self._spectra, {}
        for row in rows:
            at = int(spectra.depth[:, 3:].max(axis=1, initial=0).argmax()) if row is None else row
            kept[row] = OrderSpectra(spectra.depth[at : at + 1].copy(), self.step, (spectra.bands[at],))
        del self._spectra
        self.envelopes, self._sums = None, None
        return kept
