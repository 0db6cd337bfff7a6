"""`aphsr`: drive a tuned stochastic resonator with the envelope, and ask how surely the comb stands in its output.

The resonator makes harmonics of any rhythm, and its output has no natural scale. So it answers for a comb's
significance only. The comb's size is measured on the envelope that drove it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import fft

from nacellewatch.config.base import Table, validate
from nacellewatch.dsp.combs import SLIP, Comb, find_combs, top_order
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, order_spectra, squared_envelopes, whiten
from nacellewatch.dsp.types import Band, Signal
from nacellewatch.methods.aphsr import emd, resonator
from nacellewatch.methods.base import Capture, Method

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

FILE = "aphsr.json"
_STEPS_PER_BIN = 2.8  # About 12 steps from one impact to the next, at any speed and rate: a tuning holds for all.
_MIN_BINS = 128  # A slow cage's lines need a noise floor around them too.


class AphsrOptions(Table):
    bands: bool = True
    """Also try the bands of `auto`. Without them the EMD filter alone chooses what is heard, as in the paper."""
    retune: bool = False
    """Search on every capture, even where the calibration holds tuned parameters."""


class _StoredSystem(Table):
    a: float = Field(ge=0.01, le=resonator.MAX_A)
    b: float = Field(ge=0.01, le=resonator.MAX_B)
    mu: float = Field(ge=1.001, le=resonator.MAX_MU)


class _Stored(Table):
    version: Literal[1]
    systems: dict[Literal["inner", "outer", "ball", "cage"], _StoredSystem]


@dataclass(frozen=True, eq=False)
class Envelopes:
    """The squared envelopes that may drive the resonator."""

    spectra: OrderSpectra
    lines: NDArray[np.complex64]
    """The same rows and bins with their phases, and without a window."""
    bin_hz: float
    combs: dict[str, Comb]
    """As they stand before the resonator."""

    @classmethod
    def of(cls, capture: Capture, bands: bool = True) -> "Envelopes":
        modes = Spectrum.of(emd.prefilter(capture.samples), capture.rate_hz)
        spectra = order_spectra(modes, [Band(0.0, modes.top_hz)], capture.shaft_hz, top_order(capture.orders))
        sources = [modes]
        if bands:
            grid, combs = Method(Table()).combs(capture)
            combs = {
                element: max(replace(combs[element], row=combs[element].row + 1), comb, key=lambda one: one.severity)
                for element, comb in find_combs(spectra, capture.orders, len(grid.bands)).items()
            }
            raw = Spectrum.of(capture.samples, capture.rate_hz)
            sources += [raw] * (len(grid.bands) - grid.whitened_rows) + [whiten(raw)] * grid.whitened_rows
            spectra = replace(grid, depth=np.concatenate([spectra.depth, grid.depth]), bands=spectra.bands + grid.bands)
        else:
            combs = find_combs(spectra, capture.orders)
        bins, lines = spectra.depth.shape[1], []
        rows = zip(sources, spectra.bands, strict=True)
        for (source, _), group in groupby(rows, key=lambda row: (row[0], round(row[1].width_hz, 6))):
            envelopes = squared_envelopes(source, [band for _, band in group], bins * modes.bin_hz)
            lines.append(fft.rfft(envelopes, norm="forward")[:, :bins].copy())
        return cls(spectra, np.concatenate(lines), modes.bin_hz, combs)

    def drives(self, element: str, orders: Mapping[str, float]) -> tuple[Signal, float, int]:
        """Each row, slowed down to the element's harmonics; the rate of that; and the bins that it holds."""
        wanted = max(int(top_order({element: orders[element]}) / self.spectra.step), _MIN_BINS)
        count = fft.next_fast_len(int(_STEPS_PER_BIN * wanted), real=True)
        lines = self.lines[:, :wanted]
        return resonator.as_drive(fft.irfft(lines, count, norm="forward")), count * self.bin_hz, lines.shape[1]


class Aphsr(Method):
    Config = AphsrOptions

    def __init__(self, config: AphsrOptions, part: "Part | None" = None) -> None:
        super().__init__(config, part)
        self._tuned: dict[str, resonator.System] = {}
        if part is not None and part.has(FILE) and not config.retune:
            stored = validate(_Stored, part.json(FILE), f"the calibration's {FILE}")
            self._tuned = {element: resonator.System(s.a, s.b, s.mu) for element, s in stored.systems.items()}

    def combs(self, capture: Capture) -> tuple[OrderSpectra, dict[str, Comb]]:
        envelopes = Envelopes.of(capture, self.config.bands)
        return envelopes.spectra, {element: self._resonate(capture, envelopes, element) for element in envelopes.combs}

    def _resonate(self, capture: Capture, envelopes: Envelopes, element: str) -> Comb:
        """The element's comb, with the significance that it has after the resonator."""
        heard = envelopes.combs[element]
        drives, rate_hz, bins = envelopes.drives(element, capture.orders)
        system, trials = self._tuned.get(element), 1
        if system is None:
            tuning = resonator.tune(drives[heard.row], rate_hz, heard.order * capture.shaft_hz)
            # Tuning towards a frequency makes a peak there, even of noise, so every candidate counts as a try.
            system, trials = tuning.system, len(tuning.tried)
        spectra = envelopes.spectra
        outputs = resonator.magnitudes(resonator.respond(drives, system))[:, :bins]
        levelled = resonator.level_with(outputs, spectra.depth[:, :bins], heard.order / spectra.step / 2)
        # The cage's order tells the judge which slower combs could pose as this one.
        orders = {name: order for name, order in capture.orders.items() if name in (element, "cage")}
        if element in ("inner", "outer") and abs(heard.order / orders[element] - 1) > SLIP:
            orders[element], trials = heard.order, 3 * trials  # The speed is off, and was searched on both sides.
        found = find_combs(replace(spectra, depth=levelled), orders, trials)[element]
        # A comb of which the drive holds no line, or holds it elsewhere, is the resonator's own work.
        same = heard.harmonics > 0 and abs(found.order - heard.order) <= 2 * spectra.step + SLIP * heard.order
        return replace(heard, score=found.score if same else 0.0, prominence_db=found.prominence_db)
