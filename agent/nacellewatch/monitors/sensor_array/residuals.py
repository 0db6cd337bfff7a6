"""Residuals and votes.

After Liu, Yin and Zhu, "Deep Learning Approach for Sensor Data Prediction and Sensor Fault Diagnosis in Wind Turbine
Blade".
"""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

Flags = NDArray[np.bool_]


def squared_residual(error: Signal) -> Signal:
    """The squared prediction error (Liu et al., Eq. 6).

    Args:
        error: Predicted less measured, in any unit and of any shape.
    """
    return np.square(error)


def distance_residual(error: Signal) -> Signal:
    """The distance of the point (predicted, measured) from the diagonal (Liu et al., Eq. 11).

    Args:
        error: Predicted less measured, in any unit and of any shape.
    """
    return np.abs(error) / 2**0.5


RESIDUALS = {"squared": squared_residual, "distance": distance_residual}


def run_lengths(flags: Flags) -> NDArray[np.intp]:
    """For each row, how many flags in a row end there.

    Args:
        flags: Rows x sensors.
    """
    row = np.arange(1, len(flags) + 1)[:, None]
    return row - np.maximum.accumulate(np.where(flags, 0, row), axis=0)


def recent_counts(flags: Flags, window: int) -> NDArray[np.intp]:
    """For each row, how many of the last `window` rows are flagged.

    Args:
        flags: Rows x sensors, or the rows of one sensor.
        window: In rows.
    """
    total = np.cumsum(flags, axis=0, dtype=np.intp)
    total[window:] -= total[:-window].copy()
    return total


def vote(flags: Flags, in_a_row: int, share: float, of_last: int) -> int | None:
    """Persistence voting: the first row of the evidence that votes a sensor out, or None if neither vote does.

    Args:
        flags: One a row, set where the reading is missing or beyond its limit.
        in_a_row: The run of flags that votes it out, in rows.
        share: So do flags in more than this share of the window, 0 to 1.
        of_last: The length of that window, in rows.
    """
    by_run = run_lengths(flags[:, None])[:, 0] >= in_a_row
    by_share = recent_counts(flags, of_last) > share * of_last
    if by_run.any():
        return int(by_run.argmax()) + 1 - in_a_row
    if by_share.any():
        first = max(int(by_share.argmax()) + 1 - of_last, 0)
        return first + int(flags[first:].argmax())
    return None
