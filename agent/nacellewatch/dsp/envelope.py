"""Squared envelopes of many bands from one FFT, and their order spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nacellewatch.dsp.types import Band, Signal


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

    @property
    def orders(self) -> Signal:
        return np.arange(self.depth.shape[1], dtype=np.float64) * self.step


def whiten(spectrum: Spectrum) -> Spectrum:
    """Keep only the phases. Tones shrink to a bin each, while impacts, which span many bins, keep their timing."""
    magnitude = np.abs(spectrum.values)
    np.maximum(magnitude, magnitude.max() * np.float32(1e-7) + np.float32(1e-30), out=magnitude)
    return Spectrum(spectrum.values * np.reciprocal(magnitude, out=magnitude), spectrum.bin_hz)


def band_grid(top_hz: float, min_width_hz: float, levels: int = 4) -> list[Band]:
    """The whole range, its halves, quarters and so on, each level with half overlap, down to `min_width_hz`."""
    bands = [Band(0.0, top_hz)]
    for level in range(1, levels):
        width = top_hz / 2**level
        if width >= min_width_hz:
            bands += [Band(k * width / 2, k * width / 2 + width) for k in range(2 ** (level + 1) - 1)]
    return bands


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
    return OrderSpectra(depth, spectrum.bin_hz / shaft_hz, tuple(bands))


@lru_cache(maxsize=16)
def _hann(length: int) -> Signal:
    return np.hanning(length + 1)[:-1].astype(np.float32)
