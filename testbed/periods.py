"""The TCABS paper's simulation: a fault of period 1 s in noise, sampled at 500 Hz."""

from collections.abc import Callable
from functools import cache

import numpy as np

from nacellewatch.simulation import vibration
from nacellewatch_calibration.prediction import autocorrelation, explained_share, fit_taps

RATE_HZ = PERIOD = 500
LOW, HIGH = 100, 1500


def noisy_fault(seed: int) -> np.ndarray:
    """60 s of the fault in white noise, at an SNR of -5 dB."""
    rng = np.random.default_rng(seed)
    strikes = np.zeros(60 * RATE_HZ)
    strikes[rng.integers(PERIOD) :: PERIOD] = 1
    fault = vibration.ring(strikes, RATE_HZ, rng.uniform(30, 120), 40)
    return fault / fault.std() * 10 ** (-5 / 20) + rng.standard_normal(len(fault))


def period_score(samples: np.ndarray) -> Callable[[int], float]:
    """The share of held-out power that BATCN's far stage predicts, over its length.

    Any patch that holds a period predicts the fault, so the period is the shortest one that does.
    """
    fitting, held_out = (autocorrelation([part], HIGH) for part in np.split(samples, [2 * len(samples) // 3]))
    return cache(lambda length: explained_share(fit_taps(fitting, length // 2, length), held_out) / length)
