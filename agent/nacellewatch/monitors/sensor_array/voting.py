"""Takes the votes, frame by frame, and keeps the list of active faults."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from nacellewatch.monitors.sensor_array.consensus import spare_sensors
from nacellewatch.monitors.sensor_array.fault_kinds import frozen
from nacellewatch.monitors.sensor_array.hysteresis import LOADED_SWING_SHARE, ActiveFault, none_if_nan
from nacellewatch.monitors.sensor_array.isolation import MAX_STRICTNESS, FaultIsolator, symptom_of
from nacellewatch.monitors.sensor_array.predictor import CheckedRows, Predictor
from nacellewatch.monitors.sensor_array.residuals import Flags, vote
from nacellewatch.monitors.sensor_array.rules import VotingRules

STRUCTURE = "structure"
ARRAY = -1
"""Stands for the whole array where a sensor's index is expected."""

# With fewer spare sensors than these, a change of temperature must pass a further test. Set by trial on the simulator.
_SPARE_TO_SKIP_QUICK_TEST = 3
_SPARE_TO_SKIP_EARLIER_ROWS = 2


@dataclass(frozen=True, eq=False)
class FaultDecision:
    """A fault raised, reclassified or cleared, for one sensor or for ARRAY."""

    sensor: int
    kind: str | None
    """None when all is well again."""
    checked: CheckedRows | None = None
    """The evidence, up to the latest row."""
    group: tuple[int, ...] = ()


class SensorVoter:
    """Votes sensors out, confirms the votes by fault isolation, and readmits sensors that recover."""

    def __init__(self, predictor: Predictor, rules: VotingRules) -> None:
        self.faults: dict[int, ActiveFault] = {}
        self.out: Flags = np.zeros(predictor.count, bool)
        """Sensors with an active fault, and those voted out whose fault has no name yet."""
        self._predictor = predictor
        self._rules = rules
        self._isolator = FaultIsolator(predictor, rules)
        self._frames: deque[CheckedRows] = deque()
        self._kept_rows = 0
        self._row = 0
        self._reviewed_row = 0
        self._unbroken_from = 0
        self._spare = spare_sensors(predictor.model.covariance)
        self._onsets: dict[int, int] = {}
        self._counted_from = np.zeros(predictor.count, int)
        self._cleared: dict[int, tuple[ActiveFault, int]] = {}
        self._restored: set[int] = set()

    def restore_fault(self, sensor: int, fault: ActiveFault) -> None:
        """Take up a stored fault. The first review states it again, since its alarm may have been cleared meanwhile."""
        self.raise_fault(sensor, fault)
        self._restored.add(sensor)

    def raise_fault(self, sensor: int, fault: ActiveFault) -> None:
        """Make a fault active, and count it as a relapse if the last one cleared only lately."""
        if sensor in self._cleared:
            earlier, row = self._cleared.pop(sensor)
            fault.relapses = earlier.relapses_after(self._row - row, self._rules.return_after)
            if fault.relapses and fault.kind == "dead" and earlier.kind in ("dead", "intermittent"):
                fault.kind = "intermittent"
        self.faults[sensor] = fault
        self._onsets.pop(sensor, None)
        if sensor != ARRAY:
            self.out[sensor] = True

    def feed(self, frame: CheckedRows, after_pause: bool) -> list[FaultDecision]:
        """Vote on one more frame, and return the faults that it raises, reclassifies or clears.

        Args:
            frame: The next rows, checked without the sensors that are `out`.
            after_pause: Whether a gap in time precedes the frame.
        """
        self._frames.append(frame)
        self._row += len(frame)
        self._kept_rows += len(frame)
        if after_pause:
            self._unbroken_from = self._row
        rules = self._rules
        while self._kept_rows - len(self._frames[0]) >= max(rules.of_last, rules.in_a_row) + rules.review:
            self._kept_rows -= len(self._frames.popleft())

        if frame.off.any():
            self._take_votes(frame)
        decisions = self._confirm_faults(rules.review, rules.patience) if self._onsets else []
        if self._row - self._reviewed_row >= rules.review:
            decisions += self._review(self._latest(self._row - self._reviewed_row))
            self._reviewed_row = self._row
        return decisions

    def close(self) -> list[FaultDecision]:
        """The data has ended: decide on the sensors voted out, with the evidence that there is."""
        return self._confirm_faults(0, 0)

    def _confirm_faults(self, least_rows: int, patience: int) -> list[FaultDecision]:
        """Decide on the sensors voted out that have `least_rows` of evidence.

        A fault whose kind is in doubt may wait until it has `patience` rows.
        """
        due = [sensor for sensor, onset in self._onsets.items() if self._row - onset >= least_rows]
        if not due:
            return []
        measured = self._latest(self._row - min(self._onsets[sensor] for sensor in due)).measured
        broken = self._broken()
        if not self._predictor.model.thermal_spread and self._follow_temperature(len(measured), broken):
            return [self._readmit(sensor) for sensor in list(self._onsets)]

        isolation = self._isolator.isolate(measured, broken)
        decisions = []
        if isolation.group and ARRAY not in self.faults:
            self.raise_fault(ARRAY, ActiveFault(STRUCTURE, swing=_swing(isolation.checked)))
            decisions.append(FaultDecision(ARRAY, STRUCTURE, isolation.checked, isolation.group))
        if ARRAY in self.faults:  # Predictions mean nothing now, but a sensor that gives no reading is still dead.
            due = list(self._onsets) if decisions else due
            confirmed = [sensor for sensor in due if np.isnan(measured[:, sensor]).sum() >= self._rules.enough]
        elif set(due) <= set(isolation.faulty):
            confirmed = due
        else:  # Single rows blamed the wrong sensor.
            confirmed = [sensor for sensor in isolation.faulty if sensor in due or sensor not in self._onsets]
        for sensor in confirmed:
            symptom = symptom_of(isolation.checked, sensor)
            recent = self._row - self._onsets.get(sensor, -patience) < patience
            if recent and not symptom.conclusive and isolation.checked.off[-self._rules.frame :, sensor].any():
                continue
            self.raise_fault(sensor, ActiveFault(symptom.kind, none_if_nan(symptom.gain), symptom.swing))
            decisions.append(FaultDecision(sensor, self.faults[sensor].kind, isolation.checked))
        return decisions + [self._readmit(sensor) for sensor in due if sensor not in confirmed]

    def _take_votes(self, frame: CheckedRows) -> None:
        def flags_of(rows: CheckedRows) -> Flags:
            return np.isnan(rows.measured) if ARRAY in self.faults else rows.off

        flagged = np.flatnonzero(flags_of(frame).any(axis=0) & ~self.out)
        if not len(flagged):
            return
        rules, flags = self._rules, np.concatenate([flags_of(rows) for rows in self._frames])
        for sensor in flagged:
            first = max(self._row - len(flags), int(self._counted_from[sensor]))
            onset = vote(flags[first - self._row :, sensor], rules.in_a_row, rules.share, rules.of_last)
            if onset is not None:
                self._onsets[int(sensor)] = first + onset
                self.out[sensor] = True

    def _review(self, latest: CheckedRows) -> list[FaultDecision]:
        decisions = []
        for sensor in sorted(self._restored & self.faults.keys()):
            group = np.flatnonzero((latest.off.mean(axis=0) > self._rules.share) & ~self.out) if sensor == ARRAY else ()
            decisions.append(FaultDecision(sensor, self.faults[sensor].kind, latest, tuple(map(int, group))))
        self._restored.clear()
        for sensor, fault in list(self.faults.items()):
            if sensor == ARRAY:
                self._review_structure(fault, latest)
            elif ARRAY in self.faults and fault.kind not in ("dead", "intermittent"):
                continue
            elif fault.review(latest, sensor, self._rules.share):
                decisions.append(FaultDecision(sensor, fault.kind, latest))
            if fault.is_over(self._rules.return_after):
                self._cleared[sensor] = (self.faults.pop(sensor), self._row)
                decisions.append(self._readmit(sensor))
        # No limit is needed for these, so they are caught even where the others predict them poorly.
        for sensor in map(int, np.flatnonzero(frozen(latest.measured, latest.predicted) & ~self.out)):
            self.raise_fault(sensor, ActiveFault("dead"))
            decisions.append(FaultDecision(sensor, self.faults[sensor].kind, latest))
        return decisions

    def _review_structure(self, fault: ActiveFault, latest: CheckedRows) -> None:
        disagreeing_rows = (latest.off[:, ~self.out].sum(axis=1) >= self._rules.many).sum()
        if disagreeing_rows >= self._rules.enough or (
            self._isolator.isolate_once(latest.measured, self._broken(), MAX_STRICTNESS).group
        ):
            fault.healthy_rows = 0
        # Without load, a cracked blade strains like a sound one.
        elif _swing(latest) >= min(fault.swing, 1) * LOADED_SWING_SHARE:
            fault.healthy_rows += len(latest)

    def _follow_temperature(self, rows: int, broken: Flags) -> bool:
        """Adopt a common shift if one explains the last `rows` rows of the sensors not `broken`. True if so."""
        # With few sensors to spare, almost any steady error fits some temperature. But temperature comes slowly:
        # it leaves quick changes alone, and fits the rows before the vote as well.
        spare = self._spare - broken.sum()
        if spare < _SPARE_TO_SKIP_QUICK_TEST and not self._isolator.move_together(self._latest(rows).measured, broken):
            return False
        if spare < _SPARE_TO_SKIP_EARLIER_ROWS:
            rows = max(rows, min(rows + self._rules.review, self._row - self._unbroken_from))
        shift = self._isolator.common_shift(self._latest(rows).measured, broken)
        if shift is not None:
            self._predictor.shift = self._predictor.shift + shift
            self._counted_from[:] = self._unbroken_from = self._row
        return shift is not None

    def _readmit(self, sensor: int) -> FaultDecision:
        if sensor == ARRAY:
            self._counted_from[:] = self._row
        else:
            self._onsets.pop(sensor, None)
            self.out[sensor], self._counted_from[sensor] = False, self._row
        return FaultDecision(sensor, None)

    def _broken(self) -> Flags:
        broken = self.out.copy()
        broken[list(self._onsets)] = False
        return broken

    def _latest(self, rows: int) -> CheckedRows:
        frames = list(self._frames)
        needed = int(np.searchsorted(np.cumsum([len(frame) for frame in reversed(frames)]), rows)) + 1
        return CheckedRows.joined(frames[-needed:])[-rows:]


def _swing(checked: CheckedRows) -> float:
    return float(np.median(checked.predicted.std(axis=0)))
