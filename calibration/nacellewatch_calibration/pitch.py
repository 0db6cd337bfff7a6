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
from nacellewatch.monitors.pitch.judge import MIN_IMPACTS, SIGNIFICANT
from nacellewatch.monitors.pitch.monitor import PitchMonitor
from nacellewatch.monitors.pitch.scale import Scale
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tuning import tune_method

_MAX_CAPTURES, _MAX_SAMPLES = 32, 4_000_000


@dataclass
class _Replay:
    results: list[Diagnosis] = field(default_factory=list)
    levels: list[tuple[float, float]] = field(default_factory=list)
    """Speed and RMS."""
    captures: list[Signal] = field(default_factory=list)
    rate_hz: float = 0.0


def fit(job: Job) -> Part:
    config: PitchConfig = job.config
    job.progress("gathering strokes")
    replay = _replay(job, config.model_copy(update={"method": "auto", "method_options": {}}), None)
    faults = Counter(result.verdict for result in replay.results if result.faulty)
    faulty_share = faults.total() / len(replay.results)
    if faults.total() >= max(min(2, len(replay.results)), 0.05 * len(replay.results)):
        job.warn(
            f"the logs already show a fault: {WORDS[faults.most_common(1)[0][0]]} in {faults.total()} of "
            f"{len(replay.results)} verdicts. It becomes the baseline, and only its growth will be announced"
        )
    shaft_hz = float(np.median([rpm for rpm, _ in replay.levels])) / 60
    files, scores = tune_method(job, replay.captures, replay.rate_hz, shaft_hz)
    if config.method != "auto":
        job.progress(f"gathering strokes through {config.method}")
        replay = _replay(job, config, job.part(files))
    scores |= {"verdicts": len(replay.results), "faulty_share": faulty_share}
    scores["highest_severity"] = max(result.severity for result in replay.results)
    return job.part(files | {FILE: json_file(_baseline(config, replay).model_dump())}, scores)


def _findings(job: Job, monitor: PitchMonitor) -> Iterator[Finding]:
    for block in job.blocks():
        yield from monitor.feed(block)
    yield from monitor.finish()


def _replay(job: Job, config: PitchConfig, part: Part | None) -> _Replay:
    replay, stride, reasons = _Replay(), 1, Counter[str]()
    for finding in _findings(job, PitchMonitor(job.name, config, part)):
        if "rms" in finding.indicators:
            replay.levels.append((finding.indicators["rpm"], finding.indicators["rms"]))
        if not isinstance(finding.evidence, Diagnosis):
            reasons.update([finding.text] if finding.level != "ok" else [])
            continue
        # Evenly thinned, so that logs of any length fit in memory.
        capture = finding.capture
        if capture is not None and len(replay.results) % stride == 0 and np.isfinite(capture.samples).all():
            replay.captures.append(capture.samples[0])
            replay.rate_hz = capture.rate_hz or 0
            if len(replay.captures) > max(min(_MAX_CAPTURES, _MAX_SAMPLES // len(capture)), 4):
                replay.captures, stride = replay.captures[::2], 2 * stride
        replay.results.append(replace(finding.evidence, evidence=None))
    if not replay.results or not replay.levels:
        scale = Scale.of(config.fault_orders)
        raise InputError(
            f"too little data: {MIN_IMPACTS * scale.pitch_deg:.0f} degrees of travel are needed, in strokes "
            f"over at least {math.ceil(scale.sweep_needed_deg(scale.pitch_deg))} degrees"
            + "".join(f"; in the logs, {reason}" for reason, _ in reasons.most_common(1))
        )
    return replay


def _baseline(config: PitchConfig, replay: _Replay) -> PitchBaseline:
    levels = defaultdict(list)
    for rpm, rms in replay.levels:
        levels[round(math.log(rpm, SPEED_BIN))].append(rms)
    bins = [
        SpeedBin(rpm=SPEED_BIN**number, rms=float(np.median(values)), depths=_depths(replay.results, SPEED_BIN**number))
        for number, values in sorted(levels.items())
    ]
    return PitchBaseline(method=config.method, orders=config.fault_orders, bins=tuple(bins))


def _depths(results: list[Diagnosis], rpm: float) -> dict[str, float]:
    """From the verdicts near this speed, or from all if there are none."""
    near = [result for result in results if abs(math.log((result.rpm or rpm) / rpm, SPEED_BIN)) <= 1] or results
    depths = {}
    for element in near[0].combs:
        shown = [result.combs[element].depth for result in near if result.combs[element].score >= SIGNIFICANT / 2]
        if len(shown) >= max(min(2, len(near)), len(near) / 4):
            depths[element] = float(np.median(shown))
    return depths
