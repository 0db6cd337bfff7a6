"""The low lines of wide bands' squared envelopes, put together from narrow blocks that all the bands share.

Line k of a squared envelope is the sum over all pairs of bins that lie k apart. If no line is wanted beyond a block's
width, each such pair lies within one block or in two neighbours. So one inverse FFT of each block serves every band.
"""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.quarters import in_lanes, phasors, rows_a_piece


def envelope_lines(values: NDArray[np.complex64], block: int, edges: NDArray[np.intp]) -> NDArray[np.complex64]:
    """The FFT of each band's squared envelope, in no fixed scale, shape (bands, block + 1).

    Args:
        values: A spectrum, shape (bins,). It counts as 0 beyond its end.
        block: Bins in a block.
        edges: Each band's first block, and the one after its last, shape (bands, 2).
    """
    blocks, length = int(edges.max()), fft.next_fast_len(2 * block, real=True)
    step, shift = rows_a_piece(length), phasors(block / length, length)
    total, last = np.zeros((in_lanes(len(edges)), length), np.complex64), np.zeros(length, np.complex64)
    for at in range(0, blocks, step):
        count = min(step, blocks - at)
        rows = _baseband(values[at * block : (at + count) * block], block, (in_lanes(count), length))[:count]
        # Each block's own pairs, and those with the block before, which lies `block` bins lower.
        pairs = np.empty_like(rows)
        pairs[0] = last * shift
        np.multiply(rows[:-1], shift, out=pairs[1:])
        pairs += rows
        np.conjugate(pairs, out=pairs)
        pairs *= rows
        last = rows[-1].copy()
        for lines, (first, stop) in zip(total, (edges - at).tolist(), strict=False):
            if 0 <= first < count:
                lines += rows[first] * rows[first].conj()
            if (low := max(first + 1, 0)) < (high := min(stop, count)):
                lines += pairs[low] if high - low == 1 else pairs[low:high].sum(axis=0)
    return fft.fft(total, norm="forward", overwrite_x=True)[: len(edges), : block + 1]


def _baseband(values: NDArray[np.complex64], block: int, shape: tuple[int, int]) -> NDArray[np.complex64]:
    """The analytic signal of each `block` bins, shifted down to 0 Hz, in the first rows of an array of `shape`."""
    rows, (whole, rest) = np.zeros(shape, np.complex64), divmod(len(values), block)
    np.multiply(values[: whole * block].reshape(whole, block), shape[1], out=rows[:whole, :block])
    rows[whole : whole + 1, :rest] = shape[1] * values[whole * block :]
    return fft.ifft(rows, overwrite_x=True)
