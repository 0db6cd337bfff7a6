from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from nacellewatch.config.base import Table
from nacellewatch.dsp.combs import Comb, find_combs, find_off_speed_combs, top_order
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, search_bands
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Signal

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_BORDERLINE = 0.6


@dataclass(frozen=True, eq=False)
class Capture:
    """A waveform that passed screening, with mean 0, at a steady speed: order tracking is already done."""

    samples: Signal
    rate_hz: float
    shaft_hz: float
    orders: Mapping[str, float]

    @property
    def min_band_hz(self) -> float:
        """A narrower band cannot hold the second harmonic of the fastest impacts."""
        return 3 * max(strike_orders(self.orders).values()) * self.shaft_hz


class CannotJudge(Exception):
    """Raised by a method to make the verdict `inconclusive`; the message is the reason."""


class Method:
    """`auto`: search all bands, raw and whitened. Other methods replace one of the three steps.

    An instance serves one monitor for its lifetime, so it may keep warm starts between captures.
    """

    Config: ClassVar[type[Table]] = Table

    def __init__(self, config: Any, part: "Part | None" = None) -> None:
        self.config = config
        self.part = part

    def filter(self, samples: Signal, rate_hz: float) -> Signal:
        """The waveform, just as long, with less of what is not impacts. Pitch bearings use this step alone."""
        return samples

    def spectra(self, capture: Capture) -> OrderSpectra:
        spectrum = Spectrum.of(capture.samples, capture.rate_hz)
        return search_bands(spectrum, capture.min_band_hz, capture.shaft_hz, top_order(capture.orders))

    def combs(self, capture: Capture) -> tuple[OrderSpectra, dict[str, Comb]]:
        spectra = self.spectra(capture)
        combs = find_combs(spectra, capture.orders)
        severity = max(comb.severity for comb in combs.values())
        if severity < 1 and (off_speed := find_off_speed_combs(spectra, capture.orders)):
            return spectra, combs | off_speed
        if _BORDERLINE <= severity < 1 and (closer := self.second_look(capture)):
            return closer, find_combs(closer, capture.orders)
        return spectra, combs

    def second_look(self, capture: Capture) -> OrderSpectra | None:
        """A search at twice the cost, for a comb that falls just short."""
        spectrum = Spectrum.of(capture.samples, capture.rate_hz)
        return search_bands(spectrum, capture.min_band_hz, capture.shaft_hz, top_order(capture.orders), thorough=True)
