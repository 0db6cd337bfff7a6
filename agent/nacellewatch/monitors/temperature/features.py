"""The network's features: the inputs, their means over each lag, and the share of each lag that was usable."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.monitors.temperature.profile import Conditions

# A bearing takes from minutes to hours to follow its load.
_LAGS_ROWS = np.array([1.5, 5, 18])
_MEMORY_ROWS = 72
_KERNELS = np.exp(-np.arange(_MEMORY_ROWS)[::-1, None] / _LAGS_ROWS)
_KERNELS /= _KERNELS.sum(axis=0)
_SETTLED = 0.9  # The share of the shortest lag that must be usable: about half an hour after a start.


class FeatureMaker:
    """Standstill counts as a gap, so the features are the same whether or not a log was cleared of it."""

    def __init__(self, conditions: Conditions) -> None:
        self._centre, self._scale = np.array([(span.centre, span.scale) for span in conditions.spans]).T
        self._past = np.zeros((_MEMORY_ROWS, len(conditions.spans)))
        self.last_row = np.zeros(1, np.int64)

    def feed(
        self, numbers: NDArray[np.int64], values: NDArray[np.float32], usable: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """Rows x features, and the rows that have enough usable ones behind them.

        Args:
            numbers: Of the rows, rising.
            values: Rows x signals: the bearing's temperature, then the inputs, each in its own unit.
            usable: The rows whose inputs count.
        """
        steps = np.diff(numbers, prepend=self.last_row)
        places = np.cumsum(np.where((steps > 0) & (steps < _MEMORY_ROWS), steps, _MEMORY_ROWS))
        scaled = np.where(usable[:, None], (values - self._centre) / self._scale, 0)
        scaled[:, 0] = usable  # The bearing's own temperature is no feature: its column holds the weight.
        line = np.concatenate([self._past, np.zeros((places[-1], values.shape[1]))])
        line[places + _MEMORY_ROWS - 1] = scaled
        self._past, self.last_row = line[-_MEMORY_ROWS:].copy(), numbers[-1:].copy()
        sums = (np.lib.stride_tricks.sliding_window_view(line, _MEMORY_ROWS, axis=0) @ _KERNELS)[places]
        means = (sums[:, 1:] / np.maximum(sums[:, :1], 1e-9)).reshape(len(numbers), -1)
        features = np.concatenate([scaled[:, 1:], means, 4 * (sums[:, 0] - 1)], axis=1)
        return features.astype(np.float32), sums[:, 0, 0] > _SETTLED

    def per_unit(self) -> NDArray[np.float64]:
        """Inputs x features: how the features change when an input is one of its units higher for hours."""
        own = np.diag(1 / self._scale[1:])
        return np.hstack([own, own.repeat(len(_LAGS_ROWS), axis=1), np.zeros((len(own), len(_LAGS_ROWS)))])

    def state(self) -> dict[str, Any]:
        return {"past": self._past, "row": self.last_row}

    def restore(self, state: dict[str, Any]) -> None:
        if "past" in state:
            self._past, self.last_row = state["past"], state["row"]
