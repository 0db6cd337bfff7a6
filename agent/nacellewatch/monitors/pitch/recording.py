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
from nacellewatch.monitors.pitch.front_end import StrokeExtractor, moving_samples
from nacellewatch.monitors.pitch.judge import judge_strokes
from nacellewatch.monitors.pitch.memory import StrokeMemory
from nacellewatch.monitors.pitch.motion import CONTEXT_S, NO_STROKES, AngleReader, LevelReader
from nacellewatch.monitors.pitch.scale import BINS, AngleScale
from nacellewatch.monitors.pitch.segments import MAX_RATE_HZ, MIN_RATE_HZ, Segment, SegmentCutter

_MEMORY_BINS = 300 * BINS
_LEAST_RADIANS = 0.6  # About the shortest stroke that could be judged.
# Of the segments in motion; a round figure. A sensor that saturates on impacts would otherwise pass for healthy on
# what is left.
_MAX_REJECTED_SHARE = 0.25


def judge_swings(
    samples: Signal,
    rate_hz: float,
    orders: Mapping[str, float],
    method: Method,
    angle_deg: Signal | None = None,
    rpm: float | None = None,
) -> Diagnosis:
    """Diagnose an oscillating bearing from one recording. Give either `angle_deg` or `rpm`.

    Args:
        samples: Acoustic emission, vibration or an envelope, shape (samples,), in any unit.
        rate_hz: Sample rate of the waveform.
        orders: Fault orders by element, per turn of the bearing: BPFI as `inner`, BPFO as `outer`, BSF as `ball`.
        method: Filters each segment before it is demodulated.
        angle_deg: The bearing's angle, shape (samples,).
        rpm: The bearing's speed during a stroke, if the angle is not measured.
    """
    scale = AngleScale.of(orders)
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        limits = f"{MIN_RATE_HZ} to {MAX_RATE_HZ:,} Hz"
        return Diagnosis("inconclusive", f"sampled at {rate_hz:g} Hz, and a swinging bearing needs {limits}")
    extractor, memory = StrokeExtractor(scale, angle_deg is not None), StrokeMemory(_MEMORY_BINS)
    angles, levels = AngleReader(scale.race_spacing_deg), LevelReader(rpm or 0, scale.race_spacing_deg)
    if angle_deg is None:
        for segment in _segments(samples, rate_hz):
            levels.learn(segment)

    rejections, motion_reasons, features = Counter[str](), Counter[str](), []
    for segment in _segments(samples, rate_hz):
        if angle_deg is None:
            motion = levels.read(segment)
        else:
            first, stop = max(round((segment.start_s - CONTEXT_S) * rate_hz), 0), (segment.last_s + CONTEXT_S) * rate_hz
            at = np.arange(first, min(round(stop), len(angle_deg)), max(int(rate_hz / ENVELOPE_HZ), 1))
            motion = angles.read(segment, at / rate_hz, angle_deg[at])
        motion_reasons.update(filter(None, [motion.unusable_reason]))
        moving = moving_samples(segment, motion)
        try:
            if moving is not None and (fault := sensor_fault(moving)):
                raise CannotJudge(fault.reason)
            strokes = extractor.skip(segment) if moving is None else extractor.extract(segment, motion, method)
            if moving is not None:
                standard, rms = standardise(moving)
                features.append((rms, kurtosis(standard), crest_factor(standard)))
        except CannotJudge as reason:
            rejections[str(reason)] += 1
            strokes = extractor.skip(segment)
        for stroke in strokes:
            memory.add(stroke)
    for stroke in extractor.builder.close():
        memory.add(stroke)

    if rejections.total() > _MAX_REJECTED_SHARE * (rejections.total() + len(features)):
        return Diagnosis("inconclusive", rejections.most_common(1)[0][0])
    result = judge_strokes(memory.strokes, scale, rate_hz, angle_deg is not None, None, angles.wraps_at_deg)
    if result.verdict == "inconclusive":
        causes = [cause for cause, _ in (motion_reasons + rejections).most_common(1)]
        if not causes and not features and angle_deg is not None and len(samples) > rate_hz:
            causes = [_why_no_motion(angle_deg)]
        return replace(result, reason="; ".join([*causes, result.reason]))
    if result.verdict == "healthy" and angle_deg is None and not levels.found_strokes:
        return Diagnosis("inconclusive", NO_STROKES)
    rms, median_kurtosis, crest = np.median(features, axis=0).tolist()
    return replace(result, rms=rms, kurtosis=median_kurtosis, crest_factor=crest)


def _why_no_motion(angle_deg: Signal) -> str:
    span = float(np.ptp(angle_deg))
    if _LEAST_RADIANS < span <= 2 * np.pi:
        return f"the angle spans only {span:.2g} degrees (is it in radians?)"
    return "the angle does not move"


def _segments(samples: Signal, rate_hz: float) -> Iterator[Segment]:
    cutter = SegmentCutter("samples")
    yield from cutter.feed(Block(samples[None], ("samples",), (None,), 0.0, rate_hz))
    yield from cutter.finish()
