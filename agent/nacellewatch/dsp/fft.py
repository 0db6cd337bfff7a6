"""Fourier transforms along one axis, with the arguments of `scipy.fft`. Single precision stays single.

They are NumPy's, which has the same pocketfft inside. SciPy's costs a gateway 16 MB to import, and keeps the plans of
its last 16 real and 16 complex lengths: up to 80 MB at the lengths of captures. NumPy's is as fast only if its input
needs no padding and its scale factor is a float, which is seen to here.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.fft import rfftfreq
from numpy.typing import ArrayLike, NDArray

from nacellewatch.dsp.quarters import ifft_by_quarters, irfft_by_quarters, rfft_by_quarters, suits_quarters

__all__ = ["fft", "ifft", "irfft", "next_fast_len", "prev_fast_len", "rfft", "rfftfreq"]

Norm = Literal["backward", "forward"]
"""The direction that divides by the length. It is the quicker one, by a pass over the result."""


def rfft(x: ArrayLike, n: int | None = None, axis: int = -1, norm: Norm = "backward") -> NDArray[Any]:
    values = _fitted(x, n, axis)
    lines: NDArray[Any]
    if suits_quarters(values, axis, values.shape[axis], np.float32):
        lines = rfft_by_quarters(values.reshape(-1)).reshape(*values.shape[:-1], -1)
    else:
        lines = np.fft.rfft(values, axis=axis, norm="forward")
    return lines if norm == "forward" else _times(lines, values.shape[axis])


def irfft(x: ArrayLike, n: int | None = None, axis: int = -1, norm: Norm = "backward") -> NDArray[Any]:
    n = 2 * (np.shape(x)[axis] - 1) if n is None else n
    if suits_quarters(lines := np.asarray(x), axis, n, np.complex64):
        return irfft_by_quarters(lines.ravel(), n, 1 if norm == "backward" else n).reshape(*lines.shape[:-1], n)
    samples = np.fft.irfft(_fitted(x, n // 2 + 1, axis), n, axis)
    return samples if norm == "backward" else _times(samples, n)


def fft(
    x: ArrayLike, n: int | None = None, axis: int = -1, norm: Norm = "backward", overwrite_x: bool = False
) -> NDArray[Any]:
    lines = _complex(np.fft.fft, "forward", x, n, axis, overwrite_x)
    return lines if norm == "forward" else _times(lines, lines.shape[axis])


def ifft(
    x: ArrayLike, n: int | None = None, axis: int = -1, norm: Norm = "backward", overwrite_x: bool = False
) -> NDArray[Any]:
    if n is None and suits_quarters(lines := np.asarray(x), axis, lines.size, np.complex64):
        return ifft_by_quarters(lines.ravel(), 1 if norm == "backward" else lines.size).reshape(lines.shape)
    samples = _complex(np.fft.ifft, "backward", x, n, axis, overwrite_x)
    return samples if norm == "backward" else _times(samples, samples.shape[axis])


def next_fast_len(target: int, real: bool = False) -> int:
    """The least length from `target` up that is quick to transform."""
    lengths = _fast_lengths(real, int(target).bit_length())
    return lengths[bisect_left(lengths, target)] if target else 0


def prev_fast_len(target: int, real: bool = False) -> int:
    """The greatest length up to `target` that is quick to transform."""
    lengths = _fast_lengths(real, int(target).bit_length())
    return lengths[bisect_right(lengths, target) - 1] if target else 0


@cache
def _fast_lengths(real: bool, bits: int) -> list[int]:
    """From 2 ** (bits - 1) to 2 ** bits, those that have only the factors for which pocketfft has its own passes."""
    lengths, top = [1], 1 << bits
    for prime in (2, 3, 5) if real else (2, 3, 5, 7, 11):
        for length in lengths:  # The list grows by the multiples as it is read.
            if length * prime <= top:
                lengths.append(length * prime)
    return sorted(length for length in lengths if 2 * length >= top)


def _complex(
    transform: Callable[..., NDArray[Any]], norm: Norm, x: ArrayLike, n: int | None, axis: int, overwrite_x: bool
) -> NDArray[Any]:
    values = _fitted(x, n, axis)
    is_ours = overwrite_x or values.shape[axis] > np.shape(x)[axis]
    return transform(values, axis=axis, norm=norm, out=values if is_ours and values.dtype.kind == "c" else None)


def _fitted(x: ArrayLike, n: int | None, axis: int) -> NDArray[Any]:
    """`x`, cut or padded with zeros to `n` along `axis`."""
    values = np.asarray(x)
    if n is None or n == values.shape[axis]:
        return values
    rows = values.swapaxes(axis, -1)
    if n < rows.shape[-1]:
        return rows[..., : max(n, 0)].swapaxes(axis, -1)
    padded = np.zeros((*rows.shape[:-1], n), values.dtype)
    padded[..., : rows.shape[-1]] = rows
    return padded.swapaxes(axis, -1)


def _times(values: NDArray[Any], factor: int) -> NDArray[Any]:
    parts = values.view(values.real.dtype) if values.flags.c_contiguous else values
    parts *= factor
    return values
