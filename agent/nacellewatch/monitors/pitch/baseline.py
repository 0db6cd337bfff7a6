"""What a pitch bearing sounded like when it was healthy, per speed bin."""

import math

from pydantic import Field

from nacellewatch.config.base import Table
from nacellewatch.monitors.baselines import StoredBaseline

SPEED_BIN = 1.5
"""From the slowest to the fastest of a bin."""


class SpeedBin(Table):
    rpm: float = Field(gt=0)
    rms: float = Field(gt=0)
    depths: dict[str, float]
    """Only for the elements whose comb showed on the healthy bearing."""


class PitchBaseline(StoredBaseline):
    bins: tuple[SpeedBin, ...] = Field(min_length=1)

    def nearest(self, rpm: float) -> SpeedBin:
        return min(self.bins, key=lambda one: abs(math.log(max(rpm, 1e-9) / one.rpm)))
