"""Takes out the tones that do not move with the shaft, which order tracking would smear over the orders."""

import numpy as np
from scipy import fft

from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.types import Signal

_FRAMES = 12  # Spread over the capture.
_FRAME_S = 0.25
_OVER_FLOOR = 5.0  # In three quarters of the frames. Noise does that with a chance of under 1e-10.
_LEAST_SWING_BINS = 3  # A mesh must move by so many bins of a frame, or it would pass for a fixed tone.
_NOTCH_HZ = 1.0


def local_median(power: Signal, bins: int) -> Signal:
    """The median of each run of `bins` along a spectrum, repeated for every bin; shape (bins in all,)."""
    bins = min(bins, len(power))
    runs = power[: len(power) // bins * bins].reshape(-1, bins)
    medians = np.sort(runs, axis=1)[:, bins // 2] + np.float32(1e-30)
    return np.repeat(np.append(medians, medians[-1]), bins)[: len(power)]


def without_fixed_tones(samples: Signal, spectrum: Spectrum, speed: Signal) -> Spectrum:
    """`spectrum`, with each line that stands still throughout cut down to the level around it.

    Args:
        samples: A waveform, shape (samples,).
        spectrum: Its real FFT. It is given back itself if there is no such line.
        speed: The shaft's, in any unit, at even steps over the waveform.
    """
    length = min(fft.next_fast_len(int(_FRAME_S * len(samples) * spectrum.bin_hz), real=True), len(samples) // 4)
    starts = np.linspace(0, len(samples) - length, _FRAMES).astype(np.intp)
    seen = np.sort(speed[(starts + length // 2) * len(speed) // len(samples)])
    most = _FRAMES - _FRAMES // 4
    swing = float((seen[most - 1 :] - seen[: _FRAMES - most + 1]).min() / seen.mean())
    if swing * length / 2 <= _LEAST_SWING_BINS:
        return spectrum
    frames = np.array([samples[start : start + length] for start in starts]) * np.hanning(length).astype(np.float32)
    power = np.sort(np.square(np.abs(fft.rfft(frames))), axis=0)
    level = power[_FRAMES // 4]
    tall = level > _OVER_FLOOR * local_median(power[_FRAMES // 2], 32)
    peaks = np.flatnonzero(tall[1:-1] & (level[1:-1] >= level[:-2]) & (level[1:-1] > level[2:])) + 1
    if not len(peaks := peaks[peaks * swing > _LEAST_SWING_BINS]):
        return spectrum
    values, ratio, half = spectrum.values.copy(), len(samples) / length, max(int(_NOTCH_HZ / spectrum.bin_hz), 4)
    for peak in peaks.tolist():
        first = int((peak - 1) * ratio)
        around = np.abs(values[first : int((peak + 1) * ratio) + 1])
        centre = first + int(around.argmax())
        line, usual = values[max(centre - half, 0) : centre + half + 1], np.median(around) + np.float32(1e-30)
        line /= np.maximum(np.abs(line) / usual, 1)
    return Spectrum(values, spectrum.bin_hz)
