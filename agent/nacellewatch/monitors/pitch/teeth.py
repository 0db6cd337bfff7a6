"""Takes the ring gear out of a stroke: its noise swells tooth by tooth, at the same angles on every pass."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Signal

_TEETH = (60, 400)  # A turn. Ring gears have about 100 to 200, and the second harmonic may be the strongest.
_NOISE_UP_TO = 1000  # Orders from the fewest teeth up to this give the periodogram's floor.
_MIN_TEETH_PASSED = 1.5
_LOCAL_TEETH = 12  # Depth and phase are followed over so many teeth, since the load varies and the angle has errors.
_MAX_HARMONICS, _MAX_PATTERNS = 8, 2
# A defect whose order is about the teeth's shares all their harmonics, so only the lowest are then taken out.
_NEAR_DEFECT, _HARMONICS_NEAR_DEFECT = 1.3, 2
_GROUPS = 8  # Of neighbouring bands, each with its own depth: a gear may sound in only some.
# A line must be this many times the floor. Noise, a gamma variable with one degree of freedom a group, passes it at
# about one order in 10,000. A line that is taken out in error costs next to nothing.
_MIN_LINE = 3.0
_CLIP = 1.5  # Standard deviations. An impact then weighs no more than the crest of a swell.
_PADDING = 4


def without_teeth(power: NDArray[Any], bin_deg: float, race_order: float) -> NDArray[Any]:
    """Divide out the gain that is periodic in angle. The number of teeth is found from the stroke itself.

    The gain is fitted to ln of the power by complex demodulation at the tooth order and those of its harmonics that
    stand out. An impact spreads over dozens of orders, and loses little.

    Args:
        power: Shape (bands, bins), above 0, in any unit.
        bin_deg: Width of an angle bin.
        race_order: Impacts of a race defect in one turn.
    """
    bands, count = power.shape
    groups = min(_GROUPS, bands)
    levels = np.log(power).reshape(groups, -1, count).mean(axis=1)
    size = fft.next_fast_len(_PADDING * count, real=True)
    orders = fft.rfftfreq(size, bin_deg / 360)
    fewest = max(_TEETH[0], _MIN_TEETH_PASSED * 360 / (count * bin_deg))
    sought = np.flatnonzero((orders >= fewest) & (orders <= _TEETH[1]))
    if not len(sought):
        return power
    levels -= _local_mean(levels, 2 * 360 / _TEETH[0] / bin_deg)
    gain = np.zeros_like(levels)
    for _ in range(_MAX_PATTERNS):
        lines = np.square(np.abs(fft.rfft(_clipped(levels - gain), size))).sum(axis=0)
        lines /= np.median(lines[(orders >= _TEETH[0]) & (orders <= _NOISE_UP_TO)]) + 1e-30
        peak = sought[lines[sought].argmax()]
        if lines[peak] < _MIN_LINE:
            break
        harmonics = _MAX_HARMONICS if orders[peak] > _NEAR_DEFECT * race_order else _HARMONICS_NEAR_DEFECT
        for harmonic in range(1, harmonics + 1):
            if lines[harmonic * (peak - 1) : harmonic * (peak + 1) + 1].max(initial=0) >= _MIN_LINE:
                carrier = np.exp(2j * np.pi * harmonic * peak / size * np.arange(count)).astype(np.complex64)
                amplitude = _local_mean(_clipped(levels - gain) * carrier.conj(), _LOCAL_TEETH * size / peak)
                gain += 2 * (amplitude * carrier).real
    return power * np.repeat(np.exp(-gain), bands // groups, axis=0)


def _clipped(levels: Signal) -> Signal:
    return np.minimum(levels, _CLIP * levels.std(axis=1, keepdims=True))


def _local_mean(values: NDArray[Any], bins: float) -> NDArray[Any]:
    """Hann-weighted moving average along the last axis of `values`, shape (rows, count), over `bins`."""
    count, half = values.shape[1], math.ceil(bins / 2)
    forward, back = (fft.fft, fft.ifft) if np.iscomplexobj(values) else (fft.rfft, fft.irfft)
    size, window = fft.next_fast_len(count + 2 * half, real=True), np.hanning(2 * half + 1).astype(np.float32)
    sums = back(forward(values, size) * forward(window, size), size)[:, half : half + count]
    covered = np.concatenate([[0], window.cumsum()], dtype=np.float32)
    ends = np.arange(count) + half + 1
    return sums / (covered.take(ends, mode="clip") - covered.take(ends - count, mode="clip"))
