"""What a pitch bearing sounded like when it was healthy, per speed bin."""

import math

from pydantic import Field

from nacellewatch.config.base import Table
from nacellewatch.monitors.baselines import StoredBaseline

SPEED_BIN = 1.5
"""Ratio of the fastest speed in a bin to the slowest."""


class SpeedBin(Table):
    rpm: float = Field(gt=0)
    rms: float = Field(gt=0)
    depths: dict[str, float]
    """Comb depth by element, only for those whose comb showed on the healthy bearing."""


class PitchBaseline(StoredBaseline):
    bins: tuple[SpeedBin, ...] = Field(min_length=1)

    def nearest(self, rpm: float) -> SpeedBin:
        """The bin whose speed is nearest to `rpm`, by ratio."""
        return min(self.bins, key=lambda one: abs(math.log(max(rpm, 1e-9) / one.rpm)))
