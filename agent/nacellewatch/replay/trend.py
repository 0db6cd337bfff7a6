"""A series of any length in bounded memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_POINTS = 1000


@dataclass(slots=True)
class Point:
    """Neighbouring values, pooled. Each is a number, or an array with a number a sensor."""

    first_s: float
    last_s: float
    count: int
    total: Any
    low: Any
    high: Any

    def absorb(self, later: "Point") -> "Point":
        self.last_s, self.count, self.total = later.last_s, self.count + later.count, self.total + later.total
        self.low, self.high = np.minimum(self.low, later.low), np.maximum(self.high, later.high)
        return self


class Trend:
    """When full, it pools its points in pairs. Their extremes are kept, so that no peak is averaged away."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self.pooled = 1
        """Values a point."""

    def add(self, time_s: float, value: Any, since_s: float | None = None) -> None:
        point = Point(time_s if since_s is None else since_s, time_s, 1, value, value, value)
        if self.points and self.points[-1].count < self.pooled:
            self.points[-1].absorb(point)
            return
        if len(self.points) == MAX_POINTS:
            self.points = [one.absorb(other) for one, other in zip(self.points[::2], self.points[1::2], strict=True)]
            self.pooled *= 2
        self.points.append(point)
