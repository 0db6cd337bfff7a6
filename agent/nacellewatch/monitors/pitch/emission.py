"""The acoustic-emission front end: band envelopes at about 1 kHz, and the classic hit parameters.

A low-pass filter would remove the emission itself, so the bands are demodulated first and slowed down afterwards.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from nacellewatch.dsp.types import Signal

Bins = NDArray[np.complex64]

ENVELOPE_HZ = 1000
FRAME, FLANK = 768, 256
"""In envelope samples. A frame is whitened as one, and fades into its neighbours over a flank."""
MIN_ENVELOPE = 384
_MAX_BANDS = 32
_MIN_STEP_HZ = 30
_MIN_BAND_HZ = 150  # Foot to foot. A narrower band would blur a burst of a few milliseconds.
_WHITENING_BINS = 9  # Enough for a steady estimate, and still far narrower than a burst's resonance.


def decimation(rate_hz: float) -> int:
    """Decimation factor from a waveform at `rate_hz` to its envelope at about 1 kHz."""
    return int(fft.prev_fast_len(max(round(rate_hz / ENVELOPE_HZ), 1), real=True))


def band_count(rate_hz: float) -> int:
    """Number of bands for a waveform at `rate_hz`.

    They are evenly spaced from 0 to half the rate. At low rates they overlap.
    """
    return int(np.clip(2 ** math.floor(math.log2(rate_hz / 2 / _MIN_STEP_HZ)), 2, _MAX_BANDS))


def band_envelopes(samples: Signal, rate_hz: float) -> Signal:
    """Squared envelope of each band of the whitened waveform, where steady noise gives about 1.

    The result has a row a band and a column for each `decimation` samples. The first and last half `FLANK` are
    unreliable, so the blocks of a stream should overlap by one flank.

    Args:
        samples: Waveform, shape (samples,), in any unit. It must give at least `MIN_ENVELOPE` columns.
        rate_hz: Sample rate of the waveform.
    """
    factor, bands = decimation(rate_hz), band_count(rate_hz)
    count = len(samples) // factor
    if count < MIN_ENVELOPE:
        raise ValueError(f"band envelopes need {MIN_ENVELOPE * factor} samples, not {len(samples)}")
    frame = min(FRAME, count // 128 * 128)
    reach = _MIN_BAND_HZ * frame * factor / rate_hz
    total, weight = np.zeros((bands, count), np.float32), np.zeros(count, np.float32)
    frames = math.ceil((count - frame) / (FRAME - FLANK)) + 1
    for first in np.rint(np.linspace(0, count - frame, frames)).astype(int):
        piece = samples[first * factor : (first + frame) * factor]
        spectrum = _whitened((piece - piece.mean()) * _taper(frame, factor))
        total[:, first : first + frame] += _band_power(_split_bands(spectrum, bands, reach), frame)
        weight[first : first + frame] += np.square(_taper(frame, 1))
    return total / np.maximum(weight, np.float32(0.05))


def _whitened(tapered: Signal) -> Bins:
    """Spectral whitening of one tapered frame, shape (samples,): its real FFT over the local RMS, without DC.

    Tones sink to the level of the noise, while a burst, which spans many bins, keeps its shape.
    """
    spectrum = fft.rfft(tapered.astype(np.float32, copy=False))[1:]
    level = running_mean(np.square(spectrum.real) + np.square(spectrum.imag), _WHITENING_BINS)
    level += level.max() * np.float32(1e-13) + np.float32(1e-30)
    spectrum *= np.reciprocal(np.sqrt(level, out=level), out=level)
    return spectrum


def _split_bands(spectrum: Bins, bands: int, reach: float) -> Bins:
    """Filter bank: cut `spectrum`, shape (bins,), into `bands` rows, each at least `reach` bins wide."""
    step = len(spectrum) // bands
    if step > reach:
        return spectrum.reshape(bands, step) * np.float32(1 / math.sqrt(1.5 * step))
    # A resonance on the edge between two narrow bands would lose half its power, so these overlap.
    wing = math.ceil((max(reach, 2 * step) - step) / 2)
    shape = np.sin(np.linspace(0, np.pi, step + 2 * wing + 2, dtype=np.float32)[1:-1])
    return sliding_window_view(np.pad(spectrum, wing), len(shape))[::step] * (shape / np.sqrt(1.5 * shape @ shape))


def _band_power(rows: Bins, frame: int) -> Signal:
    """Squared envelopes, shape (bands, frame), of the band spectra in `rows`, shape (bands, bins).

    A band too wide for `frame` values is demodulated faster, and averaged down.
    """
    fold = math.ceil(rows.shape[1] / frame)
    analytic = fft.ifft(rows, frame * fold, norm="forward")
    power = np.square(analytic.real) + np.square(analytic.imag)
    return sum((power[:, k::fold] for k in range(1, fold)), power[:, ::fold]) / np.float32(fold)


@lru_cache(maxsize=8)
def _taper(frame: int, factor: int) -> Signal:
    """Window of `frame * factor` samples with sine flanks, whose powers add up to 1 where two frames overlap."""
    middle = (np.arange(frame * factor) + 0.5) / factor
    rise = np.minimum(np.minimum(middle, frame - middle) / min(FLANK, frame / 2), 1)
    return np.sin(np.pi / 2 * rise).astype(np.float32)


def running_mean(values: Signal, length: int) -> Signal:
    """Centred moving average along the last axis.

    It uses plain sums, since a cumulative one loses the floor beside a tone.

    Args:
        values: Shape (..., samples), in any unit.
        length: Samples in the window; odd.
    """
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(length // 2, length // 2)], mode="edge")
    total = padded[..., : values.shape[-1]].copy()
    for shift in range(1, length):
        total += padded[..., shift : shift + values.shape[-1]]
    total /= length
    return total


@dataclass(frozen=True)
class Emission:
    rms: float
    """In the samples' unit."""
    asl_db: float
    """Average signal level: the mean rectified value, in dB over a millionth of the unit (dB AE for volts)."""
    energy: float
    """The integral of the square, in unit² s."""
    kurtosis: float
    counts: int
    """Upward crossings of the threshold."""
    hits: int
    """Bursts: a hit ends when the rectified signal has stayed below the threshold for the hit definition time."""


def emission(samples: Signal, rate_hz: float, threshold: float, hit_gap_s: float, unit: float = 1.0) -> Emission:
    """Acoustic-emission hit parameters: RMS, ASL, energy, kurtosis, counts and hits.

    Args:
        samples: Waveform with mean 0, shape (samples,), in multiples of `unit`.
        rate_hz: Sample rate of the waveform.
        threshold: For counts and hits, in the signal's own unit.
        hit_gap_s: Hit definition time: this long below the threshold ends a hit.
        unit: What a sample of 1 stands for in the signal's own unit, if the samples were scaled down.
    """
    magnitude = np.abs(samples)
    over = np.flatnonzero(magnitude >= threshold / unit)
    rising = over[(samples[over] > 0) & (over > 0)]
    rectified = float(magnitude.mean()) * unit
    power = np.square(magnitude, out=magnitude)
    mean = float(power.mean())
    return Emission(
        rms=math.sqrt(mean) * unit,
        asl_db=20 * math.log10(max(rectified, 1e-30) / 1e-6),
        energy=mean * unit * unit * len(samples) / rate_hz,
        kurtosis=float(np.dot(power, power)) / len(power) / mean**2 if mean else 0.0,
        counts=int(np.count_nonzero(samples[rising - 1] < threshold / unit)),
        hits=int(np.count_nonzero(np.diff(over) > hit_gap_s * rate_hz)) + bool(len(over)),
    )
