"""The acoustic-emission front end: band envelopes at about 1 kHz, and the classic hit parameters.

A low-pass filter would remove the emission itself, so the bands are demodulated first and slowed down afterwards.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Signal

Bins = NDArray[np.complex64]

ENVELOPE_HZ = 1000
FRAME, FLANK = 768, 256
"""In envelope samples. A frame is whitened as one, and fades into its neighbours over a flank."""
MIN_ENVELOPE = 384
_OVERLAP = FRAME / (FRAME - FLANK)
_MAX_BANDS = 32
_MIN_STEP_HZ = 30
_MIN_BAND_HZ = 150  # Foot to foot. A narrower band would blur a burst of a few milliseconds.
_WHITENING_BINS = 9  # Enough for a steady estimate, and still far narrower than a burst's resonance.
# The FFT does four rows at once in vector registers, each in under half the time. Longer frames would take much memory.
_BATCH, _MAX_BATCHED_SAMPLES = 4, 1 << 17


@lru_cache(maxsize=8)
def decimation(rate_hz: float) -> int:
    """Decimation factor from a waveform at `rate_hz` to its envelope at about 1 kHz."""
    return int(fft.prev_fast_len(max(round(rate_hz / ENVELOPE_HZ), 1), real=True))


def band_count(rate_hz: float) -> int:
    """Number of bands for a waveform at `rate_hz`.

    They are evenly spaced from 0 to half the rate. At low rates they overlap.
    """
    return int(min(max(2 ** math.floor(math.log2(rate_hz / 2 / _MIN_STEP_HZ)), 2), _MAX_BANDS))


def band_envelopes(samples: Signal, rate_hz: float) -> Signal:
    """Squared envelope of each band of the whitened waveform, where steady noise gives about 1.

    The result has a row a band and a column for each `decimation` samples. The first and last half `FLANK` are
    unreliable, so the blocks of a stream should overlap by one flank.

    Args:
        samples: Waveform, shape (samples,), finite and in any unit. It must give at least `MIN_ENVELOPE` columns.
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
    firsts = np.rint(np.linspace(0, count - frame, frames)).astype(int)
    for first, spectrum in zip(firsts, _spectra(samples, firsts * factor, _taper(frame, factor)), strict=True):
        total[:, first : first + frame] += _band_power(spectrum, bands, reach, frame)
        weight[first : first + frame] += np.square(_taper(frame, 1))
    total /= np.maximum(weight, np.float32(0.05))
    return total


def _spectra(samples: Signal, firsts: NDArray[np.intp], taper: Signal) -> Iterator[Bins]:
    """The real FFT, without DC, of the tapered frame that starts at each of `firsts`, scaled to fit float32."""
    weights = taper / taper.sum()
    taper = taper * np.float32(1 / max(float(samples.max()), -float(samples.min()), 1e-30))
    batch = _BATCH if len(taper) <= _MAX_BATCHED_SAMPLES else 1
    for start in range(0, len(firsts), batch):
        pieces = [samples[first : first + len(taper)] for first in firsts[start : start + batch]]
        frames = np.empty((batch if len(pieces) > 1 else 1, len(taper)), np.float32)
        frames[len(pieces) :] = 0
        for frame, piece in zip(frames, pieces, strict=False):
            np.subtract(piece, piece @ weights, out=frame)
            frame *= taper
        yield from fft.rfft(frames, norm="forward")[: len(pieces), 1:]


def _whitening(spectrum: Bins, power: float) -> Signal:
    """The gains, shape (bins,), that bring the local mean power of `spectrum` to `power`.

    Tones sink to the level of the noise, while a burst, which spans many bins, keeps its shape.
    """
    half = _WHITENING_BINS // 2
    padded = np.empty(len(spectrum) + 2 * half, np.float32)
    np.abs(spectrum, out=padded[half:-half])
    padded[:half], padded[-half:] = padded[half], padded[-half - 1]
    level = running_sum(np.square(padded, out=padded), _WHITENING_BINS)
    level += level.max() * np.float32(1e-13) + np.float32(1e-30)
    return np.sqrt(np.divide(_WHITENING_BINS * power, level, out=level), out=level)


def _band_power(spectrum: Bins, bands: int, reach: float, frame: int) -> Signal:
    """Whiten one frame's `spectrum`, shape (bins,), and demodulate it: squared envelopes, shape (bands, frame).

    Each band is at least `reach` bins wide. One too wide for `frame` values is demodulated faster, and averaged down.
    """
    step = len(spectrum) // bands
    # A resonance on the edge between two narrow bands would lose half its power, so those overlap.
    wing = 0 if step > reach else math.ceil((max(reach, 2 * step) - step) / 2)
    width = step + 2 * wing
    fold = math.ceil(width / frame)
    scale = frame**2 * fold / _OVERLAP  # Makes up for the inverse FFT, the sum over a fold, and the taper.
    if wing:
        window = np.sin(np.linspace(0, np.pi, width + 2, dtype=np.float32)[1:-1])
        whitened = np.zeros(len(spectrum) + 2 * wing, np.complex64)
        whitened[wing:-wing] = spectrum * _whitening(spectrum, scale / float(window @ window))
        rows, gains = sliding_window_view(whitened, width)[::step], window
    else:
        rows, gains = (
            spectrum.reshape(bands, step),
            _whitening(spectrum, scale / step).reshape(bands, step),
        )
    padded = np.empty((bands, frame * fold), np.complex64)
    np.multiply(rows, gains, out=padded[:, :width])
    padded[:, width:] = 0
    power = np.abs(fft.ifft(padded, overwrite_x=True))
    np.square(power, out=power)
    return sum((power[:, k::fold] for k in range(1, fold)), power[:, ::fold])


@lru_cache(maxsize=8)
def _taper(frame: int, factor: int) -> Signal:
    """Window of `frame * factor` samples with sine flanks, whose powers add up to 1 where two frames overlap."""
    middle = (np.arange(frame * factor) + 0.5) / factor
    rise = np.minimum(np.minimum(middle, frame - middle) / min(FLANK, frame / 2), 1)
    return np.sin(np.pi / 2 * rise).astype(np.float32)


def running_sum(values: Signal, length: int) -> Signal:
    """The sum of each `length` neighbours along the last axis, which becomes `length - 1` shorter.

    It uses plain sums, since a cumulative one loses the floor beside a tone.
    """
    if length == 1:
        return values
    half = length // 2
    halves = running_sum(values[..., : values.shape[-1] - length % 2], half)
    total = halves[..., :-half] + halves[..., half:]
    if length % 2:
        total += values[..., length - 1 :]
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
    mean = float(np.dot(samples, samples)) / len(samples)
    return Emission(
        rms=math.sqrt(mean) * unit,
        asl_db=20 * math.log10(max(rectified, 1e-30) / 1e-6),
        energy=mean * unit * unit * len(samples) / rate_hz,
        kurtosis=float(np.dot(power, power)) / len(power) / mean**2 if mean else 0.0,
        counts=int(np.count_nonzero(samples[rising - 1] < threshold / unit)),
        hits=int(np.count_nonzero(np.diff(over) > hit_gap_s * rate_hz)) + bool(len(over)),
    )
