"""Every angle that matters is a multiple of the distance between two impacts, so any geometry is treated alike."""

from collections.abc import Mapping
from dataclasses import dataclass

from nacellewatch.core.errors import InputError
from nacellewatch.dsp.kinematics import strike_orders

BINS = 160
"""Bins of angle from one impact to the next: 0.08 degrees for 60 balls, about as long as a burst rings."""
GUARD_BINS = 16
"""Left out at each end of a stroke, where the drive's backlash knocks."""
MIN_TEETH = 3
"""Two impacts lie on almost any comb."""


@dataclass(frozen=True)
class Scale:
    spacing_deg: Mapping[str, float]
    """Between two impacts, for each element. A cage defect strikes once in two turns, which no swing can show."""
    pitch_deg: float
    """The wider of the races' spacings."""

    @classmethod
    def of(cls, orders: Mapping[str, float]) -> "Scale":
        spacing_deg = {element: 360 / order for element, order in strike_orders(orders).items() if element != "cage"}
        if not spacing_deg:
            raise InputError("a bearing that swings needs the order of inner, outer or ball")
        races = [spacing for element, spacing in spacing_deg.items() if element != "ball"]
        pitch_deg = max(races or spacing_deg.values())
        if not all(pitch_deg / 8 <= spacing <= pitch_deg * 16 for spacing in spacing_deg.values()):
            raise InputError("these orders lie too far apart to be those of one bearing")
        return cls(spacing_deg, pitch_deg)

    @property
    def bin_deg(self) -> float:
        return self.pitch_deg / BINS

    def sweep_needed_deg(self, spacing_deg: float) -> float:
        """A stroke this long holds enough impacts wherever they fall."""
        return MIN_TEETH * spacing_deg + 2 * GUARD_BINS * self.bin_deg
