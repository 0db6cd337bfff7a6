"""A standing alarm's hysteresis: when it ends, and when it changes its name."""

from dataclasses import dataclass, field

import numpy as np

from nacellewatch.monitors.sensor_array.fault_kinds import gain_of
from nacellewatch.monitors.sensor_array.isolation import symptom_of
from nacellewatch.monitors.sensor_array.predictor import Verdicts

# To return, a sensor must keep within this share of the limit that put it out.
_RETURN_LIMIT = 0.8
_BACKOFF = 4
_MAX_RELAPSES = 6
_REVIEWS_TO_RENAME = 3
_FORGOTTEN_AFTER = 50


@dataclass
class Case:
    kind: str
    gain: float | None = None
    swing: float = 0.0
    """How much the load moved when the fault showed."""
    relapses: int = 0
    renames: int = 0
    calm_rows: int = field(default=0, compare=False)
    rival: tuple[str, int] = field(default=("", 0), compare=False)
    """Another kind, and how many reviews in a row have named it."""

    def stored(self) -> list[object]:
        """Without the counters, so that it changes only with the alarm."""
        return [self.kind, self.gain, self.swing, self.relapses, self.renames]

    def is_over(self, return_after: int) -> bool:
        """Each relapse lengthens the wait, so a sensor on the edge cannot keep sending messages."""
        return self.calm_rows >= return_after * _BACKOFF**self.relapses

    def relapses_after(self, good_rows: int, return_after: int) -> int:
        """The count for a new case that opens `good_rows` after this one closed."""
        forgotten = good_rows > _FORGOTTEN_AFTER * return_after * _BACKOFF**self.relapses
        return 0 if forgotten else min(self.relapses + 1, _MAX_RELAPSES)

    def review(self, verdicts: Verdicts, sensor: int, share: float) -> bool:
        """Weigh the latest rows of a sensor that is out. True if its fault has a new name."""
        measured, predicted, limit = (a[:, sensor] for a in (verdicts.measured, verdicts.predicted, verdicts.limit))
        # On a blade at rest, a sensor that has come off agrees as well as any.
        loaded = predicted.std() >= min(self.swing / 2, float(limit.mean()))
        if np.mean(~(np.abs(measured - predicted) <= _RETURN_LIMIT * limit)) <= share / 2:
            self.rival = ("", 0)
            if self.kind in ("loose", "detached") and self.gain is not None:
                if loaded:
                    follows = abs(gain_of(measured, predicted) - 1) < abs(self.gain - 1) / 2
                    self.calm_rows = self.calm_rows + len(verdicts) if follows else 0
            elif np.nanmax(measured) > np.nanmin(measured):
                self.calm_rows += len(verdicts)
            return False

        came_back, self.calm_rows = self.calm_rows > 0, 0
        if verdicts.off[:, sensor].mean() <= share:
            return False
        symptom = symptom_of(verdicts, sensor)
        if self.kind == "dead" and came_back and symptom.kind in ("dead", "intermittent"):
            self.kind, self.renames = "intermittent", self.renames + 1
            return True
        if (symptom.kind != "dead" and not loaded) or (symptom.kind == "loose" and not symptom.plain):
            return False
        self.rival = (symptom.kind, self.rival[1] + 1 if self.rival[0] == symptom.kind else 1)
        # A long dropout is still a dropout.
        patience = _REVIEWS_TO_RENAME * _BACKOFF ** (self.renames + 2 * (self.kind == "intermittent"))
        if symptom.kind == self.kind or self.rival[1] < patience:
            return False
        self.kind, self.gain, self.swing = symptom.kind, known(symptom.gain), symptom.swing
        self.renames += 1
        return True


def known(value: float) -> float | None:
    return None if np.isnan(value) else value
