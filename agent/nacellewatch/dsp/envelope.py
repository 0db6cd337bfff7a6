"""Envelope analysis: squared envelopes of many bands from one FFT, and their order spectra."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.lines import SpectralLines
from nacellewatch.dsp.quarters import LANES, in_lanes, rows_a_piece
from nacellewatch.dsp.types import Band, Signal
from nacellewatch.dsp.wide_bands import envelope_lines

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
    linear: bool = True
    """False after a gain that follows the signal. That gives any modulation a second line, so two show no impacts."""

    @property
    def orders(self) -> Signal:
        return np.arange(self.depth.shape[1], dtype=np.float64) * self.step

    @property
    def whitened(self) -> NDArray[np.bool_]:
        """Which rows come from the pre-whitened waveform, shape (rows,)."""
        return np.arange(len(self.bands)) >= len(self.bands) - self.whitened_rows

    @cached_property
    def lines(self) -> SpectralLines:
        """Shared by all searches. It takes three times the memory of `depth`, and `dataclasses.replace` drops it."""
        return SpectralLines(self.depth)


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
    width, length = _envelope_sizes(spectrum, bands[0], clean_to_hz)
    envelopes, step = np.empty((len(bands), length), np.float32), rows_a_piece(length)
    for at in range(0, len(bands), step):
        piece = envelopes[at : at + step]
        rows = np.zeros((in_lanes(len(piece)), length), np.complex64)
        for row, band in zip(rows, bands[at : at + step], strict=False):
            first = int(band.low_hz / spectrum.bin_hz) + 1
            part = spectrum.values[first : first + width]
            np.multiply(part, length, out=row[: len(part)])
        np.square(np.abs(fft.ifft(rows, overwrite_x=True)[: len(piece)], out=piece), out=piece)
    return envelopes


def modulation_depths(envelopes: Signal, bins: int) -> Signal:
    """Squared envelope spectrum under a Hann window, as a modulation index: line amplitude over the envelope's mean.

    Args:
        envelopes: Squared envelopes in any unit, shape (..., time steps).
        bins: How many of the first bins to keep.

    Returns:
        Shape (..., bins), without a unit.
    """
    rows = envelopes.reshape(-1, envelopes.shape[-1])
    count = len(rows)
    if spare := in_lanes(count) - count:
        rows = np.concatenate([rows, rows[:spare]])
    return _line_depths(fft.rfft(rows, norm="forward")[:count, : bins + 1]).reshape(*envelopes.shape[:-1], -1)


def _line_depths(lines: NDArray[np.complex64]) -> Signal:
    """As `modulation_depths`, from the envelopes' FFTs, shape (rows, bins + 1), which it overwrites."""
    # The window is a second difference over the bins. It would leak the mean into the first of them.
    twice_mean = lines[:, :1].real - lines[:, 1:2].real
    lines[:, 0] = lines[:, 1].real
    steps = lines[:, 1:] - lines[:, :-1]
    depth = np.zeros(steps.shape, twice_mean.dtype)
    np.abs(np.subtract(steps[:, 1:], steps[:, :-1], out=lines[:, 2:]), out=depth[:, 1:])
    depth *= 1 / np.maximum(twice_mean, np.float32(1e-30))
    return depth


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
    depth = np.concatenate([*_depths(spectrum, bands, top_order * shaft_hz, compress)])
    return OrderSpectra(depth, spectrum.bin_hz / shaft_hz, tuple(bands), shaft_hz=shaft_hz)


def narrowest_band_hz(top_hz: float, min_width_hz: float) -> float:
    """The least width worth searching: that of a resonance, or an eighth of a narrow spectrum.

    Args:
        top_hz: Upper end of the spectrum, about half the sample rate.
        min_width_hz: The width that the fault harmonics need. The result is never less.
    """
    return max(min_width_hz, min(_NARROWEST_RESONANCE_HZ, top_hz / 8))


def bands_to_search(top_hz: float, min_width_hz: float) -> tuple[list[Band], list[Band]]:
    """The bands to demodulate raw, and those to demodulate pre-whitened: up to four dyadic levels, finest first.

    The levels alternate between the two lists, as a band twice too wide loses little.

    Args:
        top_hz: Upper end of the spectrum, about half the sample rate.
        min_width_hz: Least width of a band.
    """
    finest = int(np.clip(np.log2(top_hz / narrowest_band_hz(top_hz, min_width_hz)) + 1e-9, 0, 5))
    levels = range(finest, -1, -1)[:4]

    def bands(alternate: range) -> list[Band]:
        return [band for level in alternate or levels for band in band_level(top_hz, level)]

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
    top_hz = top_order * shaft_hz
    raw = _depths(spectrum, raw_bands, top_hz, compress)
    depth = np.concatenate([*raw, *_depths(whitener(spectrum), whitened_bands, top_hz, compress)])
    depth[: len(raw_bands)] *= raw_weight
    return OrderSpectra(depth, spectrum.bin_hz / shaft_hz, (*raw_bands, *whitened_bands), len(whitened_bands), shaft_hz)


def merged(first: OrderSpectra, second: OrderSpectra) -> OrderSpectra:
    """The rows of two searches of one capture, the raw ones first."""
    whitened = np.concatenate([first.whitened, second.whitened])
    order, bands, rows = np.argsort(whitened, kind="stable"), first.bands + second.bands, [*first.depth, *second.depth]
    depth = np.array([rows[row] for row in order])
    return OrderSpectra(depth, first.step, tuple(bands[row] for row in order), int(whitened.sum()), first.shaft_hz)


def _depths(
    spectrum: Spectrum, bands: Sequence[Band], top_hz: float, compress: Callable[[Signal], Signal] | None
) -> Iterator[Signal]:
    """The bands' modulation indices up to `top_hz`, a few rows at a time."""
    top_hz = min(top_hz, spectrum.top_hz)
    bins = int(top_hz / spectrum.bin_hz)
    groups = [list(group) for _, group in groupby(bands, key=lambda band: round(band.width_hz, 6))]
    wide: list[Band] = []
    while groups and not compress and _is_wide_level(groups[-1], spectrum, bins):
        wide[:0] = groups.pop()
    for group in groups:
        step = rows_a_piece(_envelope_sizes(spectrum, group[0], top_hz)[1])
        for at in range(0, len(group), step):
            envelopes = squared_envelopes(spectrum, group[at : at + step], top_hz)
            yield modulation_depths(compress(envelopes) if compress else envelopes, bins)
    if wide:
        hop = min(band.width_hz for band in wide) / 2 / spectrum.bin_hz
        block = int(np.ceil(hop / (hop // bins) - 1e-6))
        edges = np.rint(np.array(wide) / spectrum.bin_hz / block).astype(np.intp)
        yield _line_depths(envelope_lines(spectrum.values[1:], block, edges)[:, : bins + 1])


def _is_wide_level(bands: list[Band], spectrum: Spectrum, bins: int) -> bool:
    """Whether `bands` span the spectrum as a `band_level` does, at steps of at least the `bins` wanted."""
    spans = bands[0].low_hz == 0 and bands[-1].high_hz > spectrum.top_hz - spectrum.bin_hz
    return spans and 0 < bins <= bands[0].width_hz / 2 / spectrum.bin_hz


def _envelope_sizes(spectrum: Spectrum, band: Band, clean_to_hz: float) -> tuple[int, int]:
    """The bins of a band, and the time steps of its envelope."""
    width, clean = max(int(band.width_hz / spectrum.bin_hz), 1), int(clean_to_hz / spectrum.bin_hz) + 1
    return width, LANES * fft.next_fast_len(-(-(max(width, clean) + clean) // LANES), real=True)
