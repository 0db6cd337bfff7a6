"""Squared envelopes of many bands from one FFT, and their order spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nacellewatch.dsp.types import Band, Signal

_NARROWEST_RESONANCE_HZ = 700.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A waveform's real FFT."""

    values: NDArray[np.complex64]
    bin_hz: float

    @classmethod
    def of(cls, samples: Signal, rate_hz: float) -> "Spectrum":
        length = fft.prev_fast_len(len(samples), real=True)
        return cls(fft.rfft(samples[:length].astype(np.float32, copy=False), norm="forward"), rate_hz / length)

    @property
    def top_hz(self) -> float:
        return (len(self.values) - 1) * self.bin_hz


@dataclass(frozen=True, eq=False)
class OrderSpectra:
    """Envelope order spectra on one grid, a row for each band (or whatever else a method has tried)."""

    depth: Signal
    """Line amplitude over the mean of the squared envelope: up to 2 for sharp impacts. Column k is order k * step."""
    step: float
    bands: tuple[Band, ...]
    whitened_rows: int = 0
    """So many of the last rows come from the whitened waveform."""
    shaft_hz: float | None = None

    @property
    def orders(self) -> Signal:
        return np.arange(self.depth.shape[1], dtype=np.float64) * self.step


def whiten(spectrum: Spectrum) -> Spectrum:
    """Keep only the phases. Tones shrink to a bin each, while impacts, which span many bins, keep their timing."""
    magnitude = np.abs(spectrum.values)
    np.maximum(magnitude, magnitude.max() * np.float32(1e-7) + np.float32(1e-30), out=magnitude)
    return Spectrum(spectrum.values * np.reciprocal(magnitude, out=magnitude), spectrum.bin_hz)


def band_level(top_hz: float, level: int) -> list[Band]:
    """The whole range (level 0), its halves, its quarters and so on, with half overlap."""
    width = top_hz / 2**level
    return [Band(k * width / 2, k * width / 2 + width) for k in range(2 ** (level + 1) - 1)]


def band_grid(top_hz: float, min_width_hz: float, levels: int = 4) -> list[Band]:
    """The bands of all levels, down to `min_width_hz`."""
    wide_enough = (level for level in range(levels) if level == 0 or top_hz / 2**level >= min_width_hz)
    return [band for level in wide_enough for band in band_level(top_hz, level)]


def squared_envelopes(spectrum: Spectrum, bands: Sequence[Band], clean_to_hz: float) -> Signal:
    """Power over time, a row for each of `bands`, which must be equally wide.

    The rows span the whole waveform, sampled just fast enough that nothing aliases below `clean_to_hz`.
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
    """The first `bins` bins of each row's spectrum, as line amplitude over the row's mean."""
    lines = fft.rfft(envelopes * _hann(envelopes.shape[-1]))[..., : bins + 1]
    mean = lines[..., :1].real.copy()
    # The window leaks the mean into the first bin.
    lines[..., 0] = 0
    lines[..., 1:2] += mean / 2
    return np.abs(lines[..., :bins]) * (2 / np.maximum(mean, np.float32(1e-30)))


def order_spectra(spectrum: Spectrum, bands: Sequence[Band], shaft_hz: float, top_order: float) -> OrderSpectra:
    top_hz = min(top_order * shaft_hz, spectrum.top_hz)
    bins = int(top_hz / spectrum.bin_hz)
    groups = (list(group) for _, group in groupby(bands, key=lambda band: round(band.width_hz, 6)))
    depth = np.concatenate([modulation_depths(squared_envelopes(spectrum, group, top_hz), bins) for group in groups])
    return OrderSpectra(depth, spectrum.bin_hz / shaft_hz, tuple(bands), shaft_hz=shaft_hz)


def search_bands(
    spectrum: Spectrum, min_width_hz: float, shaft_hz: float, top_order: float, thorough: bool = False
) -> OrderSpectra:
    """Order spectra over a grid of bands, of the waveform as it is and whitened.

    Whitening finds impacts under tones, but weakens very regular impacts, which are a row of tones themselves. A band
    twice too wide loses little, so unless the search is `thorough` the two take turns over the levels.
    """
    top_hz = spectrum.top_hz
    narrowest_hz = max(min_width_hz, min(_NARROWEST_RESONANCE_HZ, top_hz / 8))
    finest = int(np.clip(np.log2(top_hz / narrowest_hz) + 1e-9, 0, 5))

    levels = range(finest, -1, -1)[:4]

    def search(source: Spectrum, turn: range) -> OrderSpectra:
        bands = [band for level in (levels if thorough else turn or levels) for band in band_level(top_hz, level)]
        return order_spectra(source, bands, shaft_hz, top_order)

    raw, white = search(spectrum, levels[::2]), search(whiten(spectrum), levels[1::2])
    depth = np.concatenate([raw.depth, white.depth])
    return OrderSpectra(depth, raw.step, raw.bands + white.bands, len(white.bands), shaft_hz)


def _hann(length: int) -> Signal:
    return 0.5 - 0.5 * np.cos(np.arange(length, dtype=np.float32) * np.float32(2 * np.pi / length))
