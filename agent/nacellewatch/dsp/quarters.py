"""The FFTs of one long row, from those of its four polyphase components.

pocketfft transforms four float32 rows at once in a vector register, on x86-64 and ARM alike, but one row by itself
in scalars. One step of decimation in time makes four rows of one, and takes about half the time.
"""

from functools import lru_cache
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

LANES = 4
_PIECE_SAMPLES = 180_000  # Bounds the memory: as complex64, just under what the gateway keeps on its heap.
_MOST_KEPT = 80_000  # Twiddle factors a lane. The tables that are kept then take at most 15 MB, and usually 4.
_LEAST_SAMPLES = 24_000  # A shorter row gains less than the extra steps cost.


def in_lanes(rows: int) -> int:
    """So many rows are quickest to transform: three cost more than a full vector register of four."""
    return rows + 1 if rows % LANES == LANES - 1 else rows


def rows_a_piece(length: int) -> int:
    """How many rows of `length` samples to transform at once."""
    return LANES * max(_PIECE_SAMPLES // (LANES * length), 1)


def suits_quarters(values: NDArray[Any], axis: int, length: int, dtype: type) -> bool:
    """Whether `values` are one row of `dtype` along the last axis, and `length` is long and a multiple of LANES."""
    one_row = values.size == values.shape[axis] == values.shape[-1]
    return one_row and values.dtype == dtype and length >= _LEAST_SAMPLES and length % LANES == 0


def phasors(cycles: Any, count: int) -> NDArray[np.complex64]:
    """exp(-2 pi i cycles k) for k below `count`, shape (*cycles.shape, count), as the product of two short tables."""
    width, turn = isqrt(count) + 1, -2j * np.pi * np.asarray(cycles)[..., None]
    fine, coarse = (np.exp(turn * (step * np.arange(width))).astype(np.complex64) for step in (1, width))
    return (coarse[..., None] * fine[..., None, :]).reshape(*turn.shape[:-1], -1)[..., :count]


def rfft_by_quarters(samples: NDArray[np.float32]) -> NDArray[np.complex64]:
    """The real FFT, divided by the length, of `samples`, shape (a multiple of LANES,)."""
    quarter = len(samples) // LANES
    count = quarter // 2 + 1
    parts = np.fft.rfft(samples.reshape(quarter, LANES).T, norm="forward", out=np.empty((LANES, count), np.complex64))
    parts[1:] *= _twiddles(len(samples), count)
    parts.view(np.float32)[:] *= np.float32(1 / LANES)
    even, odd = parts[0] + parts[2], parts[1] + parts[3]
    parts[0] -= parts[2]
    parts[1] -= parts[3]
    parts[1] *= np.complex64(1j)
    lines = np.empty(2 * quarter + 1, np.complex64)
    np.add(even, odd, out=lines[:count])
    np.subtract(parts[0], parts[1], out=lines[quarter : quarter + count])
    lines[quarter - count + 1 : quarter + 1] = (parts[0] + parts[1]).conj()[::-1]
    lines[-count:] = (even - odd).conj()[::-1]
    return lines


def irfft_by_quarters(lines: NDArray[np.complex64], length: int, scale: float) -> NDArray[np.float32]:
    """`scale` times the waveform of `length` samples, a multiple of LANES, whose real FFT is `lines` and then 0."""
    quarter = length // LANES
    count = quarter // 2 + 1
    parts = np.zeros((LANES, count), np.complex64)
    firsts = (0, quarter, 2 * quarter - count + 1, quarter - count + 1)
    for row, first in zip((parts[0], parts[1], parts[2, ::-1], parts[3, ::-1]), firsts, strict=True):
        own = lines[first : first + count]
        row[: len(own)] = own
    np.conjugate(parts[2:], out=parts[2:])
    del row
    parts = _split(parts, length, scale)
    samples: NDArray[Any] = np.empty(length, np.float32)
    np.fft.irfft(parts, quarter, out=samples.reshape(quarter, LANES).T)
    return samples


def ifft_by_quarters(lines: NDArray[np.complex64], scale: float) -> NDArray[np.complex64]:
    """`scale` times the inverse FFT of `lines`, shape (a multiple of LANES,)."""
    samples: NDArray[Any] = np.empty(len(lines), np.complex64)
    np.fft.ifft(_split(lines.reshape(LANES, -1), len(lines), scale), out=samples.reshape(-1, LANES).T)
    return samples


def _split(quarters: NDArray[np.complex64], length: int, scale: float) -> NDArray[np.complex64]:
    """From the first lines of each quarter of a spectrum to those of its polyphase components."""
    parts = (1j ** np.outer(range(LANES), range(LANES)) * (scale / LANES)).astype(np.complex64) @ quarters
    parts[1:] *= _twiddles(-length, quarters.shape[1])
    return parts


def _twiddles(length: int, count: int) -> NDArray[np.complex64]:
    """For all lanes but the first, shape (LANES - 1, count). A negative `length` gives the inverse transform's."""
    return (_kept_twiddles if count <= _MOST_KEPT else _kept_twiddles.__wrapped__)(length, count)


@lru_cache(maxsize=8)
def _kept_twiddles(length: int, count: int) -> NDArray[np.complex64]:
    return phasors(np.arange(1, LANES) / length, count)
