"""Judges a stretch of rows as a whole: the fewest sensors without which the rest agree."""

from dataclasses import dataclass

import numpy as np

from nacellewatch.monitors.sensor_array.consensus import Consensus, Matrix, sweep
from nacellewatch.monitors.sensor_array.fault_kinds import Symptom, is_erratic, name_symptom
from nacellewatch.monitors.sensor_array.predictor import Predictor, Verdicts
from nacellewatch.monitors.sensor_array.residuals import Flags
from nacellewatch.monitors.sensor_array.rules import Rules

MAX_STRICTNESS = 2.0
# Sensors that have moved by this share of the worst one's error count as having left with it.
_COMPANY = 1 / 3
_SELF_EVIDENT = ("dead", "intermittent")
_SMALL_ARRAY = 10
_BY_BAD_LUCK = 3
_OTHER_GAIN = 0.1
_MORE_GAIN = 0.03
_BESIDES = 1 / 3  # Overruling the likeliest sensor takes a cleaner loss than naming one loose does.
# Healthy sensors creep apart between calibrations, so a steady error says less than a quick one.
_STEADY_WEIGHT = 0.25
_UNEXPLAINED = 0.2
_QUICK_MARGIN = 3
_QUICK_FLOOR = 0.04
_MAX_THERMAL_STRAIN = 1000  # In microstrain, some 70 K.


@dataclass(frozen=True, eq=False)
class Outcome:
    verdicts: Verdicts
    """With the culprits hidden."""
    culprits: dict[int, Symptom]
    crowd: tuple[int, ...]
    """The sensors that left together, worst first, if they are too many for sensor faults."""


@dataclass(frozen=True, eq=False)
class _Search:
    picks: list[int]
    verdicts: Verdicts
    agreed: bool

    def cost(self) -> tuple[bool, int]:
        return not self.agreed, len(self.picks)


class Inquiry:
    def __init__(self, predictor: Predictor, rules: Rules) -> None:
        self._predictor = predictor
        self._rules = rules
        self._small = predictor.count <= _SMALL_ARRAY and rules.many <= _BY_BAD_LUCK + 1
        self._quick_precision = np.linalg.inv(predictor.model.quick_covariance)

    def hold(self, measured: Matrix, out: Flags) -> Outcome:
        """`out` are the sensors already known to be broken."""
        outcome = self.explain(measured, out, 1.0)
        if outcome.crowd or not outcome.culprits:
            return outcome
        # Damage that grows takes one sensor past its limit first, while its neighbours are on their way.
        excess = np.nan_to_num((measured - outcome.verdicts.predicted) / outcome.verdicts.limit)
        doubtful = [sensor for sensor, symptom in outcome.culprits.items() if symptom.kind not in _SELF_EVIDENT]
        company = _COMPANY * np.quantile(np.abs(excess[:, doubtful]), 0.9, axis=0).max() if doubtful else 1.0
        if company < 1:
            closer = self.explain(measured, out, 1 / max(company, 1 / MAX_STRICTNESS))
            return closer if closer.crowd else outcome
        return outcome

    def explain(self, measured: Matrix, out: Flags, strictness: float) -> Outcome:
        missing = np.isnan(measured).sum(axis=0) >= self._rules.enough
        held = [int(sensor) for sensor in np.flatnonzero(self._held(measured) & ~out & ~missing)]
        best = self._search(measured, out | missing, held, strictness)
        if len(best.picks) > len(held) + 1 and self._small:
            # With few witnesses, the likeliest first pick may be wrong, and then drags others in.
            for first in np.flatnonzero(~(out | missing)):
                if first not in held:
                    other = self._search(measured, out | missing, [*held, int(first)], strictness)
                    best = min(best, other, key=_Search.cost)
        if len(best.picks) == len(held) + 1 and best.agreed and self._small:
            best = self._weaker_twin(measured, out | missing, best, strictness)

        suspects = [*map(int, np.flatnonzero(missing & ~out)), *best.picks]
        culprits = {sensor: symptom_of(best.verdicts, sensor) for sensor in sorted(suspects)}
        doubtful = tuple(sensor for sensor in best.picks if culprits[sensor].kind not in _SELF_EVIDENT)
        crowded = not best.agreed or self._too_many(measured, {sensor: culprits[sensor] for sensor in doubtful})
        return Outcome(best.verdicts, culprits, (doubtful or tuple(best.picks)) if crowded else ())

    def common_shift(self, measured: Matrix, out: Flags) -> Matrix | None:
        """The change of temperature, as each sensor's reading, that would explain all disagreement, if one does."""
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
        """Whether the sensors agree on the quick changes, whatever their levels."""
        error, deviation = self._quick_errors(measured, out)
        return bool((error.std(axis=0) < np.maximum(_QUICK_MARGIN * deviation.mean(axis=0), _QUICK_FLOOR)).all())

    def _search(self, measured: Matrix, known: Flags, first: list[int], strictness: float) -> _Search:
        """Hide the `first` sensors, then the worst of the rest until all agree."""

        def judge() -> tuple[Verdicts, bool]:
            verdicts = self._predictor.judge(measured, hidden, strictness=strictness)
            return verdicts, bool((verdicts.off[:, ~hidden].sum(axis=0) < self._rules.enough).all())

        hidden, picks = known.copy(), first.copy()
        hidden[picks] = True
        verdicts, agreed = judge()
        for _ in range(2 * self._rules.many):
            if agreed or (~hidden).sum() < 2:
                break
            picks.append(self._worst(measured, hidden))
            hidden[picks[-1]] = True
            verdicts, agreed = judge()
        for sensor in picks[::-1] if agreed else ():  # An early pick may have been a culprit's neighbour.
            hidden[sensor] = False
            without, still_agreed = judge()
            if still_agreed:
                verdicts = without
                picks.remove(sensor)
            else:
                hidden[sensor] = True
        return _Search(picks, verdicts, agreed)

    def _weaker_twin(self, measured: Matrix, known: Flags, search: _Search, strictness: float) -> _Search:
        """With few witnesses, one sensor that reads too little looks like another that reads too much.

        No fault makes a grating feel more of the load, so one that has plainly lost some is to blame instead.
        """
        *held, suspect = search.picks
        if not symptom_of(search.verdicts, suspect).gain > 1 + _MORE_GAIN or is_erratic(measured, suspect):
            return search
        losses = []
        for twin in map(int, np.flatnonzero(~known)):
            if twin not in search.picks:
                other = self._search(measured, known, [*held, twin], strictness)
                if other.agreed and other.picks == [*held, twin] and _only_weaker(other.verdicts, twin):
                    losses.append(other)
        return losses[0] if len(losses) == 1 else search

    def _too_many(self, measured: Matrix, symptoms: dict[int, Symptom]) -> bool:
        """Whether sensors that left together speak of the structure rather than of themselves."""
        if len(symptoms) < 2 or len(symptoms) > _BY_BAD_LUCK:
            return len(symptoms) >= self._rules.many
        # Damage moves the load about. It does not make a sensor deaf, or read what no other sensor feels.
        orderly = [sign for at, sign in symptoms.items() if sign.kind != "detached" and not is_erratic(measured, at)]
        # In a small array, a pair can stand for many. No sensor fault takes on more of the load.
        loaded_anew = any(sign.kind == "chirp" and abs(sign.gain - 1) > _OTHER_GAIN for sign in orderly)
        return len(orderly) >= (2 if loaded_anew and self._small else self._rules.many)

    def _held(self, measured: Matrix) -> Flags:
        """Sensors that repeat themselves far more than their fellows, which speaks against them in a tie."""
        repeats = (measured[1:] == measured[:-1]).sum(axis=0)
        return repeats >= 2 * np.median(repeats) + max(self._rules.enough, 0.2 * len(measured))

    def _scaled_errors(self, measured: Matrix, hidden: Flags) -> Matrix:
        consensus = self._predictor.consensus(measured, hidden)
        error = (measured - consensus.predicted()[:, :-1]) / consensus.deviation()[:, :-1]
        return np.where(consensus.hidden[:, :-1], 0, error)

    def _worst(self, measured: Matrix, hidden: Flags) -> int:
        """The sensor whose absence makes the rest likeliest.

        Temperature can excuse a steady error but not a quick one, and in a small array only that tells who is wrong.
        """
        steady = self._scaled_errors(measured, hidden).mean(axis=0)
        error, deviation = self._quick_errors(measured, hidden)
        quick = np.mean((error / deviation) ** 2, axis=0)
        return int(np.where(hidden, -1, _STEADY_WEIGHT * steady**2 + quick).argmax())

    def _quick_errors(self, measured: Matrix, hidden: Flags) -> tuple[Matrix, Matrix]:
        """Of the changes within these rows, and the size that they have in health."""
        changes = measured - np.nansum(measured, axis=0) / (~np.isnan(measured)).sum(axis=0).clip(1)
        quick = Consensus(sweep(self._quick_precision, hidden), hidden, changes)
        return np.where(quick.hidden, 0, changes - quick.predicted()), quick.deviation()


def _only_weaker(verdicts: Verdicts, sensor: int) -> bool:
    """Whether the sensor follows its prediction at a lower gain, with little error besides."""
    symptom = symptom_of(verdicts, sensor)
    left = np.nanstd(verdicts.measured[:, sensor] - symptom.gain * verdicts.predicted[:, sensor])
    return symptom.kind == "loose" and bool(left < _BESIDES * (1 - symptom.gain) * symptom.swing)


def symptom_of(verdicts: Verdicts, sensor: int) -> Symptom:
    """From the sensor's first bad reading on, unless that leaves too little."""
    first = min(int(verdicts.off[:, sensor].argmax()), max(len(verdicts) - 10, 0))
    rows = verdicts[first:]
    return name_symptom(rows.measured[:, sensor], rows.predicted[:, sensor], rows.limit[:, sensor])
