"""Takes the votes, frame by frame, and keeps the list of who is out and why."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from nacellewatch.monitors.sensor_array.consensus import spare_sensors
from nacellewatch.monitors.sensor_array.fault_kinds import frozen
from nacellewatch.monitors.sensor_array.hysteresis import Case, known
from nacellewatch.monitors.sensor_array.isolation import MAX_STRICTNESS, Inquiry, symptom_of
from nacellewatch.monitors.sensor_array.predictor import Predictor, Verdicts
from nacellewatch.monitors.sensor_array.residuals import Flags, vote
from nacellewatch.monitors.sensor_array.rules import Rules

STRUCTURE = "structure"
ARRAY = -1
"""Stands for the whole array where a sensor's index is expected."""


@dataclass(frozen=True, eq=False)
class Ruling:
    sensor: int
    kind: str | None
    """None when all is well again."""
    verdicts: Verdicts | None = None
    """The evidence, up to the latest row."""
    crowd: tuple[int, ...] = ()


class Jury:
    def __init__(self, predictor: Predictor, rules: Rules) -> None:
        self.cases: dict[int, Case] = {}
        self.out: Flags = np.zeros(predictor.count, bool)
        """Sensors with a case, and those voted out whose fault has no name yet."""
        self._predictor = predictor
        self._rules = rules
        self._inquiry = Inquiry(predictor, rules)
        self._frames: deque[Verdicts] = deque()
        self._kept_rows = 0
        self._row = 0
        self._reviewed_row = 0
        self._unbroken_from = 0
        self._spare = spare_sensors(predictor.model.covariance)
        self._onsets: dict[int, int] = {}
        self._counted_from = np.zeros(predictor.count, int)
        self._closed: dict[int, tuple[Case, int]] = {}

    def open_case(self, sensor: int, case: Case) -> None:
        if sensor in self._closed:
            earlier, row = self._closed.pop(sensor)
            case.relapses = earlier.relapses_after(self._row - row, self._rules.return_after)
            if case.relapses and case.kind == "dead" and earlier.kind in ("dead", "intermittent"):
                case.kind = "intermittent"
        self.cases[sensor] = case
        self._onsets.pop(sensor, None)
        if sensor != ARRAY:
            self.out[sensor] = True

    def hear(self, frame: Verdicts, after_pause: bool) -> list[Ruling]:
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
        rulings = self._name_faults(rules.review, rules.patience) if self._onsets else []
        if self._row - self._reviewed_row >= rules.review:
            rulings += self._review(self._latest(self._row - self._reviewed_row))
            self._reviewed_row = self._row
        return rulings

    def close(self) -> list[Ruling]:
        """The data has ended: rule on whoever is voted out, with the evidence that there is."""
        return self._name_faults(0, 0)

    def _name_faults(self, least_rows: int, patience: int) -> list[Ruling]:
        """Rule on the sensors voted out for which there are `least_rows` of evidence."""
        due = [sensor for sensor, onset in self._onsets.items() if self._row - onset >= least_rows]
        if not due:
            return []
        measured = self._latest(self._row - min(self._onsets[sensor] for sensor in due)).measured
        broken = self._broken()
        if not self._predictor.model.thermal_spread and self._follow_temperature(len(measured), broken):
            return [self._let_in(sensor) for sensor in list(self._onsets)]

        outcome = self._inquiry.hold(measured, broken)
        rulings = []
        if outcome.crowd and ARRAY not in self.cases:
            self.open_case(ARRAY, Case(STRUCTURE, swing=_swing(outcome.verdicts)))
            rulings.append(Ruling(ARRAY, STRUCTURE, outcome.verdicts, outcome.crowd))
        if ARRAY in self.cases:  # Predictions mean nothing now, but a sensor that gives no reading is still dead.
            due = list(self._onsets) if rulings else due
            guilty = [sensor for sensor in due if np.isnan(measured[:, sensor]).sum() >= self._rules.enough]
        elif set(due) <= set(outcome.culprits):
            guilty = due
        else:  # Single rows blamed the wrong sensor.
            guilty = [sensor for sensor in outcome.culprits if sensor in due or sensor not in self._onsets]
        for sensor in guilty:
            symptom = symptom_of(outcome.verdicts, sensor)
            recent = self._row - self._onsets.get(sensor, -patience) < patience
            if recent and not symptom.plain and outcome.verdicts.off[-self._rules.frame :, sensor].any():
                continue
            self.open_case(sensor, Case(symptom.kind, known(symptom.gain), symptom.swing))
            rulings.append(Ruling(sensor, self.cases[sensor].kind, outcome.verdicts))
        return rulings + [self._let_in(sensor) for sensor in due if sensor not in guilty]

    def _take_votes(self, frame: Verdicts) -> None:
        def against(rows: Verdicts) -> Flags:
            return np.isnan(rows.measured) if ARRAY in self.cases else rows.off

        accused = np.flatnonzero(against(frame).any(axis=0) & ~self.out)
        if not len(accused):
            return
        rules, flags = self._rules, np.concatenate([against(rows) for rows in self._frames])
        for sensor in accused:
            first = max(self._row - len(flags), int(self._counted_from[sensor]))
            onset = vote(flags[first - self._row :, sensor], rules.in_a_row, rules.share, rules.of_last)
            if onset is not None:
                self._onsets[int(sensor)] = first + onset
                self.out[sensor] = True

    def _review(self, latest: Verdicts) -> list[Ruling]:
        rulings = []
        for sensor, case in list(self.cases.items()):
            if sensor == ARRAY:
                self._review_structure(case, latest)
            elif ARRAY in self.cases and case.kind not in ("dead", "intermittent"):
                continue
            elif case.review(latest, sensor, self._rules.share):
                rulings.append(Ruling(sensor, case.kind, latest))
            if case.is_over(self._rules.return_after):
                self._closed[sensor] = (self.cases.pop(sensor), self._row)
                rulings.append(self._let_in(sensor))
        # No limit is needed for these, so they are caught even where the others predict them poorly.
        for sensor in map(int, np.flatnonzero(frozen(latest.measured, latest.predicted) & ~self.out)):
            self.open_case(sensor, Case("dead"))
            rulings.append(Ruling(sensor, self.cases[sensor].kind, latest))
        return rulings

    def _review_structure(self, case: Case, latest: Verdicts) -> None:
        rows_in_dispute = (latest.off[:, ~self.out].sum(axis=1) >= self._rules.many).sum()
        if rows_in_dispute >= self._rules.enough or (
            self._inquiry.explain(latest.measured, self._broken(), MAX_STRICTNESS).crowd
        ):
            case.calm_rows = 0
        elif _swing(latest) >= min(case.swing, 1) / 2:  # Without load, a cracked blade strains like a sound one.
            case.calm_rows += len(latest)

    def _follow_temperature(self, rows: int, broken: Flags) -> bool:
        # With few sensors to spare, almost any steady error fits some temperature. But temperature comes slowly:
        # it leaves quick changes alone, and fits the rows before the vote as well.
        spare = self._spare - broken.sum()
        if spare < 3 and not self._inquiry.move_together(self._latest(rows).measured, broken):
            return False
        if spare < 2:
            rows = max(rows, min(rows + self._rules.review, self._row - self._unbroken_from))
        shift = self._inquiry.common_shift(self._latest(rows).measured, broken)
        if shift is not None:
            self._predictor.shift = self._predictor.shift + shift
            self._counted_from[:] = self._unbroken_from = self._row
        return shift is not None

    def _let_in(self, sensor: int) -> Ruling:
        if sensor == ARRAY:
            self._counted_from[:] = self._row
        else:
            self._onsets.pop(sensor, None)
            self.out[sensor], self._counted_from[sensor] = False, self._row
        return Ruling(sensor, None)

    def _broken(self) -> Flags:
        broken = self.out.copy()
        broken[list(self._onsets)] = False
        return broken

    def _latest(self, rows: int) -> Verdicts:
        frames = list(self._frames)
        needed = int(np.searchsorted(np.cumsum([len(frame) for frame in reversed(frames)]), rows)) + 1
        return Verdicts.joined(frames[-needed:])[-rows:]


def _swing(verdicts: Verdicts) -> float:
    return float(np.median(verdicts.predicted.std(axis=0)))
