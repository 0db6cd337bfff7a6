"""Judges a stretch of rows as a whole: the fewest sensors without which the rest agree."""

from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp.consensus import Consensus, Matrix, sweep
from nacellewatch.dsp.sensor_kinds import Symptom, name_symptom
from nacellewatch.dsp.votes import Flags
from nacellewatch.monitors.sensor_array.predictor import Predictor, Verdicts
from nacellewatch.monitors.sensor_array.rules import Rules

MAX_STRICTNESS = 2.0
# Sensors that have moved by this share of the worst one's error count as having left with it.
_COMPANY = 1 / 3
_SELF_EVIDENT = ("dead", "intermittent")


@dataclass(frozen=True, eq=False)
class Outcome:
    verdicts: Verdicts
    """With the culprits hidden."""
    culprits: dict[int, Symptom]
    crowd: tuple[int, ...]
    """The sensors that left together, worst first, if they are too many for sensor faults."""


class Inquiry:
    def __init__(self, predictor: Predictor, rules: Rules) -> None:
        self._predictor = predictor
        self._rules = rules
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
        def judge(hidden: Flags) -> tuple[Verdicts, bool]:
            verdicts = self._predictor.judge(measured, hidden, strictness=strictness)
            return verdicts, bool((verdicts.off[:, ~hidden].sum(axis=0) < self._rules.enough).all())

        missing = np.isnan(measured).sum(axis=0) >= self._rules.enough
        picks = [int(sensor) for sensor in np.flatnonzero(self._held(measured) & ~out & ~missing)]
        hidden = out | missing
        hidden[picks] = True
        verdicts, agreed = judge(hidden)
        for _ in range(2 * self._rules.many):
            if agreed or (~hidden).sum() < 2:
                break
            picks.append(self._worst(measured, hidden))
            hidden[picks[-1]] = True
            verdicts, agreed = judge(hidden)
        for sensor in reversed(picks.copy()) if agreed else ():  # An early pick may have been a culprit's neighbour.
            hidden[sensor] = False
            without, still_agreed = judge(hidden)
            if still_agreed:
                verdicts = without
                picks.remove(sensor)
            else:
                hidden[sensor] = True

        culprits = {int(sensor): symptom_of(verdicts, sensor) for sensor in np.flatnonzero(hidden & ~out)}
        doubtful = tuple(sensor for sensor in picks if culprits[sensor].kind not in _SELF_EVIDENT)
        crowded = len(doubtful) >= self._rules.many or not agreed
        return Outcome(verdicts, culprits, (doubtful or tuple(picks)) if crowded else ())

    def common_shift(self, measured: Matrix, out: Flags) -> Matrix | None:
        """The change of temperature, as each sensor's reading, that would explain all disagreement, if one does."""
        effect = 1 / self._predictor.model.scaling.spread
        effect /= np.median(effect)
        error, response = (self._scaled_errors(rows, out) for rows in (measured, effect[None]))
        shift = effect * (np.median(error, axis=0) @ response[0]) / max(response[0] @ response[0], 1e-12)
        rest = self._predictor.judge(measured - shift, out, strictness=MAX_STRICTNESS)
        return shift if (rest.off[:, ~out].sum(axis=0) < self._rules.enough).all() else None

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
        valid = ~np.isnan(measured)
        changes = measured - np.nansum(measured, axis=0) / valid.sum(axis=0).clip(1)
        quick = Consensus(sweep(self._quick_precision, hidden), hidden, changes)
        error = np.where(quick.hidden, 0, (changes - quick.predicted()) / quick.deviation())
        return int(np.where(hidden, -1, steady**2 + np.mean(error**2, axis=0)).argmax())


def symptom_of(verdicts: Verdicts, sensor: int) -> Symptom:
    """From the sensor's first bad reading on, unless that leaves too little."""
    first = min(int(verdicts.off[:, sensor].argmax()), max(len(verdicts) - 10, 0))
    rows = verdicts[first:]
    return name_symptom(rows.measured[:, sensor], rows.predicted[:, sensor], rows.limit[:, sensor])
