"""A drivetrain's calibration: what the gateway would have learned from the logs, and its method's model."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from nacellewatch.bundle import Part
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.baselines import learned_files
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.monitors.drivetrain.monitor import DrivetrainMonitor
from nacellewatch_calibration.bearing import MIN_CAPTURES
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tuning import tune_method

_TUNING_CAPTURES = 4  # Of each sensor.


def fit(job: Job) -> Part:
    files, scores = dict[str, bytes](), dict[str, float]()
    if job.config.method != "auto":
        plain = _monitor(job, None, method="auto", method_options={})
        judged = list(islice((one for one in _findings(job, plain) if one.key is None and one.level), _TUNING_CAPTURES))
        _require_enough(job.config, len(judged), None)
        captures = [one.capture for one in judged if one.capture]
        rows = [row for capture in captures for row in capture.samples if np.isfinite(row).all()]
        files, scores = tune_method(job, rows, captures[0].rate_hz or 1, judged[0].indicators["rpm"] / 60)

    monitor, faults, count, reason = _monitor(job, job.part(files) if files else None), Counter[str](), 0, None
    for finding in _findings(job, monitor):
        if finding.level in ("warning", "alarm") and finding.subject == "component":
            faults[f"{finding.fault} on {finding.where}"] += 1
        if finding.key is None:
            count, reason = count + bool(finding.level), reason if finding.level else finding.text
    _require_enough(job.config, count, reason)
    for fault, times in faults.items():
        if times >= max(2, 0.05 * count):
            job.warn(f"the logs already show a fault: {fault} in {times} of {count} captures. It will be announced")
    return job.part(files | learned_files(monitor.frozen_reference()), scores | {"captures": count})


def _monitor(job: Job, part: Part | None, **keys: object) -> DrivetrainMonitor:
    return DrivetrainMonitor(
        job.name, job.config.model_copy(update={"every_s": 0, "learn_days": math.inf} | keys), part
    )


def _findings(job: Job, monitor: DrivetrainMonitor) -> Iterator[Finding]:
    for block in job.blocks():
        yield from monitor.feed(block)
    yield from monitor.finish()


def _require_enough(config: DrivetrainConfig, captures: int, reason: str | None) -> None:
    if captures < MIN_CAPTURES:
        others = f"; others were left out: {reason}" if reason else ""
        raise InputError(
            f"too little data: {captures} of at least {MIN_CAPTURES} captures of {config.capture_s:g} s{others}"
        )
