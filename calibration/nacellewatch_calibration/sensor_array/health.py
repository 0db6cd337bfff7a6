"""Warns when logs that should be healthy are not, or cannot teach much."""

import numpy as np

from nacellewatch.monitors.sensor_array.consensus import Matrix, spare_sensors
from nacellewatch.monitors.sensor_array.model import ArrayModel
from nacellewatch.monitors.sensor_array.residuals import Flags
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.sensor_array.linear import covariance_of, errors

# These limits were set by trial on the simulated blade. Errors are in standard deviations of the sensor.
_UNPREDICTABLE = 0.5  # For the median sensor's error.
_CHANGED = 0.3  # A sensor is named if its error is above this,
_GROWTH = 8  # and this many times the usual one.
_MIN_SWING = 0.3  # An end of the logs with less load than this is not fitted on.
_MIN_SPARE = 2  # Detecting a fault takes one spare sensor, and isolating it two.
_MAX_NAMED = 5


def warn_of_faults(job: Job, model: ArrayModel, rows: Matrix, clean: Flags) -> None:
    """Warn of sensors that the others predict poorly, of logs without load, and of too little redundancy.

    Args:
        job: Takes the warnings.
        model: The linear fit.
        rows: Rows in time order x sensors, in standard deviations; NaN where missing.
        clean: One flag a row, set for those that the model was fitted on.
    """
    names = model.scaling.sensors
    error = np.linalg.inv(model.covariance).diagonal() ** -0.5
    if np.median(error) > _UNPREDICTABLE:
        job.warn("the sensors hardly move together, so only gross faults will show; calibrate on logs under load")
        return
    rows = rows[~np.isnan(rows).any(axis=1)] if np.isnan(rows).any(axis=1).mean() < 0.5 else np.nan_to_num(rows[clean])
    changed = _changed(rows)
    for sensor in changed:
        job.warn(
            f"{names[sensor]} parts from the others within these logs: it may be faulty already, and its limit wide"
        )
    for sensor in np.flatnonzero(error > max(_CHANGED, _GROWTH * float(np.median(error)))).tolist():
        if sensor not in changed:
            job.warn(f"{names[sensor]} hardly follows the others: it may be faulty already, and its limit is wide")
    if spare_sensors(model.covariance) < _MIN_SPARE:
        job.warn("too few sensors for these loads to tell always which one is wrong, or an offset from a warm day")


def _changed(rows: Matrix) -> list[int]:
    """Sensors that a fit on one end of the logs cannot predict elsewhere, though it can the rest."""
    parts, found = np.array_split(rows, 10), list[int]()
    for end in (np.concatenate(parts[:3]), np.concatenate(parts[-3:])):
        if len(end) < 3 * rows.shape[1] or np.median(end.std(axis=0)) < _MIN_SWING:
            continue
        mean, left, picks = end.mean(axis=0), [s for s in range(rows.shape[1]) if s not in found], list[int]()
        covariance = covariance_of(end - mean, 0.01)
        while len(left) >= 2 and len(picks) <= _MAX_NAMED:
            precision = np.linalg.inv(covariance[np.ix_(left, left)])
            worst = np.max([np.mean(errors(precision, (part - mean)[:, left]) ** 2, axis=0) for part in parts], axis=0)
            growth = np.sqrt(worst * precision.diagonal())
            if not ((growth > _GROWTH) & (np.sqrt(worst) > _CHANGED)).any():
                break
            picks.append(left.pop(int(growth.argmax())))
        if len(picks) <= min(_MAX_NAMED, (rows.shape[1] - 1) // 3):  # More is a change of load or weather.
            found += picks
    return found
