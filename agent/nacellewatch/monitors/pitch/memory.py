"""The latest strokes, in bounded memory and in a form that survives a restart."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.monitors.pitch.search import LONG_BINS
from nacellewatch.monitors.pitch.strokes import MAX_BINS, Stroke

_MAX_SHORT = 100


class StrokeMemory:
    """The latest long strokes up to `bins` angle bins in all, and short ones up to half as many."""

    def __init__(self, bins: int) -> None:
        self.bins = bins
        self.strokes: list[Stroke] = []
        """Oldest first."""

    def add(self, stroke: Stroke) -> None:
        """Store a stroke, and drop the oldest of its class to make room.

        Long and short strokes have room of their own: an hour of fine pitching must not push out a shutdown.
        """
        long = len(stroke) >= LONG_BINS
        same_class = [other for other in self.strokes if (len(other) >= LONG_BINS) == long]
        room = (self.bins if long else self.bins // 2) - len(stroke) - sum(map(len, same_class))
        while same_class and (room < 0 or (not long and len(same_class) >= _MAX_SHORT)):
            room += len(same_class[0])
            self.strokes.remove(same_class.pop(0))
        self.strokes.append(stroke)

    def state(self) -> dict[str, Any]:
        headers = [
            (stroke.first, len(stroke), stroke.direction, stroke.odometer, stroke.rpm) for stroke in self.strokes
        ]
        codes = [stroke.codes for stroke in self.strokes] or [np.empty((0, 0), np.uint8)]
        return {"strokes": np.array(headers, float).reshape(-1, 5), "codes": np.hstack(codes)}

    def restore(self, state: Mapping[str, Any], bands: int) -> None:
        headers, codes = np.asarray(state.get("strokes")), np.asarray(state.get("codes"))
        if not (
            headers.dtype == float
            and headers.shape[1:] == (5,)
            and np.isfinite(headers).all()
            and ((headers[:, 1] >= 1) & (headers[:, 1] <= MAX_BINS) & (np.abs(headers[:, 2]) == 1)).all()
            and codes.dtype == np.uint8
            and codes.shape == (bands if len(headers) else 0, headers[:, 1].astype(int).sum())
        ):
            raise InputError("the saved strokes are damaged")
        self.strokes, start = [], 0
        for first, count, direction, odometer, rpm in headers.tolist():
            self.add(Stroke(int(first), codes[:, start : start + int(count)].copy(), int(direction), odometer, rpm))
            start += int(count)
