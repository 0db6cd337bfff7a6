"""Single lines in envelope order spectra, measured against the noise floor around them.

Positions are in bins and may be fractions. Their first axis is the spectra's rows, or has length 1 for all rows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

BETWEEN_BINS = 0.85  # The share of its height that a line shows half way between two bins.
_LEAST_DEPTH = np.float32(1e-4)  # Keeps rounding error in a noise-free signal from counting as a floor.
_HANN_BINS = 1.5  # The Hann window's equivalent noise bandwidth.
_LOBE = np.arange(-2, 3)  # Its main lobe, in bins.


class SpectralLines:
    def __init__(self, depth: Signal) -> None:
        """Prepare order spectra for many look-ups.

        Args:
            depth: Modulation indices as in `OrderSpectra.depth`, shape (rows, bins).
        """
        self.power = np.square(depth)
        self.power += _LEAST_DEPTH**2
        self._log_power = np.log(self.power)
        self._rows, self._bins = depth.shape

    def index(self, position: Any) -> NDArray[np.intp]:
        """The nearest bin within the spectra to each `position`, which is in bins and of any shape."""
        return np.minimum(np.maximum(np.rint(position), 0), self._bins - 1).astype(np.intp)

    def level(self, low: Signal, high: Signal) -> Signal:
        """Noise floor: the mean power a bin over each range, estimated from the mean logarithm.

        A few strong lines hardly move that. Euler's constant removes its bias for exponentially distributed power.

        Args:
            low: First bin of each range, any shape.
            high: The bin after the last, shaped as `low`.

        Returns:
            Squared modulation index, shape (rows, *low.shape).
        """
        first = np.minimum(np.maximum(np.rint(low), 2), self._bins - 2).astype(np.intp).ravel()
        stop = np.maximum(self.index(high).ravel(), first + 1)
        sums = np.stack([self._log_power[:, a:b].sum(axis=1) for a, b in zip(first, stop, strict=True)], axis=1)
        return np.exp(sums / (stop - first).astype(np.float32) + np.float32(np.euler_gamma)).reshape(-1, *low.shape)

    def block_levels(self, width: int) -> Signal:
        """The noise floor as in `level`, in blocks of `width` bins from the first, shape (rows, bins // width)."""
        blocks = self._log_power[:, : self._bins // width * width].reshape(self._rows, -1, width)
        return np.exp(blocks.mean(axis=2) + np.float32(np.euler_gamma))

    def centre(self, peak: NDArray[np.intp]) -> Signal:
        """Where lines lie between bins, by a parabola through the logarithms about each `peak` bin, shape (rows, n)."""
        left, top, right = (np.take_along_axis(self._log_power, self.index(peak + k), axis=1) for k in (-1, 0, 1))
        return peak + np.clip((right - left) / np.maximum(4 * top - 2 * (left + right), 1e-9), -0.5, 0.5)

    def depth(self, position: Signal, floor: Signal) -> Signal:
        """Modulation index of sharp lines, from the power in their main lobes less the noise.

        Args:
            position: In bins, shape (rows, ...).
            floor: Noise power a bin, as from `level`. It broadcasts against `position`.
        """
        starts = (np.arange(self._rows) * self._bins).reshape(-1, *[1] * (position.ndim - 1))
        lobe = self.power.take(starts + self.index(np.add.outer(_LOBE, position))).sum(axis=0)
        return excess_depth(lobe, floor * len(_LOBE))


def excess_depth(power: Signal, noise: Signal) -> Signal:
    """Modulation index of one line that would hold all the power above the noise.

    Args:
        power: Squared modulation index summed over some bins, any shape.
        noise: The noise floor summed over the same bins.
    """
    return np.sqrt(np.maximum(power - noise, 0) / _HANN_BINS)
