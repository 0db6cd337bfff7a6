"""Fault isolation over a window of rows: the fewest sensors without which the rest agree.

Throughout, `measured` is rows x sensors in standard deviations, with NaN where missing, and `out`, `known` and `hidden`
have one flag a sensor.
"""

from dataclasses import dataclass

import numpy as np

from nacellewatch.monitors.sensor_array.consensus import Consensus, Matrix, sweep
from nacellewatch.monitors.sensor_array.fault_kinds import Symptom, classify_fault, is_erratic
from nacellewatch.monitors.sensor_array.predictor import CheckedRows, Predictor
from nacellewatch.monitors.sensor_array.residuals import Flags
from nacellewatch.monitors.sensor_array.rules import VotingRules

# All these limits were set by trial on the simulated blade.
MAX_STRICTNESS = 2.0  # A second look may divide the tolerance by this much.
# Sensors that have moved by this share of the worst one's residual, at this quantile, count as having left with it.
_CO_MOVING_SHARE = 1 / 3
_CO_MOVING_QUANTILE = 0.9
_SMALL_ARRAY = 10  # Up to this many sensors, every one is tried as the first pick.
_MAX_COINCIDENT_FAULTS = 3
_LOAD_SHIFT_GAIN_ERROR = 0.1  # A gain this far from 1 suggests that the load takes another path.
_EXCESS_GAIN = 0.03  # A gain this far above 1 is no fault of the sensor's own.
# Overruling the likeliest sensor takes a clean loss: other error of at most this share of the lost strain.
_PURE_LOSS_MAX_SCATTER = 1 / 3
_HELD_REPEAT_RATIO = 2  # A held sensor has this many times the median sensor's repeats,
_HELD_REPEAT_SHARE = 0.2  # and repeats in this share of the rows besides.
# Healthy sensors creep apart between calibrations, so a steady error says less than a quick one.
_STEADY_WEIGHT = 0.25
_UNEXPLAINED = 0.2  # The share of the residual that a change of temperature may leave.
# Quick changes agree within this many times their healthy error, or within this many standard deviations.
_QUICK_MARGIN = 3
_QUICK_FLOOR = 0.04
_MAX_THERMAL_STRAIN = 1000  # In microstrain, some 70 K.
_MIN_SYMPTOM_ROWS = 10

_DROPOUT_KINDS = ("dead", "intermittent")


@dataclass(frozen=True, eq=False)
class IsolationResult:
    """The sensors found faulty, or the group that points to the structure."""

    checked: CheckedRows
    """With the faulty sensors hidden."""
    faulty: dict[int, Symptom]
    group: tuple[int, ...]
    """The sensors that left together, worst first, if they are too many for sensor faults."""


@dataclass(frozen=True, eq=False)
class _FaultHypothesis:
    """A set of sensors taken to be faulty, and whether the rest agree without them."""

    picks: list[int]
    checked: CheckedRows
    agreed: bool

    def cost(self) -> tuple[bool, int]:
        return not self.agreed, len(self.picks)


class FaultIsolator:
    """Tells sensor faults from changes of the structure and of temperature."""

    def __init__(self, predictor: Predictor, rules: VotingRules) -> None:
        self._predictor = predictor
        self._rules = rules
        self._small = predictor.count <= _SMALL_ARRAY and rules.many <= _MAX_COINCIDENT_FAULTS + 1
        self._quick_precision = np.linalg.inv(predictor.model.quick_covariance)

    def isolate(self, measured: Matrix, out: Flags) -> IsolationResult:
        """Isolate the faulty sensors, with a stricter second look for damage that is still growing.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
            out: One flag a sensor, set for those already known to be faulty.
        """
        isolation = self.isolate_once(measured, out, 1.0)
        if isolation.group or not isolation.faulty:
            return isolation
        # Damage that grows takes one sensor past its limit first, while its neighbours are on their way.
        excess = np.nan_to_num((measured - isolation.checked.predicted) / isolation.checked.limit)
        ambiguous = [sensor for sensor, symptom in isolation.faulty.items() if symptom.kind not in _DROPOUT_KINDS]
        co_moving = (
            _CO_MOVING_SHARE * np.quantile(np.abs(excess[:, ambiguous]), _CO_MOVING_QUANTILE, axis=0).max()
            if ambiguous
            else 1.0
        )
        if co_moving < 1:
            closer = self.isolate_once(measured, out, 1 / max(co_moving, 1 / MAX_STRICTNESS))
            return closer if closer.group else isolation
        return isolation

    def isolate_once(self, measured: Matrix, out: Flags, strictness: float) -> IsolationResult:
        """One pass of fault isolation, by greedy elimination of the worst sensor.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
            out: One flag a sensor, set for those already known to be faulty.
            strictness: Divides the tolerance: 1 to MAX_STRICTNESS.
        """
        missing = np.isnan(measured).sum(axis=0) >= self._rules.enough
        held = [int(sensor) for sensor in np.flatnonzero(self._held(measured) & ~out & ~missing)]
        best = self._search(measured, out | missing, held, strictness)
        if len(best.picks) > len(held) + 1 and self._small:
            # With little redundancy, the likeliest first pick may be wrong, and then drags others in.
            for first in np.flatnonzero(~(out | missing)):
                if first not in held:
                    other = self._search(measured, out | missing, [*held, int(first)], strictness)
                    best = min(best, other, key=_FaultHypothesis.cost)
        if len(best.picks) == len(held) + 1 and best.agreed and self._small:
            best = self._prefer_gain_loss(measured, out | missing, best, strictness)

        suspects = [*map(int, np.flatnonzero(missing & ~out)), *best.picks]
        faulty = {sensor: symptom_of(best.checked, sensor) for sensor in sorted(suspects)}
        ambiguous = tuple(sensor for sensor in best.picks if faulty[sensor].kind not in _DROPOUT_KINDS)
        structural = not best.agreed or self._is_structural(measured, {sensor: faulty[sensor] for sensor in ambiguous})
        return IsolationResult(best.checked, faulty, (ambiguous or tuple(best.picks)) if structural else ())

    def common_shift(self, measured: Matrix, out: Flags) -> Matrix | None:
        """The change of temperature, as each sensor's reading, that would explain all disagreement, if one does.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
            out: One flag a sensor, set for those already known to be faulty.
        """
        effect = 1 / self._predictor.model.scaling.spread
        effect /= np.median(effect)
        error, response = (self._scaled_errors(rows, out) for rows in (measured, effect[None]))
        shift = effect * (np.median(error, axis=0) @ response[0]) / max(response[0] @ response[0], 1e-12)
        if np.abs((self._predictor.shift + shift) * self._predictor.model.scaling.spread).max() > _MAX_THERMAL_STRAIN:
            return None
        before, after = (self._predictor.judge(measured - s, out, strictness=MAX_STRICTNESS) for s in (0, shift))
        # No two gratings answer to temperature quite alike, so a large change leaves a little unexplained.
        explained = np.abs(np.nan_to_num(before.measured - before.predicted).mean(axis=0))[~out].max(initial=0)
        slack = np.minimum(_UNEXPLAINED * explained, _UNEXPLAINED / 2 * np.abs(shift))
        off = ~(np.abs(after.measured - after.predicted) <= np.minimum(before.limit, after.limit) + slack)
        return shift if (off[:, ~out].sum(axis=0) < self._rules.enough).all() else None

    def move_together(self, measured: Matrix, out: Flags) -> bool:
        """Whether the sensors agree on the quick changes, whatever their levels.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
            out: One flag a sensor, set for those already known to be faulty.
        """
        error, deviation = self._quick_errors(measured, out)
        return bool((error.std(axis=0) < np.maximum(_QUICK_MARGIN * deviation.mean(axis=0), _QUICK_FLOOR)).all())

    def _search(self, measured: Matrix, known: Flags, first: list[int], strictness: float) -> _FaultHypothesis:
        """Hide the `first` sensors, then the worst of the rest until all agree."""

        def judge() -> tuple[CheckedRows, bool]:
            checked = self._predictor.judge(measured, hidden, strictness=strictness)
            return checked, bool((checked.off[:, ~hidden].sum(axis=0) < self._rules.enough).all())

        hidden, picks = known.copy(), first.copy()
        hidden[picks] = True
        checked, agreed = judge()
        for _ in range(2 * self._rules.many):
            if agreed or (~hidden).sum() < 2:
                break
            picks.append(self._worst(measured, hidden))
            hidden[picks[-1]] = True
            checked, agreed = judge()
        for sensor in picks[::-1] if agreed else ():  # An early pick may have been a faulty one's neighbour.
            hidden[sensor] = False
            without, still_agreed = judge()
            if still_agreed:
                checked = without
                picks.remove(sensor)
            else:
                hidden[sensor] = True
        return _FaultHypothesis(picks, checked, agreed)

    def _prefer_gain_loss(
        self, measured: Matrix, known: Flags, hypothesis: _FaultHypothesis, strictness: float
    ) -> _FaultHypothesis:
        """Prefer the hypothesis of a gain loss to that of a gain above 1.

        With little redundancy, one sensor that reads too little looks like another that reads too much.

        No fault makes a grating feel more of the load, so one that has plainly lost some is to blame instead.
        """
        *held, suspect = hypothesis.picks
        if not symptom_of(hypothesis.checked, suspect).gain > 1 + _EXCESS_GAIN or is_erratic(measured, suspect):
            return hypothesis
        losses = []
        for alternative in map(int, np.flatnonzero(~known)):
            if alternative not in hypothesis.picks:
                other = self._search(measured, known, [*held, alternative], strictness)
                if (
                    other.agreed
                    and other.picks == [*held, alternative]
                    and _is_pure_gain_loss(other.checked, alternative)
                ):
                    losses.append(other)
        return losses[0] if len(losses) == 1 else hypothesis

    def _is_structural(self, measured: Matrix, symptoms: dict[int, Symptom]) -> bool:
        """Whether sensors that left together point to the structure rather than to sensor faults."""
        if len(symptoms) < 2 or len(symptoms) > _MAX_COINCIDENT_FAULTS:
            return len(symptoms) >= self._rules.many
        # Damage moves the load about. It does not detach a sensor, or read what no other sensor feels.
        orderly = [sign for at, sign in symptoms.items() if sign.kind != "detached" and not is_erratic(measured, at)]
        # In a small array, a pair can stand for many. No sensor fault takes on more of the load.
        load_shifted = any(sign.kind == "chirp" and abs(sign.gain - 1) > _LOAD_SHIFT_GAIN_ERROR for sign in orderly)
        return len(orderly) >= (2 if load_shifted and self._small else self._rules.many)

    def _held(self, measured: Matrix) -> Flags:
        """Sensors that repeat themselves far more than the rest, and so are suspected first."""
        repeats = (measured[1:] == measured[:-1]).sum(axis=0)
        return repeats >= _HELD_REPEAT_RATIO * np.median(repeats) + max(
            self._rules.enough, _HELD_REPEAT_SHARE * len(measured)
        )

    def _scaled_errors(self, measured: Matrix, hidden: Flags) -> Matrix:
        """Standardised residuals, rows x sensors; 0 where hidden."""
        consensus = self._predictor.consensus(measured, hidden)
        error = (measured - consensus.predicted()[:, :-1]) / consensus.deviation()[:, :-1]
        return np.where(consensus.hidden[:, :-1], 0, error)

    def _worst(self, measured: Matrix, hidden: Flags) -> int:
        """The sensor whose absence makes the rest likeliest.

        Temperature can excuse a steady error but not a quick one, and in a small array only that shows which is wrong.
        """
        steady = self._scaled_errors(measured, hidden).mean(axis=0)
        error, deviation = self._quick_errors(measured, hidden)
        quick = np.mean((error / deviation) ** 2, axis=0)
        return int(np.where(hidden, -1, _STEADY_WEIGHT * steady**2 + quick).argmax())

    def _quick_errors(self, measured: Matrix, hidden: Flags) -> tuple[Matrix, Matrix]:
        """Residuals of the changes within these rows, and their healthy standard deviations."""
        changes = measured - np.nansum(measured, axis=0) / (~np.isnan(measured)).sum(axis=0).clip(1)
        quick = Consensus(sweep(self._quick_precision, hidden), hidden, changes)
        return np.where(quick.hidden, 0, changes - quick.predicted()), quick.deviation()


def _is_pure_gain_loss(checked: CheckedRows, sensor: int) -> bool:
    """Whether the sensor follows its prediction at a lower gain, with little error besides."""
    symptom = symptom_of(checked, sensor)
    left = np.nanstd(checked.measured[:, sensor] - symptom.gain * checked.predicted[:, sensor])
    return symptom.kind == "loose" and bool(left < _PURE_LOSS_MAX_SCATTER * (1 - symptom.gain) * symptom.swing)


def symptom_of(checked: CheckedRows, sensor: int) -> Symptom:
    """Classify a sensor's fault from its first bad reading on, unless that leaves too little.

    Args:
        checked: The rows of the evidence.
        sensor: The sensor's column.
    """
    first = min(int(checked.off[:, sensor].argmax()), max(len(checked) - _MIN_SYMPTOM_ROWS, 0))
    rows = checked[first:]
    return classify_fault(rows.measured[:, sensor], rows.predicted[:, sensor], rows.limit[:, sensor])
