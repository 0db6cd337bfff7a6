"""A swinging bearing judged from one recording in memory."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.dsp.features import crest_factor, kurtosis, standardise
from nacellewatch.dsp.screening import sensor_fault
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import CannotJudge, Method
from nacellewatch.monitors.pitch.emission import ENVELOPE_HZ
from nacellewatch.monitors.pitch.front_end import Gatherer, moving_samples
from nacellewatch.monitors.pitch.judge import judge_strokes
from nacellewatch.monitors.pitch.memory import StrokeMemory
from nacellewatch.monitors.pitch.motion import CONTEXT_S, NO_STROKES, AngleReader, LevelReader
from nacellewatch.monitors.pitch.scale import BINS, Scale
from nacellewatch.monitors.pitch.segments import MAX_RATE_HZ, MIN_RATE_HZ, StretchCutter

_MEMORY_BINS = 300 * BINS
_LEAST_RADIANS = 0.6  # About the shortest stroke that could be judged.
_MAX_SPOILT = 0.25  # A sensor that saturates on impacts would otherwise pass for healthy on what is left.


def judge_swings(
    samples: Signal,
    rate_hz: float,
    orders: Mapping[str, float],
    method: Method,
    angle_deg: Signal | None = None,
    rpm: float | None = None,
) -> Diagnosis:
    """Give `angle_deg`, as long as `samples`, or else the `rpm` of the strokes."""
    scale = Scale.of(orders)
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        limits = f"{MIN_RATE_HZ} to {MAX_RATE_HZ:,} Hz"
        return Diagnosis("inconclusive", f"sampled at {rate_hz:g} Hz, and a swinging bearing needs {limits}")
    gatherer, memory = Gatherer(scale, angle_deg is not None), StrokeMemory(_MEMORY_BINS)
    angles, levels = AngleReader(scale.pitch_deg), LevelReader(rpm or 0, scale.pitch_deg)
    if angle_deg is None:
        for stretch in _stretches(samples, rate_hz):
            levels.learn(stretch)

    spoilt, troubles, features = Counter[str](), Counter[str](), []
    for stretch in _stretches(samples, rate_hz):
        if angle_deg is None:
            motion = levels.read(stretch)
        else:
            first, stop = max(round((stretch.start_s - CONTEXT_S) * rate_hz), 0), (stretch.last_s + CONTEXT_S) * rate_hz
            at = np.arange(first, min(round(stop), len(angle_deg)), max(int(rate_hz / ENVELOPE_HZ), 1))
            motion = angles.read(stretch, at / rate_hz, angle_deg[at])
        troubles.update(filter(None, [motion.trouble]))
        moving = moving_samples(stretch, motion)
        try:
            if moving is not None and (fault := sensor_fault(moving)):
                raise CannotJudge(fault.reason)
            strokes = gatherer.skip(stretch) if moving is None else gatherer.take(stretch, motion, method)
            if moving is not None:
                standard, rms = standardise(moving)
                features.append((rms, kurtosis(standard), crest_factor(standard)))
        except CannotJudge as reason:
            spoilt[str(reason)] += 1
            strokes = gatherer.skip(stretch)
        for stroke in strokes:
            memory.add(stroke)
    for stroke in gatherer.builder.close():
        memory.add(stroke)

    if spoilt.total() > _MAX_SPOILT * (spoilt.total() + len(features)):
        return Diagnosis("inconclusive", spoilt.most_common(1)[0][0])
    result = judge_strokes(memory.strokes, scale, rate_hz, angle_deg is not None)
    if result.verdict == "inconclusive":
        causes = [cause for cause, _ in (troubles + spoilt).most_common(1)]
        if not causes and not features and angle_deg is not None and len(samples) > rate_hz:
            causes = [_why_no_motion(angle_deg)]
        return replace(result, reason="; ".join([*causes, result.reason]))
    if result.verdict == "healthy" and angle_deg is None and not levels.found_strokes:
        return Diagnosis("inconclusive", NO_STROKES)
    rms, peakedness, crest = np.median(features, axis=0).tolist()
    return replace(result, rms=rms, kurtosis=peakedness, crest_factor=crest)


def _why_no_motion(angle_deg: Signal) -> str:
    span = float(np.ptp(angle_deg))
    if _LEAST_RADIANS < span <= 2 * np.pi:
        return f"the angle spans only {span:.2g} degrees (is it in radians?)"
    return "the angle does not move"


def _stretches(samples: Signal, rate_hz: float) -> Iterator[Block]:
    cutter = StretchCutter("samples")
    yield from cutter.feed(Block(samples[None], ("samples",), (None,), 0.0, rate_hz))
    yield from cutter.finish()
