"""What a bearing looked like when it was healthy, per speed or power bin, and the limits that follow from it."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from nacellewatch.config.base import Table
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.monitors.baselines import StoredBaseline
from nacellewatch.monitors.bearing.judge import decide_anew

_MARGIN = 1.25  # Over the highest healthy capture.
# A limit is lowered only on enough captures, and never to the depths that sound bearings come and go through.
_TRUSTED_CAPTURES = 8
_LOWEST_LIMIT = 0.5


class HealthyRange(Table):
    typical: float = Field(ge=0)
    high: float = Field(ge=0)


class BaselineBin(Table):
    low: float
    high: float
    captures: int = Field(ge=1)
    rms: HealthyRange
    depths: dict[str, HealthyRange]
    """Each element's comb depth over the fixed limit for it."""

    def rejudge(self, result: Diagnosis, growth: float) -> Diagnosis:
        """The verdict when a defect is a comb that has grown `growth` times."""
        # Depth cannot pass 2, so a comb that was deep from the start shows its growth in the level alone.
        louder = max((result.rms or 0) / max(self.rms.high, 1e-30), 1)
        lowest = _LOWEST_LIMIT if self.captures >= _TRUSTED_CAPTURES else 1.0
        combs = dict(result.combs)
        for element in combs.keys() & self.depths.keys():
            healthy = self.depths[element]
            share = max(growth * healthy.typical, _MARGIN * healthy.high, lowest)
            combs[element] = replace(combs[element], limit=combs[element].limit * max(share / louder, min(share, 1)))
        return decide_anew(result, combs)


class BearingBaseline(StoredBaseline):
    by: Literal["rpm", "power"]
    bins: tuple[BaselineBin, ...]

    def bin_for(self, rpm: float | None, power: float | None) -> BaselineBin | None:
        """None in a state that the calibration did not see."""
        value = rpm if self.by == "rpm" else power
        if value is None:
            return None
        near = [one for one in self.bins if abs(value - (one.low + one.high) / 2) <= one.high - one.low]
        return min(near, key=lambda one: abs(value - (one.low + one.high) / 2), default=None)
