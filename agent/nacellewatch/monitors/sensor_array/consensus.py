"""The best linear prediction of each sensor from any set of the others, all from one precision matrix.

Hiding a sensor is Goodnight's sweep of that matrix, a change of rank one, so every row can hide sensors of its own
at the cost of a few vectors. This is float64: the matrix spans the signal's power over the noise's, 1e7 and more.
"""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.sensor_array.residuals import Flags

Matrix = NDArray[np.floating]
Indices = NDArray[np.intp]

_LEAST_LOAD = 0.2
_ABOVE_NOISE = 10


def spare_sensors(correlation: Matrix) -> int:
    """How many more sensors there are than independent loads that move them noticeably."""
    powers = np.linalg.eigvalsh(correlation)
    return len(powers) - max(int((powers > max(_LEAST_LOAD**2, _ABOVE_NOISE * powers[0])).sum()), 1)


def sweep(precision: Matrix, hidden: Flags) -> Matrix:
    """The matrix with which no prediction rests on the `hidden` sensors."""
    swept = precision.copy()
    for sensor in np.flatnonzero(hidden):
        pivot, column = swept[sensor, sensor], swept[sensor].copy()
        column[sensor] -= 1
        swept -= np.outer(column, column / pivot)
        swept[sensor, sensor] = -1 / pivot
    return swept


class Consensus:
    """Rows of centred readings, each predicted from the sensors that are not hidden in its row. NaN is hidden."""

    def __init__(self, swept: Matrix, hidden: Flags, readings: Signal) -> None:
        """`swept` is `sweep(precision, hidden)`."""
        missing = np.isnan(readings)
        self.hidden: Flags = np.tile(hidden, (len(readings), 1))
        self._swept = swept
        self._known = np.where(missing | hidden, 0.0, readings).astype(np.float64, copy=False)
        self._pull = self._known @ swept
        self._diagonal = np.tile(swept.diagonal(), (len(readings), 1))
        self._steps: list[Matrix] = []
        while (left := missing & ~self.hidden).any():
            rows = np.flatnonzero(left.any(axis=1))
            self.hide(rows, left[rows].argmax(axis=1))

    def hide(self, rows: Indices, sensors: Indices) -> None:
        """Hide one more sensor in each of `rows`."""
        each = np.arange(len(rows))
        column = self._swept[sensors]
        for step in self._steps:
            column -= step[rows] * step[rows, sensors][:, None]
        pivot = column[each, sensors]
        column[each, sensors] -= 1
        self._pull[rows] -= column * (self._pull[rows, sensors] / pivot)[:, None]
        column /= np.sqrt(pivot)[:, None]
        self._diagonal[rows] -= column**2
        self._diagonal[rows, sensors] = -1 / pivot
        self.hidden[rows, sensors] = True
        self._steps.append(np.zeros_like(self._pull))
        self._steps[-1][rows] = column

    def predicted(self) -> Matrix:
        """A sensor's own reading has no part in its prediction, hidden or not."""
        return self._known - np.where(self.hidden, self._pull, self._pull / self._diagonal)

    def deviation(self) -> Matrix:
        """The standard deviation of each prediction's error. It grows as the sensors that know most are hidden."""
        return np.sqrt(np.where(self.hidden, -self._diagonal, 1 / self._diagonal))
