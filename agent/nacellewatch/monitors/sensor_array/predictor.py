"""Judges single rows: what each sensor should read, given those that can be trusted, and whether it does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nacellewatch.monitors.sensor_array.consensus import Consensus, Matrix, sweep
from nacellewatch.monitors.sensor_array.model import SLOTS, ArrayModel
from nacellewatch.monitors.sensor_array.residuals import Flags

# Gratings and their glue answer to temperature alike only to within this share.
_THERMAL_MISMATCH = 0.2
# A calibration of this many rows has seen so little that its limits are widened by the root of two.
_SHORT_ROWS = 1000
# Healthy rows should seldom need the network to clear them.
_LINEAR_MARGIN = 1.25
_MAX_KEPT_MATRICES = 16
_INPUT_RANGE = 8.0


@dataclass(frozen=True, eq=False)
class Verdicts:
    """One row a time slot, one column a sensor, in standard deviations."""

    measured: Matrix
    predicted: Matrix
    limit: Matrix
    off: Flags
    """Missing, impossible, or beyond the limit."""

    def __len__(self) -> int:
        return len(self.off)

    def __getitem__(self, rows: slice | Flags) -> "Verdicts":
        return Verdicts(self.measured[rows], self.predicted[rows], self.limit[rows], self.off[rows])

    @staticmethod
    def joined(parts: Sequence["Verdicts"]) -> "Verdicts":
        return Verdicts(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def precision_of(covariance: Matrix, spread: Matrix, thermal_spread: float) -> Matrix:
    """With one more variable, never measured: a shift common to all sensors, in units of `thermal_spread`.

    Predictions then hold at temperatures that calibration has not seen.
    """
    effect = np.append(thermal_spread / spread, 1.0)
    return np.linalg.inv(np.pad(covariance, (0, 1)) + np.outer(effect, effect))


def network_input(filled: Matrix, hidden: Flags, before: Sequence[Matrix]) -> np.ndarray:
    """Rows x (reading, mask, change since each earlier slot) x sensors. Nothing of a hidden sensor gets in."""
    changes = [np.where(hidden, 0, filled - earlier) for earlier in before]
    return np.stack([filled, hidden, *changes], axis=1).clip(-_INPUT_RANGE, _INPUT_RANGE).astype(np.float32)


class Predictor:
    def __init__(self, model: ArrayModel, network: Any, margin: float, tolerance: float) -> None:
        """`network` is an ONNX Runtime session, or None for the linear path alone."""
        self.model = model
        self.count = len(model.scaling.sensors)
        self.shift: Matrix = np.zeros(self.count)
        """The change of temperature followed so far, in an array too small to see through it row by row.

        Callers take it off the readings; here it only widens the limits.
        """
        self.compensated = 0.0
        """The strain that is being taken off for a measured temperature. It widens the limits likewise."""
        self._network: Any = network if model.network_weight.any() else None
        self._precision = precision_of(model.covariance, model.scaling.spread, model.thermal_spread)
        self._thermal_effect = model.thermal_spread / model.scaling.spread
        self._swept: dict[bytes, Matrix] = {}
        caution = np.sqrt(1 + _SHORT_ROWS / model.rows)
        error = np.maximum(margin * model.error, min(margin, _LINEAR_MARGIN) * model.linear_error)
        nobody = np.zeros(self.count, bool)
        self._deviations = caution * error / self.consensus(np.zeros((1, self.count)), nobody).deviation()[0, :-1]
        self._floor = caution * tolerance

    def consensus(self, measured: Matrix, out: Flags) -> Consensus:
        """Its last column is the common shift."""
        return Consensus(self._matrix(out), np.append(out, True), np.pad(measured, ((0, 0), (0, 1))))

    def judge(
        self, measured: Matrix, out: Flags, suspects: int = 0, before: Matrix | None = None, strictness: float = 1.0
    ) -> Verdicts:
        """Predict without the sensors that are `out`, and in each row without its worst `suspects` either.

        One broken sensor spoils the predictions of the others, so it is hidden before they are blamed.
        The network is asked only if `before` holds the rows that precede these. `strictness` divides the tolerance.
        """
        consensus = self.consensus(measured, out)
        allowance = _THERMAL_MISMATCH / 2 * (np.abs(self.shift) + abs(self.compensated) / self.model.scaling.spread)
        stretch = None
        for round_ in range(suspects + 1):
            estimate, deviation = consensus.predicted(), consensus.deviation()[:, :-1]
            predicted, shift = estimate[:, :-1], estimate[:, -1:] * self._thermal_effect
            hidden = consensus.hidden[:, :-1]
            if stretch is None:
                stretch = self._stretch(measured, predicted, hidden, shift)
            limit = np.maximum(self._deviations * deviation, self._floor / strictness) * stretch
            limit += self._mismatch(out) * np.abs(shift) + allowance
            error = np.abs(measured - predicted)
            off = ~(error <= limit)
            rows = np.flatnonzero((off & ~hidden).any(axis=1))
            if round_ == suspects or not len(rows):
                break
            rows = rows[(~hidden[rows]).sum(axis=1) > 1]
            consensus.hide(rows, np.where(hidden[rows], -1, error[rows] / deviation[rows]).argmax(axis=1))

        if before is not None and self._network is not None and hidden.any():
            assert stretch is not None
            # A network knows nothing beyond the loads it has seen, where a straight line still does.
            predicted = predicted + self.correction(measured, predicted, hidden, before) * (2 - stretch).clip(0, 1)
            off &= ~(np.abs(measured - predicted) <= limit)
        return Verdicts(measured, predicted, limit, off)

    def correction(self, measured: Matrix, predicted: Matrix, hidden: Flags, before: Matrix) -> Matrix:
        """What the network adds to the linear prediction of the hidden sensors."""
        series = np.concatenate([before, measured])
        earlier = [series[SLOTS - 1 - lag : len(series) - lag] for lag in range(1, SLOTS)]
        rows = hidden.any(axis=1)
        filled = np.where(hidden, predicted, measured)[rows]
        earlier = [np.where(np.isnan(slot[rows]), filled, slot[rows]) for slot in earlier]
        result = np.zeros_like(predicted)
        result[rows] = self._network.run(None, {"slots": network_input(filled, hidden[rows], earlier)})[0]
        return result * hidden * (self.model.network_weight * self.model.linear_error)

    def predict_each(self, measured: Matrix) -> Matrix:
        """Every sensor from all the others, with the network: one pass a sensor."""
        linear = self.consensus(measured, np.zeros(self.count, bool)).predicted()[:, :-1]
        if self._network is None:
            return linear
        before = np.full((SLOTS - 1, self.count), np.nan)
        masks = (np.isnan(measured) | alone for alone in np.eye(self.count, dtype=bool))
        passes = (self.correction(measured, linear, hidden, before)[:, sensor] for sensor, hidden in enumerate(masks))
        return linear + np.column_stack(list(passes))

    def _matrix(self, out: Flags) -> Matrix:
        key = out.tobytes()
        if key not in self._swept:
            if len(self._swept) >= _MAX_KEPT_MATRICES:
                self._swept.clear()
            self._swept[key] = sweep(self._precision, np.append(out, True))
        return self._swept[key]

    def _mismatch(self, out: Flags) -> float:
        """In a small array a fault also looks like a common shift, and must not widen its own limit past itself."""
        leverage = np.abs(self._matrix(out)[-1, :-1] * self._thermal_effect)[~out].max(initial=0)
        return float(min(_THERMAL_MISMATCH, 0.4 / max(leverage, 1e-9)))

    def _stretch(self, measured: Matrix, predicted: Matrix, hidden: Flags, shift: Matrix) -> Matrix:
        """Beyond the loads of calibration, what is not linear grows with the square of the load."""
        # A reading counts only as far as the others confirm it, or a broken sensor would widen its own limit.
        size = np.minimum(np.abs(measured), np.abs(predicted))
        size = np.minimum(size, np.minimum(np.abs(measured - shift), np.abs(predicted - shift)))
        usual = np.where(hidden, 0, size).sum(axis=1, keepdims=True) / (~hidden).sum(axis=1, keepdims=True).clip(1)
        load = load_of(np.where(hidden, usual, size))[:, None] / self.model.reach
        return np.maximum(load * np.minimum(load, 3), 1)


def load_of(rows: Matrix) -> Matrix:
    """The size of each row's largest readings, short of the very largest: one load may move few of the sensors."""
    count = rows.shape[1]
    rank = count - 1 - max(count // 8, min((count - 1) // 2, 2))
    return np.partition(np.abs(rows), rank, axis=1)[:, rank]
