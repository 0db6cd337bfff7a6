"""Lines of any width in one sensor's envelope order spectra, against the noise floor around them."""

from copy import copy
from typing import Any

import numpy as np

from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.lines import excess_depth
from nacellewatch.dsp.types import Signal

_FLOOR_BINS, _FLOOR_SHARE = 32, 0.1  # The floor is taken over so many bins, or this share of the order if that is more.
_LEAST_POWER = np.float32(1e-8)
_FEW_LINES = 16  # For more, running sums are quicker.
_SUMMED_BINS = 16
_BEFORE = np.triu(np.ones((_SUMMED_BINS, _SUMMED_BINS), np.float32), 1)


class EnvelopeLines:
    def __init__(self, spectra: OrderSpectra, envelopes: Signal | None = None) -> None:
        """`envelopes` are the squared ones behind the whitened rows, shape (rows, time steps), if at hand."""
        self.step, self.shaft_hz, self.whitened = spectra.step, spectra.shaft_hz, spectra.whitened
        self.spectra, self.envelopes = spectra, envelopes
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
        self._sums: tuple[Signal, Signal] | None = None
        self._rows: dict[int, EnvelopeLines] = {}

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
            power = np.maximum((self._sums_before(stop) - self._sums_before(first)).astype(np.float32), 0)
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
        self._sums, self._rows = None, {}

    def row(self, row: int) -> "EnvelopeLines":
        """One row alone, as it is now. It holds on to nothing of the others."""
        if row not in self._rows:
            one, at = copy(self), slice(row, row + 1)
            one.power, one._floors, one.whitened = self.power[at].copy(), self._floors[at], self.whitened[at]
            one.spectra = OrderSpectra(self.spectra.depth[at].copy(), self.step, self.spectra.bands[at])
            one.envelopes, one._sums, one._rows = None, None, {}
            self._rows[row] = one
        return self._rows[row]

    def _sums_before(self, at: Any) -> Signal:
        """The power in all bins before `at`, shape (rows, *at.shape), in two levels: one running sum is slow."""
        if self._sums is None:
            runs = np.zeros((len(self.power), self.bins // _SUMMED_BINS + 1, _SUMMED_BINS), np.float32)
            runs.reshape(len(runs), -1)[:, : self.bins] = self.power
            within, coarse = (runs.reshape(-1, _SUMMED_BINS) @ _BEFORE).reshape(runs.shape), np.zeros(runs.shape[:2])
            np.cumsum(within[:, :-1, -1] + runs[:, :-1, -1], axis=1, dtype=np.float64, out=coarse[:, 1:])
            self._sums = coarse, within.reshape(len(runs), -1)
        return self._sums[0].take(at // _SUMMED_BINS, axis=1) + self._sums[1].take(at, axis=1)
