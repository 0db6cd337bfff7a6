"""Envelope order spectra averaged over captures, and the lines of a bearing's elements in them.

The average tells where an element's lines lie, slip and all. Each capture is then measured at just those orders, which
costs it no search and so little noise. The bands are fixed and no method is used, so that today compares with last
year. Powers are squared modulation indices, and the order axis is logarithmic, which makes slip a mere shift.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nacellewatch.dsp.combs import SLIP
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, search_bands
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Band
from nacellewatch.monitors.base import State
from nacellewatch.monitors.learning.catch_all import octaves
from nacellewatch.monitors.learning.readings import Floats

AVERAGED_CAPTURES = 12
_FORGET_DAYS = 0.5
_CELL = 0.003  # The axis's step, and half a line's width, as a share of the order. Slip moves that much with the load.
_RAW_BANDS, _WHITENED_BANDS = 5, 4
_HANN_BINS, _HANN_VARIANCE = 1.5, 1.94  # The window's noise bandwidth, and what its overlap adds to a sum's variance.
_FLOOR_SPAN, _FLOOR_BINS = 1.3, 24  # A stretch of noise floor spans this ratio of orders, and at least so many bins.
_HARMONICS = np.arange(1, 4)
# Weights on the three harmonics and the first's two sidebands: about the shares of a young defect's power.
_WEIGHTS = np.array([1, 0.5, 0.25, 0.25, 0.25])
# Lines count from a power of this modulation index squared plus so many standard deviations of their noise.
_FAINT_DEPTH, _FAINT_SIGMAS = 0.05, 2.0
# One capture's noise has an exponential tail and needs the sum of these for p = 1e-5; an average is more nearly normal.
_SURE_SIGMAS, _SKEW_SIGMAS = 4.0, 7.0
_LEAST_COMPANY = 0.1  # The other lines' weighted power over the first's. Impacts give 0.25 and more.
_MOST_RIPPLE = 3.0  # On the standard deviation. A few knocks make about nine neighbouring bins move as one.
_RIVAL_SIGMAS = 4.0  # Noise seldom puts two lines of this height between two harmonics.


@dataclass(frozen=True, eq=False)
class ElementLines:
    """One element's lines. Arrays have an entry a band."""

    orders: Floats
    strength_db: Floats
    """Their power in this capture over what is too faint to count: 0 dB without lines."""
    power: Floats
    """That power itself."""
    share: float
    """Their amplitude in the squared envelope of the best band, over the capture's mean square."""
    depths: Floats
    """The harmonics' modulation indices in the average, shape (bands, 3)."""
    significance: Floats
    """From 1 the lines are no accident of the noise, in the average or in this capture alone."""


@dataclass(frozen=True, eq=False)
class AverageSpectra:
    orders: Floats
    strikes: Mapping[str, float]
    """Where each element's first line lies in theory."""
    bands: tuple[Band, ...]
    now: Floats
    """Each cell's modulation index, without the noise floor. Shape (bands, orders)."""
    then: Floats | None
    """The same at the end of the learning."""


def is_whitened(row: int) -> bool:
    return row >= _RAW_BANDS


class LineTracker:
    def __init__(self, orders: Mapping[str, float]) -> None:
        """`orders` are as for `find_combs`. The cage is left out: gusts modulate a machine at such low orders."""
        self._strikes = {element: order for element, order in strike_orders(orders).items() if element != "cage"}
        cage = orders.get("cage", 0.4)  # It lies between 0.35 and 0.5 for every bearing.
        self._sidebands = {"inner": 1.0, "outer": 0.0, "ball": cage}
        low, high = 0.5 * min(self._strikes.values(), default=1), 3.2 * max(self._strikes.values(), default=1)
        self._orders = low * np.exp(_CELL * np.arange(math.log(high / low) / _CELL))
        self.bands: tuple[Band, ...] = ()
        self._average = np.zeros((_RAW_BANDS + _WHITENED_BANDS, len(self._orders)))
        self._usual_floor = np.zeros((len(self._average), 1))
        """Each band's, as a logarithm."""
        self._then: Floats | None = None
        self.captures = 0.0
        """The newest weighs one part in so many."""
        self._noise_share = 0.0
        """The variance that the average keeps of one capture's."""

    @property
    def spectra(self) -> AverageSpectra:
        then = None if self._then is None else np.sqrt(np.maximum(self._then, 0))
        return AverageSpectra(self._orders, self._strikes, self.bands, np.sqrt(np.maximum(self._average, 0)), then)

    def add(self, spectrum: Spectrum, shaft_hz: float, step_days: float) -> dict[str, ElementLines]:
        """Take one capture into the average, and measure it.

        Args:
            spectrum: Its real FFT, after order tracking, with an RMS near 1.
            shaft_hz: Shaft speed, in turns a second.
            step_days: Since the capture before.
        """
        if not self._strikes:
            return {}
        raw, whitened = octaves(spectrum.top_hz, _RAW_BANDS), octaves(spectrum.top_hz / 2**0.5, _WHITENED_BANDS)
        spectra = search_bands(spectrum, raw, whitened, shaft_hz, 1.1 * self._orders[-1])
        power, noise = _line_powers(spectra, self._orders)
        self.bands = spectra.bands
        self.captures = min(self.captures * math.exp(-step_days / _FORGET_DAYS) + 1, AVERAGED_CAPTURES)
        # Stray knocks lift the whole spectrum, in ripples that look like lines. Such a capture counts for less.
        floor = np.log(noise.mean(axis=1, keepdims=True) + 1e-12)
        self._usual_floor += (floor - self._usual_floor) / self.captures
        lifted = np.exp(np.maximum(floor - self._usual_floor, 0))
        self._average += (power - self._average) / (self.captures * lifted**2)
        noise *= np.minimum(lifted, _MOST_RIPPLE)
        self._noise_share = self._noise_share * (1 - 1 / self.captures) ** 2 + self.captures**-2
        squares = np.square(np.abs(spectrum.values))
        parts = np.array(
            [squares[round(low / spectrum.bin_hz) : round(high / spectrum.bin_hz)].sum() for low, high in raw]
        )
        shares = parts / squares.sum()
        return {element: self._measure(element, power, noise, spectra.step, shares) for element in self._strikes}

    def keep_as_then(self) -> None:
        """The average as it is now shows the healthy bearing."""
        self._then = self._average.copy()

    def state(self, prefix: str = "") -> dict[str, Any]:
        """The spectra are stored as signed roots, which suit a float16."""
        if not self.captures:
            return {}
        both = np.array([self._average] if self._then is None else [self._average, self._then])
        head = {
            "orders": self._strikes,
            "captures": self.captures,
            "noise_share": self._noise_share,
            "floor": self._usual_floor.tolist(),
        }
        return {prefix + "lines": head, prefix + "spectra": (np.sign(both) * np.sqrt(np.abs(both))).astype(np.float16)}

    def restore(self, state: State, prefix: str = "") -> None:
        head = state.get(prefix + "lines")
        if head and head["orders"] == self._strikes and state[prefix + "spectra"].shape[1:] == self._average.shape:
            roots = state[prefix + "spectra"].astype(np.float64)
            self._usual_floor = np.array(head["floor"])
            self._average, *then = roots * np.abs(roots)
            self._then, self.captures, self._noise_share = next(iter(then), None), head["captures"], head["noise_share"]

    def _cells(self, orders: Floats) -> Any:
        cells = np.log(np.maximum(orders, self._orders[0]) / self._orders[0]) / _CELL
        return np.minimum(np.rint(cells).astype(np.intp), len(self._orders) - 1)

    def _measure(
        self, element: str, power: Floats, noise: Floats, bin_orders: float, band_shares: Floats
    ) -> ElementLines:
        sideband, rows = self._sidebands[element], np.arange(len(power))[:, None]
        tried = self._orders[np.abs(self._orders / self._strikes[element] - 1) <= SLIP + _CELL / 2, None]
        cells = self._cells(np.hstack([tried * _HARMONICS, tried - sideband, tried + sideband]))
        weights = _WEIGHTS * (np.arange(len(_WEIGHTS)) < (len(_WEIGHTS) if sideband else len(_HARMONICS)))
        best = (self._average[:, cells] @ weights).argmax(axis=1)
        orders, at = tried[best, 0], cells[best]
        sigma = np.sqrt(np.square(noise[rows, at]) @ np.square(weights)) + 1e-12
        steadier, lines = self._noise_share**-0.5, self._average[rows, at]
        share = self._own_share(orders, at[:, 0], sideband, noise / steadier, bin_orders)
        # A first line that is surely alone is the beat of two tones.
        company = (
            lines[:, 1:] @ weights[1:] + np.sqrt(np.square(noise[rows, at[:, 1:]]) @ np.square(weights[1:])) / steadier
        )
        share *= np.square(np.clip(company / np.maximum(_LEAST_COMPANY * lines[:, 0], 1e-12), 0, 1))

        def comb_power(spectra: Floats) -> Floats:
            """Harmonics and sidebands alone are not this element: together they count for at most thrice the first."""
            found = spectra[rows, at]
            return share * np.maximum(np.minimum(found @ weights, 4 * np.maximum(found[:, 0], 0) + sigma), 0)

        own = comb_power(power)
        return ElementLines(
            orders,
            10 * np.log10(1 + own / (_FAINT_DEPTH**2 + _FAINT_SIGMAS * sigma)),
            own,
            float((np.sqrt(own[:_RAW_BANDS]) * band_shares).max()),
            np.sqrt(share[:, None] * np.maximum(lines[:, : len(_HARMONICS)], 0)),
            np.maximum(
                comb_power(self._average) * steadier / (_SURE_SIGMAS + _SKEW_SIGMAS / steadier),
                own / (_SURE_SIGMAS + _SKEW_SIGMAS),
            )
            / sigma,
        )

    def _own_share(self, orders: Floats, first: Any, sideband: float, noise: Floats, bin_orders: float) -> Floats:
        """How much of each band's first line is the element's own, from 0 to 1.

        A line among others as tall belongs to a denser comb, as of a shaft or a gear, or is another defect's sideband.
        One other line is allowed, since it may be a second defect.
        """
        rows, offset = np.arange(len(orders)), np.abs(self._orders - orders[:, None])
        width = np.maximum(4 * _CELL * orders[:, None], 2.5 * bin_orders)
        foreign = offset <= 0.55 * orders[:, None]
        for k in range(3):
            foreign &= np.abs(offset - k * sideband) > width
        rivals = np.where(foreign, self._average - _RIVAL_SIGMAS * noise, 0)
        rivals[np.abs(self._orders - self._orders[rivals.argmax(axis=1), None]) <= width] = 0
        line = np.maximum(self._average[rows, first], 1e-12)
        return np.clip(1 - 2 * rivals.max(axis=1) / line, 0, 1)


def _line_powers(spectra: OrderSpectra, orders: Floats) -> tuple[Floats, Floats]:
    """The power of a line at each of `orders` above the noise floor, and the standard deviation that noise gives it.

    Both have shape (bands, orders), and the power is 0 beyond the spectra's end.
    """
    power = np.square(spectra.depth, dtype=np.float64)
    bins, at = power.shape[1], orders / spectra.step
    edges = [min(max(int(0.8 * at[0]), 2), bins - 1)]
    while (edge := max(int(edges[-1] * _FLOOR_SPAN), edges[-1] + _FLOOR_BINS)) < bins - _FLOOR_BINS:
        edges.append(edge)
    stretches = list(zip(edges, [*edges[1:], bins], strict=True))
    floors = np.array([np.median(power[:, first:stop], axis=1) for first, stop in stretches]).T / math.log(2)
    half = np.maximum(_CELL * at, 1.25)
    sums, borders, middles = np.cumsum(power, axis=1), np.arange(bins) + 0.5, np.mean(stretches, axis=1)
    floor = np.array([np.interp(at, middles, row) for row in floors])
    within = np.array([np.interp(at + half, borders, row) - np.interp(at - half, borders, row) for row in sums])
    excess = np.where(at + half < bins, within - 2 * half * floor, 0)
    return excess / _HANN_BINS, floor * np.sqrt(2 * half * _HANN_VARIANCE) / _HANN_BINS
