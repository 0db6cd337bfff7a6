"""Which of five faults makes a strain sensor read as it does."""

from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp.types import Signal
from nacellewatch.dsp.votes import Flags

_NEARLY_ALL = 0.9
_NO_RESPONSE = 0.15
_LEAST_LOSS = 0.03


@dataclass(frozen=True)
class Symptom:
    kind: str
    gain: float
    """How much of a change in the predicted strain the sensor shows; NaN if that cannot be told."""
    swing: float
    """The standard deviation of the prediction."""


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
    if gain > 0 and (1 - gain) * swing > max(_LEAST_LOSS * swing, 0.7 * scatter):
        return Symptom("loose", gain, swing)
    # A spectrum that widens or splits makes the peak finder hop, or settle beside the true peak.
    return Symptom("chirp", gain, swing)
