"""What a pitch bearing sounded like when it was healthy, per speed bin."""

import math
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from nacellewatch.config.base import Table, validate
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.pitch.config import PitchConfig

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

FILE = "baseline.json"
SPEED_BIN = 1.5
"""From the slowest to the fastest of a bin."""


class Bin(Table):
    rpm: float = Field(gt=0)
    rms: float = Field(gt=0)
    depths: dict[str, float]
    """Only for the elements whose comb showed on the healthy bearing."""


class Baseline(Table):
    version: Literal[1] = 1
    method: str
    orders: dict[str, float]
    bins: tuple[Bin, ...] = Field(min_length=1)

    @classmethod
    def of(cls, part: "Part | None", config: PitchConfig) -> "Baseline | None":
        if part is None or not part.has(FILE):
            return None
        baseline, orders = validate(cls, part.json(FILE), f"the calibration's {FILE}"), config.fault_orders
        if any(not math.isclose(baseline.orders.get(key, order), order, rel_tol=0.01) for key, order in orders.items()):
            raise InputError(f"it was calibrated for the orders {baseline.orders}; calibrate again")
        # Another method gives other depths. A push may change the method; the fixed limits then apply.
        return baseline if baseline.method == config.method else None

    def nearest(self, rpm: float) -> Bin:
        return min(self.bins, key=lambda one: abs(math.log(max(rpm, 1e-9) / one.rpm)))
