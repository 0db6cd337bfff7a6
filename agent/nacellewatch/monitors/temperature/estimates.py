"""The normal temperature, with a margin of doubt, where an input is missing or a little beyond the calibration."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.monitors.temperature.features import FeatureMaker
from nacellewatch.monitors.temperature.profile import Conditions
from nacellewatch.monitors.temperature.rows import DAY_ROWS
from nacellewatch.monitors.temperature.validation import ValidatedRows

# These are round figures, checked on the EDP logs with each input blanked.
# A missing input lies within so many of its standard deviations of its last value for a day, and then strays as a
# random walk does, up to the width of its known range.
_MISSING_SCALES = 2
_FURTHEST_WIDTHS = 0.5  # Beyond its known range. Further out, the sensor is as likely wrong as the weather rare.


class Estimates(NamedTuple):
    """An entry a row, in the unit of the bearing's temperature, and 0 where there is no estimate."""

    made: NDArray[np.bool_]
    normal: NDArray[np.float64]
    doubt: NDArray[np.float64]
    """How far the normal temperature may be off, to either side, on top of the model's own error."""


class Estimator:
    """Runs the network on the last value of a missing input, and on an uncalibrated value as it is.

    The doubt is how far the network's answer moves with each such input: over the span that a missing one may have
    strayed, and over the distance by which a value is beyond the calibration.
    """

    def __init__(self, conditions: Conditions, network: Callable[[NDArray[np.float32]], NDArray[np.float32]]) -> None:
        self._network, self._features = network, FeatureMaker(conditions)
        self._centre, self._scale, self._low, self._high = np.array(
            [(span.centre, span.scale, span.low, span.high) for span in conditions.spans]
        ).T

    def feed(self, rows: ValidatedRows) -> Estimates:
        """Estimates for those rows that cannot be judged as they are."""
        values = np.where(np.isnan(rows.latest), self._centre, rows.latest).astype(np.float32)
        width = self._high - self._low
        beyond = np.abs(values - np.clip(values, self._low, self._high))
        strayed = np.minimum(_MISSING_SCALES * self._scale * np.sqrt(np.maximum(rows.ages / DAY_ROWS, 1)), width)
        spreads = (beyond + np.where(np.isnan(rows.values), strayed, 0))[:, 1:]
        usable = rows.estimable & (beyond <= _FURTHEST_WIDTHS * width)[:, 1:].all(axis=1)
        features, settled = self._features.feed(rows.numbers, values, usable)
        made = usable & settled & (rows.reasons > 0) & ~np.isnan(rows.values[:, 0])
        normal, doubt = np.zeros((2, len(made)))
        if made.any():
            features = features[made]
            normal[made] = self._network(features)
            for spread, per_unit in zip(spreads[made].T, self._features.per_unit(), strict=True):
                if spread.any():
                    shift = np.outer(spread, per_unit).astype(np.float32)
                    ends = np.array([self._network(features - shift), self._network(features + shift)])
                    doubt[made] += np.abs(ends - normal[made]).max(axis=0)
        return Estimates(made, normal, doubt)

    def state(self) -> dict[str, Any]:
        return self._features.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._features.restore(state)
