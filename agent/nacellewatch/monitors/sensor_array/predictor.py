"""Residual generation: what each sensor should read, given those that can be trusted, and whether it does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nacellewatch.monitors.sensor_array.consensus import Consensus, Matrix, sweep
from nacellewatch.monitors.sensor_array.model import SLOTS, ArrayModel
from nacellewatch.monitors.sensor_array.residuals import Flags

# These limits were set by trial on the simulated blade.
# Gratings and their glue answer to temperature alike only to within this share.
_THERMAL_MISMATCH = 0.2
# A fault may widen its own limit, by passing for a common shift, by at most this share of its size.
_MAX_SELF_WIDENING = 0.4
# A calibration of this many rows has seen so little that its limits are widened by the root of two.
_SHORT_ROWS = 1000
# Healthy rows should seldom need the network to clear them.
_LINEAR_MARGIN = 1.25
# Limits grow with the square of the load up to this many times the calibrated load, and in proportion beyond.
_MAX_QUADRATIC_LOAD = 3
# The network's correction has faded out where the load has widened the limits by this factor.
_NETWORK_FADE_FACTOR = 2

_MAX_KEPT_MATRICES = 16
_INPUT_RANGE = 8.0


@dataclass(frozen=True, eq=False)
class CheckedRows:
    """Readings checked against their predictions: rows x sensors, in standard deviations."""

    measured: Matrix
    predicted: Matrix
    limit: Matrix
    off: Flags
    """Missing, impossible, or beyond the limit."""

    def __len__(self) -> int:
        return len(self.off)

    def __getitem__(self, rows: slice | Flags) -> "CheckedRows":
        return CheckedRows(self.measured[rows], self.predicted[rows], self.limit[rows], self.off[rows])

    @staticmethod
    def joined(parts: Sequence["CheckedRows"]) -> "CheckedRows":
        return CheckedRows(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def precision_of(covariance: Matrix, spread: Matrix, thermal_spread: float) -> Matrix:
    """The inverse covariance, with one more variable that is never measured: a shift common to all sensors.

    Predictions then hold at temperatures that calibration has not seen.

    Args:
        covariance: Sensors x sensors, of readings in standard deviations.
        spread: Each sensor's standard deviation, as strain.
        thermal_spread: That of the common shift, as strain. It is the unit of the new variable.
    """
    effect = np.append(thermal_spread / spread, 1.0)
    return np.linalg.inv(np.pad(covariance, (0, 1)) + np.outer(effect, effect))


def network_input(filled: Matrix, hidden: Flags, before: Sequence[Matrix]) -> np.ndarray:
    """The network's input: rows x (reading, mask, change since each earlier slot) x sensors.

    Nothing of a hidden sensor gets in.

    Args:
        filled: Rows x sensors, in standard deviations, with the linear prediction where hidden.
        hidden: Flags of the same shape.
        before: The readings one slot earlier, two slots earlier and so on, each of the same shape.
    """
    changes = [np.where(hidden, 0, filled - earlier) for earlier in before]
    return np.stack([filled, hidden, *changes], axis=1).clip(-_INPUT_RANGE, _INPUT_RANGE).astype(np.float32)


class Predictor:
    """Predicts each sensor from the others, and sets an adaptive limit on the residual."""

    def __init__(self, model: ArrayModel, network: Any, margin: float, tolerance: float) -> None:
        """Derive each sensor's limit from its held-out error.

        Args:
            model: From calibration.
            network: From `Part.network`, or None for the linear path alone.
            margin: The limit, as a multiple of the error that healthy readings seldom pass.
            tolerance: The least limit, in standard deviations.
        """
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
        none_hidden = np.zeros(self.count, bool)
        self._deviations = caution * error / self.consensus(np.zeros((1, self.count)), none_hidden).deviation()[0, :-1]
        self._floor = caution * tolerance

    def consensus(self, measured: Matrix, out: Flags) -> Consensus:
        """The linear prediction, with the common shift as one more column at the end.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
            out: One flag a sensor, set for those that must feed no prediction.
        """
        return Consensus(self._matrix(out), np.append(out, True), np.pad(measured, ((0, 0), (0, 1))))

    def judge(
        self, measured: Matrix, out: Flags, suspects: int = 0, before: Matrix | None = None, strictness: float = 1.0
    ) -> CheckedRows:
        """Fault detection: predict every reading, and flag those whose residual is beyond the limit.

        One broken sensor spoils the predictions of the others, so it is hidden before they are blamed.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
            out: One flag a sensor, set for those that must feed no prediction.
            suspects: How many more sensors each row may hide, worst first.
            before: The SLOTS - 1 rows that precede `measured`, oldest first. Without them the network is not used.
            strictness: Divides the tolerance.
        """
        consensus = self.consensus(measured, out)
        allowance = _THERMAL_MISMATCH / 2 * (np.abs(self.shift) + abs(self.compensated) / self.model.scaling.spread)
        load_factor = None
        for round_ in range(suspects + 1):
            estimate, deviation = consensus.predicted(), consensus.deviation()[:, :-1]
            predicted, shift = estimate[:, :-1], estimate[:, -1:] * self._thermal_effect
            hidden = consensus.hidden[:, :-1]
            if load_factor is None:
                load_factor = self._load_factor(measured, predicted, hidden, shift)
            limit = np.maximum(self._deviations * deviation, self._floor / strictness) * load_factor
            limit += self._mismatch(out) * np.abs(shift) + allowance
            error = np.abs(measured - predicted)
            off = ~(error <= limit)
            rows = np.flatnonzero((off & ~hidden).any(axis=1))
            if round_ == suspects or not len(rows):
                break
            rows = rows[(~hidden[rows]).sum(axis=1) > 1]
            consensus.hide(rows, np.where(hidden[rows], -1, error[rows] / deviation[rows]).argmax(axis=1))

        if before is not None and self._network is not None and hidden.any():
            assert load_factor is not None
            # A network knows nothing beyond the loads it has seen, where a straight line still does.
            predicted = predicted + self.correction(measured, predicted, hidden, before) * (
                _NETWORK_FADE_FACTOR - load_factor
            ).clip(0, 1)
            off &= ~(np.abs(measured - predicted) <= limit)
        return CheckedRows(measured, predicted, limit, off)

    def correction(self, measured: Matrix, predicted: Matrix, hidden: Flags, before: Matrix) -> Matrix:
        """What the network adds to the linear prediction of the hidden sensors.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
            predicted: The linear prediction, of the same shape and unit.
            hidden: Flags of the same shape.
            before: The SLOTS - 1 rows that precede `measured`, oldest first.
        """
        series = np.concatenate([before, measured])
        earlier = [series[SLOTS - 1 - lag : len(series) - lag] for lag in range(1, SLOTS)]
        rows = hidden.any(axis=1)
        filled = np.where(hidden, predicted, measured)[rows]
        earlier = [np.where(np.isnan(slot[rows]), filled, slot[rows]) for slot in earlier]
        result = np.zeros_like(predicted)
        result[rows] = self._network.run(None, {"slots": network_input(filled, hidden[rows], earlier)})[0]
        return result * hidden * (self.model.network_weight * self.model.linear_error)

    def predict_each(self, measured: Matrix) -> Matrix:
        """Leave-one-out prediction of every sensor, with the network: one pass a sensor.

        Args:
            measured: Rows x sensors, in standard deviations; NaN where missing.
        """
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
        """The share of the common shift that is added to the limits.

        In a small array a fault also looks like a common shift, and must not widen its own limit past itself.
        """
        leverage = np.abs(self._matrix(out)[-1, :-1] * self._thermal_effect)[~out].max(initial=0)
        return float(min(_THERMAL_MISMATCH, _MAX_SELF_WIDENING / max(leverage, 1e-9)))

    def _load_factor(self, measured: Matrix, predicted: Matrix, hidden: Flags, shift: Matrix) -> Matrix:
        """The factor, one a row and at least 1, by which high load widens the limits. All inputs are rows x sensors.

        Beyond the loads of calibration, what is not linear grows with the square of the load.
        """
        # A reading counts only as far as the others confirm it, or a broken sensor would widen its own limit.
        size = np.minimum(np.abs(measured), np.abs(predicted))
        size = np.minimum(size, np.minimum(np.abs(measured - shift), np.abs(predicted - shift)))
        usual = np.where(hidden, 0, size).sum(axis=1, keepdims=True) / (~hidden).sum(axis=1, keepdims=True).clip(1)
        load = load_of(np.where(hidden, usual, size))[:, None] / self.model.reach
        return np.maximum(load * np.minimum(load, _MAX_QUADRATIC_LOAD), 1)


def load_of(rows: Matrix) -> Matrix:
    """The size of each row's largest readings, short of the very largest: one load may move few of the sensors.

    Args:
        rows: Rows x sensors, in standard deviations.
    """
    count = rows.shape[1]
    rank = count - 1 - max(count // 8, min((count - 1) // 2, 2))
    return np.partition(np.abs(rows), rank, axis=1)[:, rank]
