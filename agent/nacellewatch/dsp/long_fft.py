"""The real FFT of one long waveform, in about half the usual time.

pocketfft uses the processor's vector unit only across several transforms. So a long one is taken as four of every
fourth sample, which one radix-4 step then joins.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Signal

_LANES = 4
_LEAST_SAMPLES = 1 << 15  # Below this, the joining costs what the vectors save.
_BUTTERFLY = fft.fft(np.eye(_LANES, dtype=np.complex64))


def real_fft(samples: Signal) -> NDArray[np.complex64]:
    """As `fft.rfft(samples, norm="forward")` in float32, for a waveform of shape (samples,)."""
    samples = samples.astype(np.float32, copy=False)
    if not _splits(len(samples)):
        return fft.rfft(samples, norm="forward")
    eighth = len(samples) // 8
    parts = np.fft.rfft(samples.reshape(-1, _LANES).T, norm="forward", out=np.empty((_LANES, eighth + 1), np.complex64))
    parts[1:] *= _twiddles(len(samples))
    parts = (_BUTTERFLY / _LANES) @ parts
    values = np.empty(4 * eighth + 1, np.complex64)
    values[: eighth + 1], values[2 * eighth : 3 * eighth + 1] = parts[0], parts[1]
    np.conjugate(parts[3, ::-1], out=values[eighth : 2 * eighth + 1])
    np.conjugate(parts[2, ::-1], out=values[3 * eighth :])
    return values


def inverse_real_fft(values: NDArray[np.complex64], count: int) -> Signal:
    """As `fft.irfft(values, count, norm="forward")`: `values` are cut or padded to suit `count` samples."""
    if not _splits(count):
        return fft.irfft(values, count, norm="forward")
    eighth = count // 8
    # Conjugated throughout, so that the forward transform's factors serve.
    parts = np.zeros((_LANES, eighth + 1), np.complex64)
    for number, row in enumerate((parts[0], parts[3, ::-1], parts[1], parts[2, ::-1])):
        own = values[number * eighth : (number + 1) * eighth + 1]
        row[: len(own)] = own
    np.conjugate(parts[:2], out=parts[:2])
    parts = (_BUTTERFLY * (2 * eighth)) @ parts
    parts[1:] *= _twiddles(count)
    samples = np.empty(count, np.float32)
    np.fft.irfft(np.conjugate(parts, out=parts), out=samples.reshape(-1, _LANES).T)
    return samples


def fast_length(least: int) -> int:
    """The next length at which both transforms are fast."""
    return 8 * fft.next_fast_len(-(-least // 8), real=True)


def _splits(count: int) -> bool:
    return count >= _LEAST_SAMPLES and count % 8 == 0


@lru_cache(maxsize=3)
def _twiddles(count: int) -> NDArray[np.complex64]:
    angles = (np.outer(np.arange(1, _LANES), np.arange(count // 8 + 1)) * (-2 * np.pi / count)).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]
