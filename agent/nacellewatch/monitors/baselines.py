"""Loads a rolling bearing's healthy reference from its part of the calibration bundle."""

import math
from typing import TYPE_CHECKING, Literal, Self

from nacellewatch.config.base import Table, validate
from nacellewatch.config.monitor import WaveformMonitorConfig
from nacellewatch.core.errors import InputError

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

FILE = "baseline.json"
_SAME_ORDER = 0.01  # Data sheets round orders to three digits, and slip moves them by more than this.


class StoredBaseline(Table):
    """The head of `baseline.json`. Each kind of monitor adds its own bins."""

    version: Literal[1] = 1
    method: str
    orders: dict[str, float]

    @classmethod
    def of(cls, part: "Part | None", config: WaveformMonitorConfig) -> Self | None:
        if part is None or not part.has(FILE):
            return None
        baseline = validate(cls, part.json(FILE), f"the calibration's {FILE}")
        for element, order in config.fault_orders.items():
            if not math.isclose(baseline.orders.get(element, order), order, rel_tol=_SAME_ORDER):
                raise InputError(f"it was calibrated for the orders {baseline.orders}; calibrate again")
        # Another method gives other depths. A push may change the method; the fixed limits then apply.
        return baseline if baseline.method == config.method else None
