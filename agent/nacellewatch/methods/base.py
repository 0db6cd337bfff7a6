"""The base class of all methods, which is also the method `auto`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from nacellewatch.config.base import Table
from nacellewatch.dsp.combs import BORDERLINE, Comb, find_combs, find_off_speed_combs, top_order
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, bands_to_search, merged, search_bands
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Signal

if TYPE_CHECKING:
    from nacellewatch.bundle import Part


@dataclass(frozen=True, eq=False)
class Capture:
    """A waveform that passed screening, with mean 0, at a steady speed: order tracking is already done."""

    samples: Signal
    """Shape (samples,)."""
    rate_hz: float
    shaft_hz: float
    orders: Mapping[str, float]
    """BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing."""

    @property
    def min_band_hz(self) -> float:
        """The least width of a demodulation band: a narrower cannot hold the fastest impacts' second harmonic."""
        return 3 * max(strike_orders(self.orders).values()) * self.shaft_hz

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.samples, self.rate_hz)


class CannotJudge(Exception):
    """Raised by a method to make the verdict `inconclusive`; the message is the reason."""


class Method:
    """`auto`: search all bands, raw and pre-whitened. Other methods replace `filter`, `spectra` or `combs`.

    An instance serves one monitor for its lifetime, so it may keep warm starts between captures.
    """

    Config: ClassVar[type[Table]] = Table

    def __init__(self, config: Any, part: "Part | None" = None) -> None:
        self.config = config
        self.part = part

    def filter(self, samples: Signal, rate_hz: float) -> Signal:
        """Enhance the impacts: the waveform, just as long, with less of all else. Pitch bearings use this step alone.

        Args:
            samples: A waveform in any unit, shape (samples,).
            rate_hz: Sample rate.
        """
        return samples

    def spectra(self, capture: Capture) -> OrderSpectra:
        """Envelope order spectra of the filtered capture, a row for each band tried."""
        raw, whitened = bands_to_search(capture.spectrum.top_hz, capture.min_band_hz)
        return search_bands(capture.spectrum, raw, whitened, capture.shaft_hz, top_order(capture.orders))

    def combs(self, capture: Capture) -> tuple[OrderSpectra, dict[str, Comb]]:
        """Each element's best harmonic comb, and the spectra in which it was found."""
        spectra = self.spectra(capture)
        combs = find_combs(spectra, capture.orders)
        severity = max(comb.severity for comb in combs.values())
        if severity < 1 and (off_speed := find_off_speed_combs(spectra, capture.orders)):
            return spectra, combs | off_speed
        if BORDERLINE <= severity < 1 and (thorough := self.thorough_spectra(capture, spectra)):
            return thorough, find_combs(thorough, capture.orders)
        return spectra, combs

    def thorough_spectra(self, capture: Capture, spectra: OrderSpectra) -> OrderSpectra | None:
        """`spectra` with every band both raw and pre-whitened, for a comb that falls just short.

        None if they are so already, or if the method has no such search.
        """
        raw, whitened = spectra.bands[: -spectra.whitened_rows], spectra.bands[-spectra.whitened_rows :]
        if set(raw) == set(whitened):
            return None
        swapped = search_bands(capture.spectrum, whitened, raw, capture.shaft_hz, top_order(capture.orders))
        return merged(spectra, swapped)
