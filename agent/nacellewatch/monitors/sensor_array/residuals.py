"""The residuals and votes of Liu, Yin and Zhu. Flags have one row a time slot and one column a sensor."""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

Flags = NDArray[np.bool_]


def squared_residual(error: Signal) -> Signal:
    """Their equation 6, of `error` = predicted - measured."""
    return np.square(error)


def distance_residual(error: Signal) -> Signal:
    """Their equation 11: how far the point (predicted, measured) lies from the diagonal."""
    return np.abs(error) / 2**0.5


RESIDUALS = {"squared": squared_residual, "distance": distance_residual}


def run_lengths(flags: Flags) -> NDArray[np.intp]:
    """For each row, how many flags in a row end there."""
    row = np.arange(1, len(flags) + 1)[:, None]
    return row - np.maximum.accumulate(np.where(flags, 0, row), axis=0)


def recent_counts(flags: Flags, window: int) -> NDArray[np.intp]:
    """For each row, how many of the last `window` rows are flagged."""
    total = np.cumsum(flags, axis=0, dtype=np.intp)
    total[window:] -= total[:-window].copy()
    return total


def vote(flags: Flags, in_a_row: int, share: float, of_last: int) -> int | None:
    """For one sensor's flags: the first row of the evidence that votes it out, or None if neither vote does."""
    by_run = run_lengths(flags[:, None])[:, 0] >= in_a_row
    by_share = recent_counts(flags, of_last) > share * of_last
    if by_run.any():
        return int(by_run.argmax()) + 1 - in_a_row
    if by_share.any():
        first = max(int(by_share.argmax()) + 1 - of_last, 0)
        return first + int(flags[first:].argmax())
    return None
