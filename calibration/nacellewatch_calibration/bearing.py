"""A turning bearing's baseline: the reference that a gateway would learn, and limits for its healthy combs."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nacellewatch.bundle import Part, json_file
from nacellewatch.core.errors import InputError
from nacellewatch.core.verdicts import WORDS, Diagnosis
from nacellewatch.dsp.screening import sensor_fault
from nacellewatch.methods import make_method
from nacellewatch.methods.base import Method
from nacellewatch.monitors.baselines import FILE, learned_files
from nacellewatch.monitors.bearing.baseline import BearingBaseline
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.growth import BearingPast
from nacellewatch.monitors.bearing.snapshots import judge_measurement
from nacellewatch.monitors.measurements import Measurement, MeasurementCutter
from nacellewatch_calibration.choice import choose_method
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.operating_bins import operating_bin

MIN_CAPTURES = 3
_MAX_CAPTURES = 400
_MAX_SAMPLES = 60_000_000
_SPEED_BIN = 1.15
_POWER_BINS = 6


class _Judged(NamedTuple):
    power: float | None
    result: Diagnosis


def fit(job: Job) -> Part:
    config: BearingConfig = job.config
    measurements = _sample(job)
    past = BearingPast(config, math.inf)
    plain = _judge_all(config, measurements, make_method("auto"), past)
    past.learner.freeze()
    _warn_of_faults(job, plain)
    shaft_hz = float(np.median([one.result.rpm or 0 for one in plain])) / 60
    config, (files, scores) = choose_method(job, measurements, shaft_hz)
    part = job.part(files)
    job.progress(f"baseline from {len(measurements)} captures")
    judged = plain
    if config.method != "auto":
        judged = _judge_all(config, measurements, make_method(config.method, config.method_options, part))
    scores |= {"captures": len(judged)} | _held_out(config, judged)
    return job.part(
        files | learned_files(past.state()) | {FILE: json_file(_baseline(config, judged).model_dump())}, scores
    )


def _all_measurements(job: Job) -> Iterator[Measurement]:
    measurements = MeasurementCutter(job.config.model_copy(update={"every_s": 0}), job.config.signal)
    for block in job.blocks():
        yield from measurements.feed(block)
    yield from measurements.finish()


def _sample(job: Job) -> list[Measurement]:
    """Usable captures, evenly thinned so that logs of any length fit in memory."""
    config: BearingConfig = job.config
    kept: list[Measurement] = []
    usable, stride, reason = 0, 1, None
    for measurement in _all_measurements(job):
        fault = sensor_fault(measurement.samples, config.sensor_range, config.sensor_min_rms)
        if measurement.refusal or fault:
            reason = fault.reason if fault else measurement.refusal
            continue
        if usable % stride == 0:
            kept.append(measurement)
        usable += 1
        if len(kept) > max(min(_MAX_CAPTURES, _MAX_SAMPLES // len(measurement.samples)), 2 * MIN_CAPTURES):
            kept, stride = kept[::2], 2 * stride
    _require_enough(config, len(kept), reason)
    return kept


def _judge_all(
    config: BearingConfig, measurements: Sequence[Measurement], method: Method, past: BearingPast | None = None
) -> list[_Judged]:
    """`past` learns from them as a gateway would, if it is given."""
    judged, reason, own = [], None, past or BearingPast(config, 0)
    for measurement in measurements:
        result, features = judge_measurement(measurement, own, config.fault_orders, method)
        if result.verdict == "inconclusive":
            reason = result.reason
        elif measurement.power is not None and not np.isfinite(measurement.power):
            reason = f"no value of {config.power_signal}"
        else:
            judged.append(_Judged(measurement.power, replace(result, evidence=None)))
            if past:
                past.assess(measurement, features or past.measure(measurement), well=True)
    _require_enough(config, len(judged), reason)
    return judged


def _require_enough(config: BearingConfig, captures: int, reason: str | None) -> None:
    if captures < MIN_CAPTURES:
        raise InputError(
            f"too little data: at least {MIN_CAPTURES} captures of {config.capture_s:g} s are needed "
            f"({MIN_CAPTURES * config.capture_s:g} s of running), and the logs give {captures}"
            + (f"; others were left out because {reason}" if reason else "")
        )


def _warn_of_faults(job: Job, judged: Sequence[_Judged]) -> None:
    verdicts = Counter(one.result.verdict for one in judged if one.result.faulty)
    if verdicts.total() >= max(2, 0.05 * len(judged)):
        job.warn(
            f"the logs already show a fault: {WORDS[verdicts.most_common(1)[0][0]]} in {verdicts.total()} of "
            f"{len(judged)} captures. It becomes the baseline, and only its growth will be announced"
        )


def _baseline(config: BearingConfig, judged: Sequence[_Judged]) -> BearingBaseline:
    if config.power_signal:
        values = np.array([one.power for one in judged], float)
        width = max(np.ptp(values) / _POWER_BINS, 0.1 * np.abs(values).max(), 1e-9)
        edges = values.min() + width * (np.arange(_POWER_BINS + 2) - 0.5)
    else:
        values = np.array([one.result.rpm for one in judged], float)
        count = int(np.log(values.max() / values.min()) / np.log(_SPEED_BIN)) + 3
        edges = values.min() * _SPEED_BIN ** (np.arange(count) - 0.5)
    index = np.searchsorted(edges, values, "right") - 1
    bins = []
    for k in np.unique(index):
        results = [one.result for one, at in zip(judged, index, strict=True) if at == k]
        bins.append(operating_bin(edges[k], edges[k + 1], results))
    by = "power" if config.power_signal else "rpm"
    return BearingBaseline.model_validate(
        {"method": config.method, "orders": config.fault_orders, "by": by, "bins": bins}
    )


def _held_out(config: BearingConfig, judged: Sequence[_Judged]) -> dict[str, float]:
    """How the last third fares against a baseline of the rest."""
    split = len(judged) * 2 // 3
    baseline, results = _baseline(config, judged[:split]), []
    for power, result in judged[split:]:
        healthy = baseline.bin_for(result.rpm, power)
        results.append(healthy.rejudge(result, config.warning_growth) if healthy else result)
    return {
        "held_out_faulty_share": float(np.mean([result.faulty for result in results])),
        "held_out_highest_severity": max(result.severity for result in results),
    }
