"""Every angle that matters is a multiple of the distance between two impacts, so any geometry is treated alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from nacellewatch.core.errors import InputError
from nacellewatch.dsp.kinematics import strike_orders

BINS = 160
"""Bins of angle from one impact to the next: 0.08 degrees for 60 balls, about as long as a burst rings."""
GUARD_BINS = 16
"""Left out at each end of a stroke, where the drive's backlash knocks."""
MIN_POSITIONS = 3
"""Impact positions that a comb needs: two lie on almost any comb."""
_MAX_DENSER, _MAX_SPARSER = 8, 16  # Than a race's impacts. Loose bounds, meant only to catch a mistyped order.


@dataclass(frozen=True)
class AngleScale:
    """The impact spacings of one bearing, and the size of the angle bins that follows from them."""

    spacing_deg: Mapping[str, float]
    """Between two impacts, for each element. A cage defect strikes once in two turns, which no swing can show."""
    race_spacing_deg: float
    """The wider of the races' spacings."""

    @classmethod
    def of(cls, orders: Mapping[str, float]) -> "AngleScale":
        """Impact spacings from fault orders.

        Args:
            orders: Fault orders by element, per turn of the bearing: BPFI as `inner`, BPFO as `outer`, BSF as `ball`.
        """
        spacing_deg = {element: 360 / order for element, order in strike_orders(orders).items() if element != "cage"}
        if not spacing_deg:
            raise InputError("a bearing that swings needs the order of inner, outer or ball")
        races = [spacing for element, spacing in spacing_deg.items() if element != "ball"]
        race_spacing_deg = max(races or spacing_deg.values())
        if not all(
            race_spacing_deg / _MAX_DENSER <= spacing <= race_spacing_deg * _MAX_SPARSER
            for spacing in spacing_deg.values()
        ):
            raise InputError("these orders lie too far apart to be those of one bearing")
        return cls(spacing_deg, race_spacing_deg)

    @property
    def bin_deg(self) -> float:
        return self.race_spacing_deg / BINS

    def stroke_needed_deg(self, spacing_deg: float | None = None) -> int:
        """The shortest stroke that holds enough impacts `spacing_deg` apart wherever they fall; by default a race's."""
        return math.ceil(MIN_POSITIONS * (spacing_deg or self.race_spacing_deg) + 2 * GUARD_BINS * self.bin_deg)
