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

# A principal component counts as a load if it has this standard deviation, and this many times the variance of the
# weakest, which is noise. Both were set by trial on the simulated blade.
_LEAST_LOAD = 0.2
_ABOVE_NOISE = 10


def spare_sensors(correlation: Matrix) -> int:
    """Degree of redundancy: the number of sensors less that of the independent loads that move them noticeably.

    Args:
        correlation: Sensors x sensors, of healthy readings in standard deviations.
    """
    powers = np.linalg.eigvalsh(correlation)
    return len(powers) - max(int((powers > max(_LEAST_LOAD**2, _ABOVE_NOISE * powers[0])).sum()), 1)


def sweep(precision: Matrix, hidden: Flags) -> Matrix:
    """Sweep operator: the matrix with which no prediction rests on the hidden sensors.

    Args:
        precision: Sensors x sensors, the inverse covariance of the readings.
        hidden: One flag a sensor.
    """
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
        """Start with the same sensors hidden in every row, and hide the missing readings too.

        Args:
            swept: `sweep(precision, hidden)`.
            hidden: One flag a sensor.
            readings: Rows x sensors, with the mean removed, in the unit of the covariance.
        """
        missing = np.isnan(readings)
        self.hidden: Flags = np.tile(hidden, (len(readings), 1))
        self._swept = swept
        self._known = np.where(missing | hidden, 0.0, readings).astype(np.float64, copy=False)
        self._projected = self._known @ swept
        self._diagonal = np.tile(swept.diagonal(), (len(readings), 1))
        self._steps: list[Matrix] = []
        while (left := missing & ~self.hidden).any():
            rows = np.flatnonzero(left.any(axis=1))
            self.hide(rows, left[rows].argmax(axis=1))

    def hide(self, rows: Indices, sensors: Indices) -> None:
        """Hide one more sensor in each of some rows.

        Args:
            rows: Row numbers, each at most once.
            sensors: The column to hide, one for each of `rows`.
        """
        each = np.arange(len(rows))
        column = self._swept[sensors]
        for step in self._steps:
            column -= step[rows] * step[rows, sensors][:, None]
        pivot = column[each, sensors]
        column[each, sensors] -= 1
        self._projected[rows] -= column * (self._projected[rows, sensors] / pivot)[:, None]
        column /= np.sqrt(pivot)[:, None]
        self._diagonal[rows] -= column**2
        self._diagonal[rows, sensors] = -1 / pivot
        self.hidden[rows, sensors] = True
        self._steps.append(np.zeros_like(self._projected))
        self._steps[-1][rows] = column

    def predicted(self) -> Matrix:
        """The conditional mean of each reading, rows x sensors.

        A sensor's own reading has no part in its prediction, hidden or not.
        """
        return self._known - np.where(self.hidden, self._projected, self._projected / self._diagonal)

    def deviation(self) -> Matrix:
        """The standard deviation of each prediction's error. It grows as the sensors that know most are hidden."""
        return np.sqrt(np.where(self.hidden, -self._diagonal, 1 / self._diagonal))
