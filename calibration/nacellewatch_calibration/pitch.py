"""A pitch bearing's baseline: its level, and any comb that it shows when healthy, per speed bin."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nacellewatch.bundle import Part, json_file
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import WORDS, Diagnosis
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.baselines import FILE
from nacellewatch.monitors.pitch.baseline import SPEED_BIN, PitchBaseline, SpeedBin
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.judge import SIGNIFICANT_SCORE
from nacellewatch.monitors.pitch.monitor import PitchMonitor
from nacellewatch.monitors.pitch.scale import AngleScale
from nacellewatch.monitors.pitch.travel import MIN_IMPACTS
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tuning import tune_method

_MAX_CAPTURES, _MAX_SAMPLES = 32, 4_000_000

# These are round figures, tried on the simulator only.
_MIN_VERDICTS = 2  # One verdict alone shows no pattern, unless there is no other.
_FAULTY_SHARE = 0.05  # From this share of faulty verdicts, the logs are said to show a fault.
# A comb enters the baseline if it reaches half the score of a defect in a quarter of the verdicts.
_BASELINE_SCORE, _BASELINE_SHARE = SIGNIFICANT_SCORE / 2, 0.25


@dataclass
class _PitchObservations:
    """What a pitch monitor found in the calibration logs."""

    results: list[Diagnosis] = field(default_factory=list)
    levels: list[tuple[float, float]] = field(default_factory=list)
    """Speed and RMS."""
    captures: list[Signal] = field(default_factory=list)
    rate_hz: float = 0.0


def fit(job: Job) -> Part:
    """Tune the method on the healthy logs, and measure the baseline through it."""
    config: PitchConfig = job.config
    job.progress("gathering strokes")
    observed = _observe(job, config.model_copy(update={"method": "auto", "method_options": {}}), None)
    faults = Counter(result.verdict for result in observed.results if result.faulty)
    faulty_share = faults.total() / len(observed.results)
    if faults.total() >= max(min(_MIN_VERDICTS, len(observed.results)), _FAULTY_SHARE * len(observed.results)):
        job.warn(
            f"the logs already show a fault: {WORDS[faults.most_common(1)[0][0]]} in {faults.total()} of "
            f"{len(observed.results)} verdicts. It becomes the baseline, and only its growth will be announced"
        )
    shaft_hz = float(np.median([rpm for rpm, _ in observed.levels])) / 60
    files, scores = tune_method(job, observed.captures, observed.rate_hz, shaft_hz)
    if config.method != "auto":
        job.progress(f"gathering strokes through {config.method}")
        observed = _observe(job, config, job.part(files))
    scores |= {"verdicts": len(observed.results), "faulty_share": faulty_share}
    scores["highest_severity"] = max(result.severity for result in observed.results)
    return job.part(files | {FILE: json_file(_baseline(config, observed).model_dump())}, scores)


def _findings(job: Job, monitor: PitchMonitor) -> Iterator[Finding]:
    for block in job.blocks():
        yield from monitor.feed(block)
    yield from monitor.finish()


def _observe(job: Job, config: PitchConfig, part: Part | None) -> _PitchObservations:
    """Run a monitor over the logs. InputError if they hold too little travel for a verdict."""
    observed, stride, reasons = _PitchObservations(), 1, Counter[str]()
    for finding in _findings(job, PitchMonitor(job.name, config, part)):
        if "rms" in finding.indicators:
            observed.levels.append((finding.indicators["rpm"], finding.indicators["rms"]))
        if not isinstance(finding.evidence, Diagnosis):
            reasons.update([finding.text] if finding.level != "ok" else [])
            continue
        # Evenly thinned, so that logs of any length fit in memory.
        capture = finding.capture
        if capture is not None and len(observed.results) % stride == 0 and np.isfinite(capture.samples).all():
            observed.captures.append(capture.samples[0])
            observed.rate_hz = capture.rate_hz or 0
            if len(observed.captures) > max(min(_MAX_CAPTURES, _MAX_SAMPLES // len(capture)), 4):
                observed.captures, stride = observed.captures[::2], 2 * stride
        observed.results.append(replace(finding.evidence, evidence=None))
    if not observed.results or not observed.levels:
        scale = AngleScale.of(config.fault_orders)
        raise InputError(
            f"too little data: {MIN_IMPACTS * scale.race_spacing_deg:.0f} degrees of travel are needed, in strokes "
            f"over at least {scale.stroke_needed_deg()} degrees"
            + "".join(f"; in the logs, {reason}" for reason, _ in reasons.most_common(1))
        )
    return observed


def _baseline(config: PitchConfig, observed: _PitchObservations) -> PitchBaseline:
    levels = defaultdict(list)
    for rpm, rms in observed.levels:
        levels[round(math.log(rpm, SPEED_BIN))].append(rms)
    bins = [
        SpeedBin(
            rpm=SPEED_BIN**number, rms=float(np.median(values)), depths=_depths(observed.results, SPEED_BIN**number)
        )
        for number, values in sorted(levels.items())
    ]
    return PitchBaseline(method=config.method, orders=config.fault_orders, bins=tuple(bins))


def _depths(results: list[Diagnosis], rpm: float) -> dict[str, float]:
    """Median depth of each comb that recurs in the verdicts near `rpm`, or in all if none is near."""
    near = [result for result in results if abs(math.log((result.rpm or rpm) / rpm, SPEED_BIN)) <= 1] or results
    depths = {}
    for element in near[0].combs:
        shown = [result.combs[element].depth for result in near if result.combs[element].score >= _BASELINE_SCORE]
        if len(shown) >= max(min(_MIN_VERDICTS, len(near)), _BASELINE_SHARE * len(near)):
            depths[element] = float(np.median(shown))
    return depths
