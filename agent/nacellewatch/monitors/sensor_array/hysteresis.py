"""A standing alarm's hysteresis: when it ends, and when it changes its name."""

from dataclasses import dataclass, field

import numpy as np

from nacellewatch.monitors.sensor_array.fault_kinds import gain_of
from nacellewatch.monitors.sensor_array.isolation import symptom_of
from nacellewatch.monitors.sensor_array.predictor import CheckedRows

# All these limits were set by trial on the simulated blade.
_RETURN_LIMIT = 0.8  # To return, a sensor must keep within this share of the limit that put it out,
_RETURN_VOTE_SHARE = 0.5  # and pass that in at most this part of the rows that the vote allows.
_RETURN_GAIN_ERROR = 0.5  # A loose or detached one must also be within this share of its former gain error.
LOADED_SWING_SHARE = 0.5  # The blade counts as loaded at this share of the swing at which the fault showed.
_BACKOFF = 4  # Each relapse, and each change of kind, lengthens the next wait by this factor.
_MAX_RELAPSES = 6
_REVIEWS_TO_RENAME = 3
_FORGOTTEN_AFTER = 50  # Healthy for this many waits, a sensor starts afresh.


@dataclass
class ActiveFault:
    """A confirmed fault of one sensor, or of the structure, for as long as its alarm stands."""

    kind: str
    gain: float | None = None
    swing: float = 0.0
    """How much the load moved when the fault showed."""
    relapses: int = 0
    renames: int = 0
    healthy_rows: int = field(default=0, compare=False)
    pending_kind: tuple[str, int] = field(default=("", 0), compare=False)
    """Another kind, and how many reviews in a row have named it."""

    def stored(self) -> list[object]:
        """The fields that survive a restart.

        Without the counters, so that it changes only with the alarm.
        """
        return [self.kind, self.gain, self.swing, self.relapses, self.renames]

    def is_over(self, return_after: int) -> bool:
        """Whether it has been healthy for `return_after` rows, times the backoff.

        Each relapse lengthens the wait, so a sensor on the edge cannot keep sending messages.
        """
        return self.healthy_rows >= return_after * _BACKOFF**self.relapses

    def relapses_after(self, good_rows: int, return_after: int) -> int:
        """The relapse count of a new fault that is raised `good_rows` after this one cleared."""
        forgotten = good_rows > _FORGOTTEN_AFTER * return_after * _BACKOFF**self.relapses
        return 0 if forgotten else min(self.relapses + 1, _MAX_RELAPSES)

    def review(self, checked: CheckedRows, sensor: int, share: float) -> bool:
        """Count healthy rows towards recovery, or reclassify the fault. True if its kind has changed.

        Args:
            checked: The rows since the last review.
            sensor: The column of the faulty sensor.
            share: The share of readings beyond the limit that votes a sensor out, 0 to 1.
        """
        measured, predicted, limit = (a[:, sensor] for a in (checked.measured, checked.predicted, checked.limit))
        # On a blade at rest, a sensor that has come off agrees as well as any.
        loaded = predicted.std() >= min(self.swing * LOADED_SWING_SHARE, float(limit.mean()))
        if np.mean(~(np.abs(measured - predicted) <= _RETURN_LIMIT * limit)) <= share * _RETURN_VOTE_SHARE:
            self.pending_kind = ("", 0)
            if self.kind in ("loose", "detached") and self.gain is not None:
                if loaded:
                    follows = abs(gain_of(measured, predicted) - 1) < abs(self.gain - 1) * _RETURN_GAIN_ERROR
                    self.healthy_rows = self.healthy_rows + len(checked) if follows else 0
            elif np.nanmax(measured) > np.nanmin(measured):
                self.healthy_rows += len(checked)
            return False

        came_back, self.healthy_rows = self.healthy_rows > 0, 0
        if checked.off[:, sensor].mean() <= share:
            return False
        symptom = symptom_of(checked, sensor)
        if self.kind == "dead" and came_back and symptom.kind in ("dead", "intermittent"):
            self.kind, self.renames = "intermittent", self.renames + 1
            return True
        if (symptom.kind != "dead" and not loaded) or (symptom.kind == "loose" and not symptom.conclusive):
            return False
        self.pending_kind = (symptom.kind, self.pending_kind[1] + 1 if self.pending_kind[0] == symptom.kind else 1)
        # A long dropout is still a dropout.
        patience = _REVIEWS_TO_RENAME * _BACKOFF ** (self.renames + 2 * (self.kind == "intermittent"))
        if symptom.kind == self.kind or self.pending_kind[1] < patience:
            return False
        self.kind, self.gain, self.swing = symptom.kind, none_if_nan(symptom.gain), symptom.swing
        self.renames += 1
        return True


def none_if_nan(value: float) -> float | None:
    return None if np.isnan(value) else value
