"""Fault identification: which of five faults makes a strain sensor read as it does.

Readings, predictions and limits are in standard deviations of the healthy sensor.
"""

from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.sensor_array.residuals import Flags

# All these limits were set by trial on the simulated blade, whose five faults are in simulation/strain.py.
_DEAD_LOST_SHARE = 0.9  # Of all readings.
_INTERMITTENT_LOST_SHARE = 0.6  # Of the readings that are off.
_MIN_FILLER_REPEATS = 3
_NO_RESPONSE = 0.15  # A gain below this is none.
_FEW_READINGS = 3  # It takes more than these to show a spell without response.
_DETACHED_MAX_SCATTER = 0.7  # As a share of the swing.
_LOOSE_MIN_LOSS = 0.03  # Of gain.
_LOOSE_MAX_SCATTER = 0.15  # As a share of the lost strain. With more, the name is not conclusive.
# The share of the error that may be left once a constant gain, or one that changes with time, has been fitted.
_LEFT_BY_CONSTANT_GAIN = 0.5
_LEFT_BY_CHANGING_GAIN = 0.6
_CHIRP_MIN_HOPS = 3
_ERRATIC = 0.2  # The share of a sensor's standard deviation that the others may leave unexplained.
# A sensor counts as frozen only while the median sensor, and its own prediction, vary by this much.
_SWINGING = 0.4
_PREDICTION_SWINGING = _SWINGING / 4


@dataclass(frozen=True)
class Symptom:
    """The kind of a sensor's fault, and how the sensor responds to load."""

    kind: str
    gain: float
    """How much of a change in the predicted strain the sensor shows; NaN if that cannot be estimated."""
    swing: float
    """The standard deviation of the prediction."""
    conclusive: bool = True
    """False where more rows may show otherwise: within one swing of the load, a wobble can pass for a loss."""


def gain_of(measured: Signal, predicted: Signal) -> float:
    """The least-squares slope of the readings against the prediction.

    NaN if there are too few, or the prediction stands still.

    Args:
        measured: One sensor's readings, one a row; NaN where it gave no possible one.
        predicted: Its prediction for the same rows.
    """
    valid = ~np.isnan(measured)
    if valid.sum() < 3 or not np.ptp(predicted[valid]):
        return np.nan
    load = predicted[valid] - predicted[valid].mean()
    return float(load @ (measured[valid] - measured[valid].mean()) / (load @ load))


def lost_readings(measured: Signal, off: Flags) -> Flags:
    """Readings that carry nothing: missing, held from the row before, or one filler such as 0 again and again.

    Args:
        measured: One sensor's readings, one a row; NaN where it gave no possible one.
        off: For the same rows, whether the reading is missing or beyond its limit.
    """
    lost = np.isnan(measured)
    lost[1:] |= measured[1:] == measured[:-1]
    values, counts = np.unique(measured[off & ~np.isnan(measured)], return_counts=True)
    if len(values) and counts.max() >= max(_MIN_FILLER_REPEATS, counts.sum() / 2):
        lost |= measured == values[counts.argmax()]
    return lost


def frozen(readings: Signal, predicted: Signal) -> Flags:
    """Stuck-at detection: the sensors that do not move by one bit though they should, while the others swing.

    Args:
        readings: Rows x sensors, in standard deviations; NaN where missing.
        predicted: Their predictions, of the same shape.
    """
    still = np.ptp(readings, axis=0) == 0
    if not still.any() or still.all():
        return np.zeros_like(still)
    swinging = np.median(np.nan_to_num(readings[:, ~still].std(axis=0))) > _SWINGING
    return still & swinging & (predicted.std(axis=0) > _PREDICTION_SWINGING)


def is_erratic(readings: Signal, sensor: int) -> bool:
    """Whether much of a sensor's movement is its own: no mix of the other columns, fitted afresh, gives it.

    Args:
        readings: Rows x sensors, in standard deviations; NaN where missing.
        sensor: The column to test.
    """
    valid = ~np.isnan(readings)
    centred = np.where(valid, readings - np.nansum(readings, axis=0) / valid.sum(axis=0).clip(1), 0)
    own, others = centred[:, sensor], np.delete(centred, sensor, axis=1)
    shapes = np.linalg.svd(others, full_matrices=False)[0][:, : len(own) // 4]
    left = own - shapes @ (own @ shapes)
    return bool(left.std() > _ERRATIC * max(own.std(), _ERRATIC))


def _is_gain_loss(measured: Signal, predicted: Signal) -> bool:
    """Whether the error is a lost share of the load, which may grow, rather than a drift or a wobble."""
    load, time = predicted - predicted.mean(), np.linspace(-1, 1, len(predicted))
    error = measured - predicted

    def scatter(*terms: Signal) -> float:
        basis = np.column_stack([np.ones_like(time), *terms])
        return float(np.std(error - basis @ np.linalg.lstsq(basis, error, rcond=None)[0]))

    return scatter(load) < _LEFT_BY_CONSTANT_GAIN * scatter() or scatter(
        time, load, time * load
    ) < _LEFT_BY_CHANGING_GAIN * scatter(time)


def classify_fault(measured: Signal, predicted: Signal, limit: Signal) -> Symptom:
    """Classify one sensor's fault as dead, intermittent, detached, loose or chirp.

    Args:
        measured: Its readings from the onset of the fault, one a row; NaN where it gave no possible one.
        predicted: Its prediction for the same rows.
        limit: The largest healthy residual in each of those rows.
    """
    error = np.abs(measured - predicted)
    off = ~(error <= limit)
    gain, swing = gain_of(measured, predicted), float(predicted.std())
    lost = lost_readings(measured, off)
    if lost.mean() > _DEAD_LOST_SHARE:
        return Symptom("dead", gain, swing)
    if np.isnan(measured).sum() > off.sum() / 2:
        return Symptom("intermittent", gain, swing)

    valid = ~np.isnan(measured)
    if measured[valid].std() < _NO_RESPONSE * swing:
        return Symptom("detached", gain, swing)
    if lost[off].sum() > _INTERMITTENT_LOST_SHARE * off.sum():
        return Symptom("intermittent", gain, swing)

    scatter = float(np.std(measured[valid] - gain * predicted[valid]))
    # Right for a time, then blind to the load for a time: a contact that comes and goes, with noise for a filler.
    wrong = off & valid
    blind = wrong.sum() > _FEW_READINGS and measured[wrong].std() < _NO_RESPONSE * predicted[wrong].std()
    if blind and (~off).any() and measured[~off].std() > 2 * _NO_RESPONSE * swing:
        return Symptom("intermittent", gain, swing)
    if abs(gain) < _NO_RESPONSE and scatter < _DETACHED_MAX_SCATTER * swing:
        return Symptom("detached", gain, swing)
    if 0 < gain < 1 - _LOOSE_MIN_LOSS and _is_gain_loss(measured[valid], predicted[valid]):
        return Symptom("loose", gain, swing, scatter < _LOOSE_MAX_SCATTER * (1 - gain) * swing)
    # A spectrum that widens or splits makes the peak finder hop, or settle beside the true peak.
    hops = np.abs(np.diff((measured - predicted)[valid])) > limit[valid][1:]
    return Symptom("chirp", gain, swing, bool(hops.sum() >= _CHIRP_MIN_HOPS))
