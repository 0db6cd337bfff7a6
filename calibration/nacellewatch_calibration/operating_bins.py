"""What a turning bearing's healthy verdicts in one operating state have in common."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.monitors.bearing.baseline import BaselineBin, HealthyRange


def operating_bin(low: float, high: float, results: Sequence[Diagnosis]) -> BaselineBin:
    """The healthy RMS and comb depths of `results`, which lie between the speeds or powers `low` and `high`."""
    depths = {
        element: _span([result.combs[element].depth / result.combs[element].limit for result in results])
        for element in results[0].combs
    }
    rms = _span([result.rms or 0 for result in results])
    return BaselineBin(low=low, high=high, captures=len(results), rms=rms, depths=depths)


def _span(values: ArrayLike) -> HealthyRange:
    """The top tenth is left out, so that a few odd captures do not blind the monitor."""
    typical, high = np.quantile(np.asarray(values, float), (0.5, 0.9))
    return HealthyRange(typical=typical, high=high)
