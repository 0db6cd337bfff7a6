"""The noise floor of a spectrum, by medians."""

import numpy as np

from nacellewatch.dsp.types import Signal

NOISE_PEAK = 12.0  # In Gaussian noise, one bin in 4,000 passes this many times the median.


def block_medians(power: Signal, bins: int) -> Signal:
    """The median of each run of `bins` along a spectrum. The last is given twice, for the bins that are left over."""
    bins = min(bins, len(power))
    medians = np.sort(power[: len(power) // bins * bins].reshape(-1, bins), axis=1)[:, bins // 2] + np.float32(1e-30)
    return np.append(medians, medians[-1])


def local_median(power: Signal, bins: int) -> Signal:
    """`block_medians`, repeated for every bin; shaped as `power`."""
    return np.repeat(block_medians(power, bins), min(bins, len(power)))[: len(power)]
