"""`aphsr`: drive a tuned stochastic resonator with the envelope, and test the comb's significance in its output.

The resonator makes harmonics of any periodic drive, and its output has no natural scale. So it answers for a
comb's significance only. The modulation index is measured on the envelope that drove it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nacellewatch.config.base import Table, validate
from nacellewatch.dsp import fft
from nacellewatch.dsp.combs import OFF_SPEED_TRIALS, SLIP, Comb, find_combs, top_order
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, order_spectra, squared_envelopes, whiten
from nacellewatch.dsp.quarters import LANES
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
    """Also try the bands of `auto`. Without them the EMD filter alone chooses the band, as in the paper."""
    retune: bool = False
    """Search on every capture, even where the calibration holds tuned parameters."""


class _StoredSystem(Table):
    a: float = Field(ge=0.01, le=resonator.MAX_A)
    b: float = Field(ge=0.01, le=resonator.MAX_B)
    mu: float = Field(ge=1.001, le=resonator.MAX_MU)


class _StoredTuning(Table):
    version: Literal[1]
    systems: dict[Literal["inner", "outer", "ball", "cage"], _StoredSystem]


@dataclass(frozen=True, eq=False)
class DriveEnvelopes:
    """The squared envelopes that may drive the resonator."""

    spectra: OrderSpectra
    lines: NDArray[np.complex64]
    """The same rows and bins with their phases, and without a window."""
    bin_hz: float
    combs: dict[str, Comb]
    """As they stand before the resonator."""

    @classmethod
    def of(cls, capture: Capture, bands: bool = True) -> "DriveEnvelopes":
        """Demodulate a capture: the EMD-filtered waveform in row 0 and, with `bands`, then the bands of `auto`."""
        modes = Spectrum.of(emd.prefilter(capture.samples), capture.rate_hz)
        spectra = order_spectra(modes, [Band(0.0, modes.top_hz)], capture.shaft_hz, top_order(capture.orders))
        sources = [modes]
        if bands:
            grid, combs = Method(Table()).combs(capture)
            combs = {
                element: max(replace(combs[element], row=combs[element].row + 1), comb, key=lambda one: one.severity)
                for element, comb in find_combs(spectra, capture.orders, len(grid.bands)).items()
            }
            raw = capture.spectrum
            sources += [raw] * (len(grid.bands) - grid.whitened_rows) + [whiten(raw)] * grid.whitened_rows
            spectra = replace(grid, depth=np.concatenate([spectra.depth, grid.depth]), bands=spectra.bands + grid.bands)
            del grid
        else:
            combs = find_combs(spectra, capture.orders)
        bins, lines = spectra.depth.shape[1], []
        rows = zip(sources, spectra.bands, strict=True)
        for (source, _), group in groupby(rows, key=lambda row: (row[0], round(row[1].width_hz, 6))):
            equally_wide = [band for _, band in group]
            for at in range(0, len(equally_wide), LANES):
                envelopes = squared_envelopes(source, equally_wide[at : at + LANES], bins * modes.bin_hz)
                lines.append(fft.rfft(envelopes, norm="forward")[:, :bins].copy())
        return cls(spectra, np.concatenate(lines), modes.bin_hz, combs)

    def drives(self, element: str, orders: Mapping[str, float], rows: slice = slice(None)) -> tuple[Signal, float, int]:
        """The envelopes, low-passed to one element's harmonics and scaled as the resonator's input.

        Args:
            element: A key of `orders`.
            orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.
            rows: Of the spectra.

        Returns:
            The drives, shape (rows, steps); their sample rate in Hz; and how many bins of the order spectra they hold.
        """
        wanted = max(int(top_order({element: orders[element]}) / self.spectra.step), _MIN_BINS)
        count = fft.next_fast_len(int(_STEPS_PER_BIN * wanted), real=True)
        lines = self.lines[rows, :wanted]
        return resonator.as_drive(fft.irfft(lines, count, norm="forward")), count * self.bin_hz, lines.shape[1]


class Aphsr(Method):
    """Adaptive piecewise hybrid stochastic resonance, after Wang, Qiao and Niu (2023)."""

    Config = AphsrOptions

    def __init__(self, config: AphsrOptions, part: "Part | None" = None) -> None:
        super().__init__(config, part)
        self._tuned: dict[str, resonator.HybridSystem] = {}
        if part is not None and part.has(FILE) and not config.retune:
            stored = validate(_StoredTuning, part.json(FILE), f"the calibration's {FILE}")
            self._tuned = {element: resonator.HybridSystem(s.a, s.b, s.mu) for element, s in stored.systems.items()}

    def combs(self, capture: Capture) -> tuple[OrderSpectra, dict[str, Comb]]:
        envelopes = DriveEnvelopes.of(capture, self.config.bands)
        return envelopes.spectra, {element: self._resonate(capture, envelopes, element) for element in envelopes.combs}

    def thorough_spectra(self, capture: Capture, spectra: OrderSpectra) -> None:
        """None, since every comb has to pass the resonator."""

    def _resonate(self, capture: Capture, envelopes: DriveEnvelopes, element: str) -> Comb:
        """The element's comb, with the significance that it has after the resonator."""
        in_drive = envelopes.combs[element]
        (drive,), rate_hz, bins = envelopes.drives(element, capture.orders, slice(in_drive.row, in_drive.row + 1))
        system, trials = self._tuned.get(element), 1
        if system is None:
            tuning = resonator.tune(drive, rate_hz, in_drive.order * capture.shaft_hz)
            # Tuning towards a frequency makes a peak there, even of noise, so every candidate counts as a trial.
            system, trials = tuning.system, len(tuning.tried)
        spectra = envelopes.spectra
        levelled, step = np.empty((len(spectra.bands), bins), np.float32), max(resonator.BATCH // len(drive), 1)
        span_bins = in_drive.order / spectra.step / 2
        for rows in (slice(at, at + step) for at in range(0, len(levelled), step)):
            outputs = resonator.magnitudes(
                resonator.respond(envelopes.drives(element, capture.orders, rows)[0], system)
            )
            levelled[rows] = resonator.match_noise_floor(outputs[:, :bins], spectra.depth[rows, :bins], span_bins)
        # The FTF tells the judge which slower combs could pose as this one.
        orders = {name: order for name, order in capture.orders.items() if name in (element, "cage")}
        if element in ("inner", "outer") and abs(in_drive.order / orders[element] - 1) > SLIP:
            # The speed is off, and was searched on both sides.
            orders[element], trials = in_drive.order, OFF_SPEED_TRIALS * trials
        found = find_combs(replace(spectra, depth=levelled), orders, trials)[element]
        # A comb of which the drive holds no line, or holds it elsewhere, is the resonator's own work.
        same = in_drive.harmonics > 0 and abs(found.order - in_drive.order) <= 2 * spectra.step + SLIP * in_drive.order
        return replace(in_drive, score=found.score if same else 0.0, prominence_db=found.prominence_db)
