"""Single lines in envelope order spectra, measured against the noise floor around them.

Positions are in bins and may be fractions. `rows` says in which row each lies, and broadcasts against them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

BETWEEN_BINS = 0.85  # The share of its height that a line shows half way between two bins.
_LEAST_DEPTH = np.float32(1e-4)  # Keeps rounding error in a noise-free signal from counting as a floor.
_HANN_BINS = 1.5  # The Hann window's equivalent noise bandwidth.
_LOBE = np.arange(-2, 3)  # Its main lobe, in bins.
# The bits of a float32, read as an integer, are its logarithm by straight lines between the powers of two. That is
# within 3% of the value, which is nothing beside the scatter of noise, and sums of integers are quick and exact.
_LOG_A_BIT = float(np.log(2)) / 2**23
_LOG_OF_ZERO_BITS = float(np.log(2)) * (1.5 - 127) - 1  # It includes the straight lines' mean error.


class SpectralLines:
    def __init__(self, depth: Signal) -> None:
        """Prepare order spectra for many look-ups.

        Args:
            depth: Modulation indices as in `OrderSpectra.depth`, shape (rows, bins).
        """
        self.power = np.square(depth, dtype=np.float32)
        self.power += _LEAST_DEPTH**2
        self._bins = depth.shape[1]
        self._log_sums = np.empty((len(depth), self._bins + 1), np.int64)
        self._log_sums[:, 0], self._log_sums[:, 1:] = 0, self.power.view(np.int32)
        np.cumsum(self._log_sums, axis=1, out=self._log_sums)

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
        first = np.minimum(np.maximum(np.rint(low), 2), self._bins - 2).astype(np.intp)
        stop = np.maximum(self.index(high), first + 1)
        return _mean_power(self._log_sums.take(stop, axis=1) - self._log_sums.take(first, axis=1), stop - first)

    def block_level(self, rows: Any, index: NDArray[np.intp], width: int) -> Signal:
        """The noise floor as in `level` at each bin of `index`, over its block of `width` bins from the first."""
        first = np.minimum(index // width, self._bins // width - 1) * width + rows * (self._bins + 1)
        return _mean_power(self._log_sums.take(first + width) - self._log_sums.take(first), width)

    def height(self, rows: Any, position: Any) -> Signal:
        """The power of the nearest bin to each `position`."""
        return self.power.take(self.index(position) + rows * self._bins)

    def centre(self, rows: Any, peak: NDArray[np.intp]) -> Signal:
        """Where lines lie between bins, by a parabola through the logarithms about each `peak` bin."""
        left, top, right = np.log(self.height(rows, np.add.outer((-1, 0, 1), peak)))
        return peak + np.clip((right - left) / np.maximum(4 * top - 2 * (left + right), 1e-9), -0.5, 0.5)

    def depth(self, rows: Any, index: NDArray[np.intp], floor: Signal) -> Signal:
        """Modulation index of sharp lines, from the power in their main lobes less the noise.

        Args:
            rows: Of the spectra.
            index: The lines' bins, any shape.
            floor: Noise power a bin, as from `level`. It broadcasts against `index`.
        """
        at = np.minimum(np.maximum(index, _LOBE[-1]), self._bins + _LOBE[0] - 1) + rows * self._bins
        return excess_depth(self.power.take(np.add.outer(_LOBE, at), mode="clip").sum(axis=0), floor * len(_LOBE))


def _mean_power(log_sums: NDArray[np.int64], bins: Any) -> Signal:
    return np.exp((log_sums * (_LOG_A_BIT / bins) + (_LOG_OF_ZERO_BITS + np.euler_gamma)).astype(np.float32))


def excess_depth(power: Signal, noise: Signal) -> Signal:
    """Modulation index of one line that would hold all the power above the noise.

    Args:
        power: Squared modulation index summed over some bins, any shape.
        noise: The noise floor summed over the same bins.
    """
    return np.sqrt(np.maximum(power - noise, 0) / _HANN_BINS)
