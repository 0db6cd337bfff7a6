"""Which of five faults makes a strain sensor read as it does."""

from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.sensor_array.residuals import Flags

_NEARLY_ALL = 0.9
_NO_RESPONSE = 0.15
_LEAST_LOSS = 0.03
_ERRATIC = 0.2
_LITTLE = 0.15
_SWINGING = 0.4


@dataclass(frozen=True)
class Symptom:
    kind: str
    gain: float
    """How much of a change in the predicted strain the sensor shows; NaN if that cannot be told."""
    swing: float
    """The standard deviation of the prediction."""
    plain: bool = True
    """False where more rows may tell otherwise: within one swing of the load, a wobble can pass for a loss."""


def gain_of(measured: Signal, predicted: Signal) -> float:
    """The slope of the readings against the prediction; NaN if there are too few, or the prediction stands still."""
    valid = ~np.isnan(measured)
    if valid.sum() < 3 or not np.ptp(predicted[valid]):
        return np.nan
    load = predicted[valid] - predicted[valid].mean()
    return float(load @ (measured[valid] - measured[valid].mean()) / (load @ load))


def lost_readings(measured: Signal, off: Flags) -> Flags:
    """Readings that carry nothing: missing, held from the row before, or one filler such as 0 again and again."""
    lost = np.isnan(measured)
    lost[1:] |= measured[1:] == measured[:-1]
    values, counts = np.unique(measured[off & ~np.isnan(measured)], return_counts=True)
    if len(values) and counts.max() >= max(3, counts.sum() / 2):
        lost |= measured == values[counts.argmax()]
    return lost


def frozen(readings: Signal, predicted: Signal) -> Flags:
    """Columns, in standard deviations, that do not move by one bit though they should, while the others swing."""
    still = np.ptp(readings, axis=0) == 0
    if not still.any() or still.all():
        return np.zeros_like(still)
    swinging = np.median(np.nan_to_num(readings[:, ~still].std(axis=0))) > _SWINGING
    return still & swinging & (predicted.std(axis=0) > _SWINGING / 4)


def is_erratic(readings: Signal, sensor: int) -> bool:
    """Whether much of a sensor's movement is its own: no mix of the other columns, fitted afresh, gives it."""
    valid = ~np.isnan(readings)
    centred = np.where(valid, readings - np.nansum(readings, axis=0) / valid.sum(axis=0).clip(1), 0)
    own, others = centred[:, sensor], np.delete(centred, sensor, axis=1)
    shapes = np.linalg.svd(others, full_matrices=False)[0][:, : len(own) // 4]
    left = own - shapes @ (own @ shapes)
    return bool(left.std() > _ERRATIC * max(own.std(), _ERRATIC))


def _fades(measured: Signal, predicted: Signal) -> bool:
    """Whether the error is a lost share of the load, which may grow, rather than a drift or a wobble."""
    load, time = predicted - predicted.mean(), np.linspace(-1, 1, len(predicted))
    error = measured - predicted

    def scatter(*terms: Signal) -> float:
        basis = np.column_stack([np.ones_like(time), *terms])
        return float(np.std(error - basis @ np.linalg.lstsq(basis, error, rcond=None)[0]))

    return scatter(load) < 0.5 * scatter() or scatter(time, load, time * load) < 0.6 * scatter(time)


def name_symptom(measured: Signal, predicted: Signal, limit: Signal) -> Symptom:
    """One sensor from the onset of its fault: NaN where it gave no possible reading, and `limit` for the error."""
    error = np.abs(measured - predicted)
    off = ~(error <= limit)
    gain, swing = gain_of(measured, predicted), float(predicted.std())
    lost = lost_readings(measured, off)
    if lost.mean() > _NEARLY_ALL:
        return Symptom("dead", gain, swing)
    if np.isnan(measured).sum() > off.sum() / 2:
        return Symptom("intermittent", gain, swing)

    valid = ~np.isnan(measured)
    if measured[valid].std() < _NO_RESPONSE * swing:
        return Symptom("detached", gain, swing)
    if lost[off].sum() > 0.6 * off.sum():
        return Symptom("intermittent", gain, swing)

    scatter = float(np.std(measured[valid] - gain * predicted[valid]))
    # Right for a time, then blind to the load for a time: a contact that comes and goes, with noise for a filler.
    wrong = off & valid
    blind = wrong.sum() > 3 and measured[wrong].std() < _NO_RESPONSE * predicted[wrong].std()
    if blind and (~off).any() and measured[~off].std() > 2 * _NO_RESPONSE * swing:
        return Symptom("intermittent", gain, swing)
    if abs(gain) < _NO_RESPONSE and scatter < 0.7 * swing:
        return Symptom("detached", gain, swing)
    if 0 < gain < 1 - _LEAST_LOSS and _fades(measured[valid], predicted[valid]):
        return Symptom("loose", gain, swing, scatter < _LITTLE * (1 - gain) * swing)
    # A spectrum that widens or splits makes the peak finder hop, or settle beside the true peak.
    hops = np.abs(np.diff((measured - predicted)[valid])) > limit[valid][1:]
    return Symptom("chirp", gain, swing, bool(hops.sum() >= 3))
