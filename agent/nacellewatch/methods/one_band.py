"""The two classic methods, which demodulate a single band of the waveform as it is."""

from pydantic import field_validator

from nacellewatch.config.base import Table
from nacellewatch.dsp.combs import top_order
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, order_spectra
from nacellewatch.dsp.types import Band
from nacellewatch.methods.base import CannotJudge, Capture, Method
from nacellewatch.methods.kurtogram import most_impulsive_band


class EnvelopeOptions(Table):
    band_hz: tuple[float, float] | None = None
    """Default: the upper three quarters of the spectrum, above most shaft and gear tones."""

    @field_validator("band_hz")
    @classmethod
    def _rising(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band is not None and not 0 <= band[0] < band[1]:
            raise ValueError("should be [low, high]")
        return band


class Envelope(Method):
    """`envelope`: envelope analysis in one fixed band."""

    Config = EnvelopeOptions

    def band(self, spectrum: Spectrum, capture: Capture) -> Band:
        """The band to demodulate, given the capture and its real FFT."""
        low_hz, high_hz = self.config.band_hz or (spectrum.top_hz / 4, spectrum.top_hz)
        if low_hz >= spectrum.top_hz:
            raise CannotJudge(f"band_hz starts at {low_hz:g} Hz, but the signal ends at {spectrum.top_hz:g} Hz")
        return Band(low_hz, min(high_hz, spectrum.top_hz))

    def spectra(self, capture: Capture) -> OrderSpectra:
        spectrum = capture.spectrum
        return order_spectra(spectrum, [self.band(spectrum, capture)], capture.shaft_hz, top_order(capture.orders))

    def thorough_spectra(self, capture: Capture, spectra: OrderSpectra) -> None:
        return None


class Kurtogram(Envelope):
    """`kurtogram`: envelope analysis in the band with the highest spectral kurtosis."""

    Config = Table  # type: ignore[assignment]

    def band(self, spectrum: Spectrum, capture: Capture) -> Band:
        return most_impulsive_band(spectrum, capture.min_band_hz)
