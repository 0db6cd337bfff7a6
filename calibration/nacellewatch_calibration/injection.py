"""Measures a method's sensitivity on one machine: the faintest simulated defect that it names in healthy captures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import Method
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.judge import judge
from nacellewatch.monitors.measurements import Measurement
from nacellewatch.simulation import vibration
from nacellewatch_calibration.operating_bins import operating_bin

_FAINTEST_DB, _LOUDEST_DB = -60, 4
_REACH_DB = 8  # A rival's threshold is sought this far to either side of that of `auto`.
_RESONANCES = (0.06, 0.42)  # As shares of the sample rate.
_DECAYS_PER_S = (400, 1600)  # The papers' simulations have 667 to 800.
_HEALTHY_CAPTURES = 32


class InjectedDefect(NamedTuple):
    """A simulated defect for one healthy capture."""

    measurement: Measurement
    element: str
    impacts: Signal
    """With the capture's shape and RMS."""


def evenly(measurements: Sequence[Measurement], count: int) -> list[Measurement]:
    """`count` of them from the first to the last, some twice if there are fewer."""
    return [measurements[index] for index in np.linspace(0, len(measurements) - 1, count).round().astype(int)]


def injected_defects(
    config: BearingConfig, measurements: Sequence[Measurement], count: int, seed: int
) -> list[InjectedDefect]:
    """`count` defects, of each race in turn, whose resonances cover the band evenly."""
    rng, orders, defects = np.random.default_rng(seed), config.fault_orders, []
    elements: list[str] = [element for element in ("outer", "inner") if element in orders] or [*orders]
    shares = np.interp((rng.permutation(count) + rng.random(count)) / count, (0, 1), _RESONANCES)
    for number, (measurement, share) in enumerate(zip(evenly(measurements, count), shares, strict=True)):
        samples, rate_hz, element = measurement.samples, measurement.rate_hz, elements[number % len(elements)]
        speeds = np.abs(np.atleast_1d(measurement.rpm))
        rpm = np.interp(np.linspace(0, 1, len(samples)), np.linspace(0, 1, len(speeds)), speeds)
        strikes = vibration.defect_strikes(rng, vibration.turns_of(rpm, rate_hz), orders, element)
        # Each impact rings out before the next, and lasts some samples.
        least_decay = 4 * strike_orders(orders)[element] * rpm.mean() / 60
        decay_per_s = min(max(np.exp(rng.uniform(*np.log(_DECAYS_PER_S))), least_decay), rate_hz / 4)
        impacts = vibration.ring(strikes, rate_hz, share * rate_hz, decay_per_s)
        impacts *= samples.std() / max(impacts.std(), 1e-30)
        defects.append(InjectedDefect(measurement, element, impacts.astype(np.float32)))
    return defects


@dataclass(eq=False)
class MethodTrial:
    """A method, with the limits that a baseline of the healthy `measurements` gives it."""

    config: BearingConfig
    method: Method
    measurements: Sequence[Measurement]

    def __post_init__(self) -> None:
        healthy = evenly(self.measurements, min(len(self.measurements), _HEALTHY_CAPTURES))
        results = [self._judge(measurement, measurement.samples) for measurement in healthy]
        judged = [result for result in results if result.combs]
        self._limits = operating_bin(0, 0, judged) if judged else None
        self.captures = len(results)
        # The fixed limits apply in states that a baseline does not cover.
        self.false_alarms = sum(result.faulty or self._rejudge(result).faulty for result in results)

    def threshold_db(self, defect: InjectedDefect, near_db: int | None = None) -> int:
        """The least size at which `defect` is named, in whole dB over the capture's RMS, by bisection.

        For one that is never named it is the loudest size tried, which is the same for every method.
        """
        low, high = _FAINTEST_DB, _LOUDEST_DB
        if near_db is not None:
            low, high = max(near_db - _REACH_DB, low), min(near_db + _REACH_DB, high)
        while high - low > 1:
            middle = (low + high) // 2
            samples = defect.measurement.samples + np.float32(10 ** (middle / 20)) * defect.impacts
            named = self._rejudge(self._judge(defect.measurement, samples)).verdict == defect.element
            low, high = (low, middle) if named else (middle, high)
        return high

    def _judge(self, measurement: Measurement, samples: Signal) -> Diagnosis:
        return judge(samples, measurement.rate_hz, measurement.rpm, self.config.fault_orders, self.method)

    def _rejudge(self, result: Diagnosis) -> Diagnosis:
        return self._limits.rejudge(result, self.config.warning_growth) if self._limits and result.combs else result
