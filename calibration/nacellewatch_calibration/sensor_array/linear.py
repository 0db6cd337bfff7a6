"""Fits the linear path, and measures its errors on stretches of the logs that it has not seen."""

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.monitors.sensor_array.consensus import Consensus, Matrix, spare_sensors, sweep
from nacellewatch.monitors.sensor_array.model import ArrayModel, Scaling
from nacellewatch.monitors.sensor_array.predictor import load_of, precision_of
from nacellewatch.monitors.sensor_array.residuals import Flags
from nacellewatch.monitors.sensor_array.rules import review_rows
from nacellewatch_calibration.sensor_array.sample import MIN_ROWS, ArraySample

# All these limits were set by trial on the simulated blade. Errors are in standard deviations of the sensor.
QUANTILE = 0.995  # Of the held-out error. The monitor's limit is `margin` times that.
_FOLDS = 5
# As noise added to each sensor, in standard deviations. It keeps weights small, so that they outlast small changes.
_RIDGES = (0.003, 0.01, 0.03, 0.1, 0.3)
_RIDGE_TOLERANCE = 0.02  # The largest ridge is taken whose mean log error is within this of the best.
_LEAST_ERROR = 1e-3
_LEAST_REACH = 0.5
# A row is a spike if an error is this many times that quantile of the sensor's errors.
_SPIKE = 4
_SPIKE_QUANTILE = 0.98
_LEAST_THERMAL_MICROSTRAIN = 100.0
# The common shift is solved for in every row only if that leaves each error small or within this factor, with this many
# sensors to spare, and with a median error below this.
_AFFORDABLE_ERROR = 0.02
_AFFORDABLE_GROWTH = 2
_LEAST_SPARE = 6
_MAX_MEDIAN_ERROR = 0.2


def fit_linear(scaling: Scaling, slots: Matrix, sample: ArraySample) -> tuple[ArrayModel, Flags]:
    """Fit the covariance, with its ridge chosen by blocked cross-validation.

    Args:
        scaling: Of the sensors that are kept.
        slots: Rows x slots (newest first) x sensors, in standard deviations.
        sample: Gives the rate, and the place of each row in the logs.

    Returns:
        The model without a network, and which rows it was fitted on.
    """
    rows = _filled(slots[:, 0])
    clean: Flags = np.isnan(rows).sum(axis=1) == 0
    if clean.sum() < MIN_ROWS:
        raise InputError(f"only {clean.sum()} rows have readings of most sensors; at least {MIN_ROWS} are needed")
    # A few spikes would pass for noise and blunt the limits.
    error = np.abs(errors(np.linalg.inv(covariance_of(rows[clean], _RIDGES[1])), rows[clean]))
    clean[clean] = (error <= _SPIKE * np.quantile(error, _SPIKE_QUANTILE, axis=0) + _RIDGES[1]).all(axis=1) | (
        clean.sum() < 2 * MIN_ROWS
    )
    rows, positions = rows[clean], sample.positions[clean]

    losses = np.array(
        [np.log(_held_out(rows, scaling, ridge, 0).std(axis=0) + _LEAST_ERROR).mean() for ridge in _RIDGES]
    )
    ridge = _RIDGES[np.flatnonzero(losses <= losses.min() + _RIDGE_TOLERANCE)[-1]]
    covariance = covariance_of(rows, ridge)
    thermal_spread = _thermal_spread(covariance, scaling)
    error = np.quantile(np.abs(_held_out(rows, scaling, ridge, thermal_spread)), QUANTILE, axis=0).clip(_LEAST_ERROR)
    later = np.searchsorted(positions, positions + review_rows(sample.rate_hz) // 3).clip(max=len(rows) - 1)
    model = ArrayModel(
        scaling,
        sample.rate_hz,
        sample.total_rows,
        covariance,
        covariance_of((rows[later] - rows) / 2**0.5, ridge),
        thermal_spread,
        max(float(np.quantile(load_of(rows), QUANTILE)), _LEAST_REACH),
        error,
        error,
        np.zeros_like(error),
    )
    return model, clean


def covariance_of(rows: Matrix, ridge: float) -> Matrix:
    """Ridge-regularised covariance about zero, which is the mean of all rows.

    Args:
        rows: Rows x sensors, in standard deviations, with none missing.
        ridge: Noise added to each sensor, in the same unit.
    """
    return rows.T @ rows / len(rows) + ridge**2 * np.eye(rows.shape[1])


def errors(precision: Matrix, rows: Matrix) -> Matrix:
    """Leave-one-out residuals: the error of each sensor's prediction from all the others.

    Args:
        precision: Sensors x sensors, the inverse covariance.
        rows: Rows x sensors, centred, with none missing.
    """
    return rows @ precision / precision.diagonal()


def _filled(rows: Matrix) -> Matrix:
    """Predictions for missing readings, where complete rows are scarce. Rows that lack many stay as they are."""
    missing = np.isnan(rows)
    lacking = missing.sum(axis=1)
    if np.mean(lacking == 0) >= 0.5:
        return rows
    usable = np.flatnonzero(lacking <= min(max(rows.shape[1] // 4, 1), 16))
    filled, none_hidden = rows.copy(), np.zeros(rows.shape[1], bool)
    filled[usable] = np.nan_to_num(rows[usable])
    for _ in range(8 if len(usable) else 0):
        precision = np.linalg.inv(covariance_of(filled[usable], _RIDGES[1]))
        for part in np.array_split(usable, len(usable) // 1000 + 1):
            filled[part] = np.where(
                missing[part], Consensus(precision, none_hidden, rows[part]).predicted(), rows[part]
            )
    return filled


def _without_shift(covariance: Matrix, scaling: Scaling, thermal_spread: float) -> Matrix:
    precision = precision_of(covariance, scaling.spread, thermal_spread)
    return sweep(precision, np.arange(len(precision)) == len(covariance))[:-1, :-1]


def _held_out(rows: Matrix, scaling: Scaling, ridge: float, thermal_spread: float) -> Matrix:
    """Cross-validated residuals, rows x sensors, in standard deviations.

    Whole stretches are held out: a row's neighbours in time know too much about it.
    """
    result, products = [], rows.T @ rows
    for fold in np.array_split(rows, _FOLDS):
        count = len(rows) - len(fold)
        mean = (rows.sum(axis=0) - fold.sum(axis=0)) / count
        covariance = (products - fold.T @ fold) / count - np.outer(mean, mean) + ridge**2 * np.eye(len(mean))
        result.append(errors(_without_shift(covariance, scaling, thermal_spread), fold - mean))
    return np.concatenate(result)


def _thermal_spread(covariance: Matrix, scaling: Scaling) -> float:
    """The standard deviation of the common shift to allow for, as strain, or 0.

    Allowing for a common shift uses up one sensor's worth of redundancy, which the array must have to spare.
    """
    wanted = max(float(np.median(scaling.spread)), _LEAST_THERMAL_MICROSTRAIN * scaling.in_nm)
    plain, allowing = (_without_shift(covariance, scaling, spread).diagonal() ** -0.5 for spread in (0, wanted))
    spare = spare_sensors(covariance)
    affordable = spare >= _LEAST_SPARE and (allowing <= np.maximum(_AFFORDABLE_GROWTH * plain, _AFFORDABLE_ERROR)).all()
    return wanted if affordable and np.median(plain) < _MAX_MEDIAN_ERROR else 0.0
