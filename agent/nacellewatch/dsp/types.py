"""The types that all signal processing shares."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.floating[Any]]
"""Real samples, float32 wherever the precision allows."""


class Band(NamedTuple):
    """A frequency band, by its edges."""

    low_hz: float
    high_hz: float

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz
