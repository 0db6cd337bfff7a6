"""Envelope analysis: squared envelopes of many bands from one FFT, and their order spectra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nacellewatch.dsp.types import Band, Signal

# A narrower band would cut into the resonance that impacts excite. Set by trial on the rig records and the simulator.
_NARROWEST_RESONANCE_HZ = 700.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A waveform's real FFT."""

    values: NDArray[np.complex64]
    """Shape (bins,), divided by the number of samples."""
    bin_hz: float

    @classmethod
    def of(cls, samples: Signal, rate_hz: float) -> "Spectrum":
        """Real FFT without a window, of as many of the first samples as make a fast length.

        Args:
            samples: A waveform in any unit, shape (samples,).
            rate_hz: Sample rate.
        """
        length = fft.prev_fast_len(len(samples), real=True)
        return cls(fft.rfft(samples[:length].astype(np.float32, copy=False), norm="forward"), rate_hz / length)

    @property
    def top_hz(self) -> float:
        return (len(self.values) - 1) * self.bin_hz


@dataclass(frozen=True, eq=False)
class OrderSpectra:
    """Envelope order spectra on one grid, a row for each band (or whatever else a method has tried)."""

    depth: Signal
    """Modulation index of the squared envelope: line amplitude over its mean, up to 2 for sharp impacts.

    Shape (rows, bins). Column k is order k * step.
    """
    step: float
    """Orders a bin."""
    bands: tuple[Band, ...]
    whitened_rows: int = 0
    """So many of the last rows come from the pre-whitened waveform."""
    shaft_hz: float | None = None

    @property
    def orders(self) -> Signal:
        return np.arange(self.depth.shape[1], dtype=np.float64) * self.step

    @property
    def whitened(self) -> NDArray[np.bool_]:
        """Which rows come from the pre-whitened waveform, shape (rows,)."""
        return np.arange(len(self.bands)) >= len(self.bands) - self.whitened_rows


def whiten(spectrum: Spectrum) -> Spectrum:
    """Cepstrum pre-whitening: set every bin's magnitude to 1 and keep its phase.

    Tones shrink to one bin each, while impacts, which span many bins, keep their timing.

    Args:
        spectrum: Real FFT of one capture, in any unit.
    """
    magnitude = np.abs(spectrum.values)
    np.maximum(magnitude, magnitude.max() * np.float32(1e-7) + np.float32(1e-30), out=magnitude)
    return Spectrum(spectrum.values * np.reciprocal(magnitude, out=magnitude), spectrum.bin_hz)


def band_level(top_hz: float, level: int) -> list[Band]:
    """One level of a dyadic filter bank, with half overlap.

    Args:
        top_hz: Upper end of the spectrum, about half the sample rate.
        level: 0 for the whole range, 1 for its halves, 2 for its quarters and so on.
    """
    width = top_hz / 2**level
    return [Band(k * width / 2, k * width / 2 + width) for k in range(2 ** (level + 1) - 1)]


def band_grid(top_hz: float, min_width_hz: float, levels: int = 4) -> list[Band]:
    """The bands of a dyadic filter bank, widest first. The whole range is always among them.

    Args:
        top_hz: Upper end of the spectrum, about half the sample rate.
        min_width_hz: Least width of a band.
        levels: The most levels to include.
    """
    wide_enough = (level for level in range(levels) if level == 0 or top_hz / 2**level >= min_width_hz)
    return [band for level in wide_enough for band in band_level(top_hz, level)]


def squared_envelopes(spectrum: Spectrum, bands: Sequence[Band], clean_to_hz: float) -> Signal:
    """Squared magnitude of each band's analytic signal, by a short inverse FFT of its bins.

    Args:
        spectrum: Real FFT of one capture, in any unit.
        bands: All equally wide.
        clean_to_hz: The envelopes are sampled just fast enough that nothing aliases below this.

    Returns:
        Shape (bands, time steps), in the square of the waveform's unit. Each row spans the whole waveform.
    """
    width = max(int(bands[0].width_hz / spectrum.bin_hz), 1)
    clean = int(clean_to_hz / spectrum.bin_hz) + 1
    rows = np.zeros((len(bands), fft.next_fast_len(max(width, clean) + clean, real=True)), np.complex64)
    for row, band in zip(rows, bands, strict=True):
        first = int(band.low_hz / spectrum.bin_hz) + 1
        part = spectrum.values[first : first + width]
        row[: len(part)] = part
    magnitude = np.abs(fft.ifft(rows, norm="forward", overwrite_x=True))
    return np.square(magnitude, out=magnitude)


def modulation_depths(envelopes: Signal, bins: int) -> Signal:
    """Squared envelope spectrum as a modulation index: line amplitude over the envelope's mean.

    Args:
        envelopes: Squared envelopes in any unit, shape (..., time steps).
        bins: How many of the first bins to keep.

    Returns:
        Shape (..., bins), without a unit.
    """
    lines = fft.rfft(envelopes * _hann(envelopes.shape[-1]))[..., : bins + 1]
    mean = lines[..., :1].real.copy()
    # The window leaks the mean into the first bin.
    lines[..., 0] = 0
    lines[..., 1:2] += mean / 2
    return np.abs(lines[..., :bins]) * (2 / np.maximum(mean, np.float32(1e-30)))


def order_spectra(
    spectrum: Spectrum,
    bands: Sequence[Band],
    shaft_hz: float,
    top_order: float,
    compress: Callable[[Signal], Signal] | None = None,
) -> OrderSpectra:
    """Squared envelope spectrum of each band, over shaft orders.

    Args:
        spectrum: Real FFT of one capture, in any unit. The speed must be steady, or the orders tracked.
        bands: One for each row of the result. Neighbours of equal width are computed together.
        shaft_hz: Shaft speed, in turns a second.
        top_order: Highest order wanted; the spectra end sooner if the waveform's does.
        compress: Applied to the squared envelopes, shape (bands, time steps), before their FFT.
    """
    top_hz = min(top_order * shaft_hz, spectrum.top_hz)
    bins = int(top_hz / spectrum.bin_hz)

    def depths(equally_wide: list[Band]) -> Signal:
        envelopes = squared_envelopes(spectrum, equally_wide, top_hz)
        return modulation_depths(compress(envelopes) if compress else envelopes, bins)

    groups = groupby(bands, key=lambda band: round(band.width_hz, 6))
    depth = np.concatenate([depths(list(group)) for _, group in groups])
    return OrderSpectra(depth, spectrum.bin_hz / shaft_hz, tuple(bands), shaft_hz=shaft_hz)


def narrowest_band_hz(top_hz: float, min_width_hz: float) -> float:
    """The least width worth searching: that of a resonance, or an eighth of a narrow spectrum.

    Args:
        top_hz: Upper end of the spectrum, about half the sample rate.
        min_width_hz: The width that the fault harmonics need. The result is never less.
    """
    return max(min_width_hz, min(_NARROWEST_RESONANCE_HZ, top_hz / 8))


def bands_to_search(top_hz: float, min_width_hz: float, thorough: bool = False) -> tuple[list[Band], list[Band]]:
    """The bands to demodulate raw, and those to demodulate pre-whitened: up to four dyadic levels, finest first.

    Args:
        top_hz: Upper end of the spectrum, about half the sample rate.
        min_width_hz: Least width of a band.
        thorough: Put every level in both lists. Otherwise the levels alternate, as a band twice too wide loses little.
    """
    finest = int(np.clip(np.log2(top_hz / narrowest_band_hz(top_hz, min_width_hz)) + 1e-9, 0, 5))
    levels = range(finest, -1, -1)[:4]

    def bands(alternate: range) -> list[Band]:
        return [band for level in (levels if thorough else alternate or levels) for band in band_level(top_hz, level)]

    return bands(levels[::2]), bands(levels[1::2])


def search_bands(
    spectrum: Spectrum,
    raw_bands: Sequence[Band],
    whitened_bands: Sequence[Band],
    shaft_hz: float,
    top_order: float,
    *,
    whitener: Callable[[Spectrum], Spectrum] = whiten,
    compress: Callable[[Signal], Signal] | None = None,
    raw_weight: float = 1.0,
) -> OrderSpectra:
    """Envelope order spectra over many bands, first of the raw waveform and then of the pre-whitened one.

    Pre-whitening finds impacts under tones, but weakens very regular impacts, which are a row of tones themselves.

    Args:
        spectrum: Real FFT of one capture, in any unit.
        raw_bands: Demodulated as the waveform is. At least one.
        whitened_bands: Demodulated after `whitener`. At least one.
        shaft_hz: Shaft speed, in turns a second.
        top_order: Highest order wanted; the spectra end sooner if the waveform's does.
        whitener: Flattens the spectrum.
        compress: Applied to the squared envelopes, shape (bands, time steps), before their FFT.
        raw_weight: Factor on the modulation indices of the raw bands.
    """
    raw = order_spectra(spectrum, raw_bands, shaft_hz, top_order, compress)
    white = order_spectra(whitener(spectrum), whitened_bands, shaft_hz, top_order, compress)
    depth = np.concatenate([raw.depth, white.depth])
    depth[: len(raw.bands)] *= raw_weight
    return OrderSpectra(depth, raw.step, raw.bands + white.bands, len(white.bands), shaft_hz)


def _hann(length: int) -> Signal:
    return 0.5 - 0.5 * np.cos(np.arange(length, dtype=np.float32) * np.float32(2 * np.pi / length))
