"""Loads a rolling bearing's healthy reference from its part of the calibration bundle."""

import math
from typing import Literal, Self

import numpy as np

from nacellewatch.bundle import Part, arrays_file, json_file
from nacellewatch.config.base import Table, validate
from nacellewatch.config.monitor import WaveformMonitorConfig
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.base import State

FILE = "baseline.json"
LEARNED_FILE, LEARNED_ARRAYS = "learned.json", "learned.npz"
_SAME_ORDER = 0.01  # Data sheets round orders to three digits, and slip moves them by more than this.


class StoredBaseline(Table):
    """The head of `baseline.json`. Each kind of monitor adds its own bins."""

    version: Literal[1] = 1
    method: str
    orders: dict[str, float]

    @classmethod
    def of(cls, part: Part | None, config: WaveformMonitorConfig) -> Self | None:
        if part is None or not part.has(FILE):
            return None
        baseline = validate(cls, part.json(FILE), f"the calibration's {FILE}")
        for element, order in config.fault_orders.items():
            if not math.isclose(baseline.orders.get(element, order), order, rel_tol=_SAME_ORDER):
                raise InputError(f"it was calibrated for the orders {baseline.orders}; calibrate again")
        # Another method gives other depths. A push may change the method; the fixed limits then apply.
        return baseline if baseline.method == config.method else None


def learned_files(state: State) -> dict[str, bytes]:
    """A learned reference, for a bundle."""
    arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
    values = {key: value for key, value in state.items() if key not in arrays}
    return {LEARNED_FILE: json_file({"version": 1, **values}), LEARNED_ARRAYS: arrays_file(**arrays)}


def learned_state(part: Part | None) -> State:
    """The reverse of `learned_files`. Empty for a bundle from before the learning."""
    return part.json(LEARNED_FILE) | part.arrays(LEARNED_ARRAYS) if part and part.has(LEARNED_FILE) else {}
