"""Checks a reported standstill against the bearing's temperature, since a failed power or speed signal reads 0 too."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.monitors.temperature.profile import Conditions
from nacellewatch.monitors.temperature.rows import DAY_ROWS, count_since

# These are round figures. No standstill in the EDP logs, of up to 8.6 days, comes near them.
_COOLING_ROWS = 36  # The heat that soaks into a bearing after a stop has gone in six hours.
_WEATHER_K_A_ROW = 0.25 / 6  # The weather warms a bearing at rest by about this,
_WARMING_K = 2  # and does not get so far ahead of that rate.
_PROOF_ROWS = 6
_STILL_ROWS = DAY_ROWS  # At rest too, some signal moves within a day.


class StandstillCheck:
    """A standstill is disproved by a bearing that is as warm as in average operation, and has heated up or is hot."""

    def __init__(self, conditions: Conditions) -> None:
        self._bearing, self._kelvin_per_unit = conditions.spans[0], conditions.kelvin_per_unit
        self._counts = np.zeros((3, 1), np.int64)
        self._floor_k = np.inf

    def disproved(
        self,
        temperature: NDArray[np.float32],
        stopped: NDArray[np.bool_],
        running: NDArray[np.bool_],
        changed: NDArray[np.bool_],
    ) -> NDArray[np.bool_]:
        """Flag the stopped rows that cannot be believed. Once disproved, a standstill stays so until it ends.

        Args:
            temperature: The bearing's, in its own unit; NaN where it is missing or impossible. One a row, as the rest.
            stopped: The running signal says that the turbine stands.
            running: It says that the turbine runs. Neither is set where it is missing.
            changed: Any signal has changed.
        """
        allowed_k = _WEATHER_K_A_ROW * np.arange(1, len(temperature) + 1)
        temperature_k = temperature.astype(float) * self._kelvin_per_unit
        floor_k = np.fmin.accumulate(np.append(self._floor_k, temperature_k - allowed_k))[1:] + allowed_k
        self._floor_k = float(floor_k[-1])
        heated = (temperature_k - floor_k > _WARMING_K + 1e-6) | (temperature > self._bearing.high)
        cooled = self._count(0, stopped, running) > _COOLING_ROWS
        proof = self._count(1, stopped & cooled & heated & (temperature >= self._bearing.centre), running)
        return stopped & ((proof >= _PROOF_ROWS) | (self._count(2, stopped, changed) >= _STILL_ROWS))

    def _count(self, which: int, counted: NDArray[np.bool_], reset: NDArray[np.bool_]) -> NDArray[np.int64]:
        counts = count_since(counted[:, None], reset[:, None], self._counts[which])
        self._counts[which] = counts[-1]
        return counts[:, 0]

    def state(self) -> dict[str, Any]:
        return {"standstill": np.append(self._counts, self._floor_k)}

    def restore(self, state: dict[str, Any]) -> None:
        if "standstill" in state:
            self._counts = state["standstill"][:-1, None].astype(np.int64)
            self._floor_k = float(state["standstill"][-1])
