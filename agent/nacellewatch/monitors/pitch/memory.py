"""The latest strokes, in bounded memory and in a form that survives a restart."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.monitors.pitch.search import LONG_BINS
from nacellewatch.monitors.pitch.strokes import MAX_BINS, Stroke

_VERSION = 1
_MAX_SHORT = 100


class StrokeMemory:
    def __init__(self, bins: int) -> None:
        self._bins = bins
        self.strokes: list[Stroke] = []
        """Oldest first."""

    def add(self, stroke: Stroke) -> None:
        """Long and short strokes have room of their own: an hour of fine pitching must not push out a shutdown."""
        long = len(stroke) >= LONG_BINS
        alike = [other for other in self.strokes if (len(other) >= LONG_BINS) == long]
        room = (self._bins if long else self._bins // 2) - len(stroke)
        while alike and (sum(map(len, alike)) > room or len(alike) >= _MAX_SHORT + long * self._bins):
            self.strokes.remove(alike.pop(0))
        self.strokes.append(stroke)

    def state(self) -> dict[str, Any]:
        facts = [(stroke.first, len(stroke), stroke.direction, stroke.odometer, stroke.rpm) for stroke in self.strokes]
        codes = [stroke.codes for stroke in self.strokes] or [np.empty((0, 0), np.uint8)]
        return {"version": _VERSION, "strokes": np.array(facts, float).reshape(-1, 5), "codes": np.hstack(codes)}

    def restore(self, state: Mapping[str, Any], bands: int) -> None:
        if state.get("version") != _VERSION:
            raise InputError(f"the saved strokes have version {state.get('version')}, but {_VERSION} is read here")
        facts, codes = np.asarray(state.get("strokes")), np.asarray(state.get("codes"))
        if not (
            facts.dtype == float
            and facts.shape[1:] == (5,)
            and np.isfinite(facts).all()
            and ((facts[:, 1] >= 1) & (facts[:, 1] <= MAX_BINS) & (np.abs(facts[:, 2]) == 1)).all()
            and codes.dtype == np.uint8
            and codes.shape == (bands if len(facts) else 0, facts[:, 1].astype(int).sum())
        ):
            raise InputError("the saved strokes are damaged")
        self.strokes, start = [], 0
        for first, count, direction, odometer, rpm in facts.tolist():
            self.add(Stroke(int(first), codes[:, start : start + int(count)].copy(), int(direction), odometer, rpm))
            start += int(count)
