"""Chooses a turning bearing's method: `auto`, unless a rival names clearly fainter defects in its healthy logs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from nacellewatch.bundle import json_file
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.kinematics import race_orders
from nacellewatch.dsp.types import Signal
from nacellewatch.methods import make_method
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.snapshots import adds_up
from nacellewatch.monitors.measurements import Measurement
from nacellewatch.monitors.method_choice import FILE, MethodChoice
from nacellewatch_calibration.injection import MethodTrial, evenly, injected_defects
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tuning import Tuned, tune_method

_DEFECTS = 16
# A rival must gain this much on average, and twice the mean's standard error. Near the threshold, the TCN's
# 1 to 1.5 dB on its paper's simulation is the difference between naming few defects and most.
_CLEAR_GAIN_DB = 0.75
# The rivals take a core for about a second a million samples on a server. A gateway is several times slower, and has
# other channels.
_MAX_SAMPLES_PER_S = 30_000
_DRIFTING_SHARE = 0.1  # Steady rigs reach 0.08, by weak lines that come and go. Five tones that wander by 3% give 0.1.
_SPARSE_INTERVAL_S = 0.025  # Twenty decay times. The TCN gains by shutting out the noise between impacts.
_SEGMENT = 1024  # About SBAL's window.
_LINE_OVER_FLOOR = 20  # A bin of Gaussian noise passes this many medians once in a million.
_TRIAL_OPTIONS = {"sbal": {}, "tcn": {"patch": 128}}  # One network, where a search would train seven.


class _Rival(NamedTuple):
    name: str
    reason: str
    gain_db: float = 0.0
    """0 unless it has won clearly."""
    tuned: Tuned = ({}, {})


def choose_method(job: Job, measurements: Sequence[Measurement], shaft_hz: float) -> tuple[BearingConfig, Tuned]:
    """The config with the method to use, and that method's calibration. A config that names a method keeps it.

    Args:
        job: The monitor's config, the seed and where to run.
        measurements: Healthy captures.
        shaft_hz: The bearing's usual speed, in turns a second.
    """
    config: BearingConfig = job.config
    if config.names_method:
        return config, _tune(job, measurements, shaft_hz)
    usable = [one for one in measurements if not adds_up(one, config.fault_orders)]
    defects = cache(lambda: injected_defects(config, usable, _DEFECTS, job.seed))
    plain = cache(lambda: MethodTrial(config, make_method("auto"), usable))
    plain_db = cache(lambda: [plain().threshold_db(defect) for defect in defects()])

    def try_out(name: str) -> _Rival:
        if objection := _objection(job, name, usable, shaft_hz):
            return _Rival(name, f"not tried, as {objection}")
        job.progress(f"trying {name} against auto on {_DEFECTS} injected defects")
        named = config.model_copy(update={"method": name, "method_options": _TRIAL_OPTIONS[name]})
        try:
            tuned = _tune(replace(job, config=named), usable, shaft_hz)
        except InputError as error:  # Such as too little data, or no PyTorch.
            return _Rival(name, f"not tried: {error}")
        trial = MethodTrial(config, make_method(name, part=job.part(tuned[0])), usable)
        gains_db = [db - trial.threshold_db(defect, db) for defect, db in zip(defects(), plain_db(), strict=True)]
        return _Rival(name, *weigh(gains_db, trial.false_alarms, plain().false_alarms, trial.captures), tuned)

    rivals = [try_out(name) for name in _TRIAL_OPTIONS]
    best = max([_Rival("auto", ""), *rivals], key=lambda rival: rival.gain_db)
    choice = MethodChoice.model_validate({"method": best.name, "reasons": [f"{r.name}: {r.reason}" for r in rivals]})
    files, scores = best.tuned
    scores = scores | ({"method_gain_db": best.gain_db} if best.gain_db else {})
    return config.model_copy(update={"method": best.name}), (files | {FILE: json_file(choice.model_dump())}, scores)


def weigh(gains_db: Sequence[int], false_alarms: int, plain_false_alarms: int, captures: int) -> tuple[str, float]:
    """A rival's result in words, and its mean gain in dB if it has won clearly, else 0.

    Args:
        gains_db: For each injected defect, how much fainter it may be than for `auto`.
        false_alarms: The rival's, in `captures` healthy captures.
        plain_false_alarms: Those of `auto`, in the same captures.
        captures: How many were judged.
    """
    gain_db, error_db = float(np.mean(gains_db)), float(np.std(gains_db, ddof=1) / np.sqrt(len(gains_db)))
    words = (
        f"gains {gain_db:.1f} dB on auto (standard error {error_db:.1f}) over {len(gains_db)} injected defects, "
        f"with {false_alarms} false alarms against {plain_false_alarms} in {captures} healthy captures"
    )
    if false_alarms > plain_false_alarms:
        return f"{words}; more false alarms rule it out", 0.0
    if gain_db < max(_CLEAR_GAIN_DB, 2 * error_db):
        return f"{words}; that is no clear gain", 0.0
    return words, gain_db


def drifting_share(samples: Signal) -> float:
    """The share of the band that tones pass through: its bins hold a line in some short spectra, but not in most.

    Args:
        samples: A waveform in any unit, shape (samples,). Only its first 64 segments are read.
    """
    segments = samples[: min(len(samples) // _SEGMENT, 64) * _SEGMENT].reshape(-1, _SEGMENT).astype(np.float64)
    if not len(segments):
        return 0.0
    power = np.abs(fft.rfft(segments * np.hanning(_SEGMENT))) ** 2
    held = np.mean(power > _LINE_OVER_FLOOR * ndimage.median_filter(power, (1, 41)), axis=0)
    # A steady tone that swells and fades also comes and goes in the bins beside it.
    return float(np.mean((held > 0) & ~ndimage.binary_dilation(held > 0.5, iterations=3)))


def _objection(job: Job, name: str, measurements: Sequence[Measurement], shaft_hz: float) -> str | None:
    """Why the rival `name` is not worth a trial, from evidence that costs next to nothing."""
    config: BearingConfig = job.config
    if not measurements:
        return "snapshots that must add up pass through no method"
    if job.all_methods:
        return None
    if name == "sbal":
        share = float(np.median([drifting_share(one.samples) for one in evenly(measurements, 5)]))
        if share < _DRIFTING_SHARE:
            return f"it gains under tones that drift, and those cover only {share:.0%} of the band"
    elif (interval_s := 1 / (max(race_orders(config.fault_orders)) * shaft_hz)) < _SPARSE_INTERVAL_S:
        return f"it gains where impacts are far apart, and here they would come every {1000 * interval_s:.2g} ms"
    if (samples_per_s := len(measurements[0].samples) / config.schedule.period_s) > _MAX_SAMPLES_PER_S:
        return f"{samples_per_s:,.0f} samples a second may be too many for it on a gateway; raise every_s"
    return None


def _tune(job: Job, measurements: Sequence[Measurement], shaft_hz: float) -> Tuned:
    return tune_method(job, [one.samples for one in measurements], measurements[0].rate_hz, shaft_hz)
