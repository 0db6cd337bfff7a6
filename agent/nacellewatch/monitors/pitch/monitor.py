"""The streaming pitch monitor: segments in, a graded finding for each verdict out."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.types import Signal
from nacellewatch.methods import make_method
from nacellewatch.methods.base import CannotJudge, Method
from nacellewatch.monitors.base import Arbiter, Monitor, State
from nacellewatch.monitors.pitch.advice import ADVICE
from nacellewatch.monitors.pitch.baseline import PitchBaseline
from nacellewatch.monitors.pitch.blades import BladeComparison, with_wear
from nacellewatch.monitors.pitch.checks import SegmentChecks
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.emission import band_count, emission
from nacellewatch.monitors.pitch.front_end import GAP_TRAVEL_BINS, StrokeExtractor, last_motion
from nacellewatch.monitors.pitch.grading import graded
from nacellewatch.monitors.pitch.judge import judge_strokes
from nacellewatch.monitors.pitch.memory import StrokeMemory
from nacellewatch.monitors.pitch.motion import NO_STROKES, Motion
from nacellewatch.monitors.pitch.scale import BINS, AngleScale
from nacellewatch.monitors.pitch.search import LONG_BINS
from nacellewatch.monitors.pitch.segments import Segment
from nacellewatch.monitors.pitch.strokes import Stroke
from nacellewatch.monitors.pitch.synchroniser import MotionSynchroniser
from nacellewatch.monitors.pitch.travel import Travel, swept_bins
from nacellewatch.monitors.pitch.wear import WearTracker

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_STATE_VERSION = 2
_DEFAULT_MEMORY, _MAX_MEMORY = 100 * BINS, 400 * BINS
_NO_VERDICT_NOTE_S = 60.0
# After so many clear verdicts that agree, one more stroke hardly changes the next. That then waits for so long, or
# until half the memory is new, and only one segment in so many gives indicators, which are reported as medians.
_SETTLED_VERDICTS, _SETTLED_PAUSE_S, _SETTLED_INDICATED = 10, 60.0, 3
_KEPT_SAMPLES = 1 << 16  # Of the latest motion, as the capture of a verdict that falls in a rest.
_HIT_OVER_RMS = 5.0  # The default hit threshold. Gaussian noise exceeds it in under one sample in a million.


class PitchMonitor(Monitor):
    Config = PitchConfig
    advice = ADVICE
    config: PitchConfig

    def __init__(self, name: str, config: PitchConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        self._method = make_method(config.method, config.method_options, part)
        self._baseline = PitchBaseline.of(part, config)
        self._scale = AngleScale.of(config.fault_orders)
        self._has_angle = config.angle_signal is not None
        self._synchroniser = MotionSynchroniser(config, self._scale)
        self._rate_hz = 0.0
        self._filtered_s = -math.inf
        self._latest_motion: Block | None = None
        self._moving_segments = 0
        self._reported_s: float | None = None
        self._seen_s = 0.0
        self._unusable_reason: str | None = None
        self._features: deque[dict[str, float]] = deque(maxlen=100)
        self._emitted: dict[str, float] = {}
        """The indicators of the latest reading of wear."""
        self.reset_baseline()

    @classmethod
    def arbiter(cls, configs: Mapping[str, PitchConfig]) -> Arbiter:
        return BladeComparison(configs)

    def reset_baseline(self) -> None:
        bins = round(self.config.memory_deg / self._scale.bin_deg) if self.config.memory_deg else _DEFAULT_MEMORY
        self._memory = StrokeMemory(min(max(bins, _DEFAULT_MEMORY // 4), _MAX_MEMORY))
        self._extractor = StrokeExtractor(self._scale, self._has_angle)
        self._checks = SegmentChecks(self.name, self.config, self._baseline)
        self._unjudged: deque[Stroke] = deque(maxlen=100)
        self._streak, self._streak_verdict, self._judged_s = 0, "", -math.inf
        self._wear, self._faulty = WearTracker(self.config), False
        self._measure_travel()

    def progress(self) -> Mapping[str, int]:
        return self._travel_needed | self._wear.learner.progress()

    def _measure_travel(self) -> None:
        self._travel = Travel(self._memory.strokes, self._scale, self._has_angle)
        self._travel_needed = self._travel.needed()

    def feed(self, block: Block) -> list[Finding]:
        if self.part:
            self.part.check(block)
        return self._findings(self._synchroniser.feed(block))

    def finish(self) -> list[Finding]:
        findings = self._findings(self._synchroniser.finish())
        self._streak = 0
        findings += self._store_and_judge(self._extractor.builder.close())
        if self._reported_s is not None and (self._unusable_reason or not self._memory.strokes or self._unjudged):
            findings.append(self._no_verdict_note())
        return findings

    def state(self) -> State:
        head = {"version": _STATE_VERSION, "rate_hz": self._rate_hz, "layout": self._layout()}
        flags = {"sees_strokes": self._synchroniser.sees_strokes, "faulty": self._faulty}
        return head | flags | self._memory.state() | self._checks.state() | self._wear.state()

    def restore(self, state: State) -> None:
        """Version 1 held only the strokes."""
        if state.get("version") not in range(1, _STATE_VERSION + 1):
            raise InputError(f"the stored state has version {state.get('version')}, from a newer nacellewatch; upgrade")
        if state.get("layout") == self._layout() and state.get("rate_hz"):
            self._memory.restore(state, band_count(state["rate_hz"]))
            self._checks.restore(state)
            self._wear.restore(state)
            self._faulty = bool(state.get("faulty"))
            self._measure_travel()
            if self._memory.strokes:
                self._synchroniser.angles.recall(self._memory.strokes[-1].first * self._scale.bin_deg)
            if state.get("sees_strokes"):
                self._synchroniser.recall_strokes()
            self._rate_hz = float(state["rate_hz"])
            odometer = max((stroke.odometer for stroke in self._memory.strokes), default=0)
            self._extractor.builder.odometer = odometer + GAP_TRAVEL_BINS

    def _layout(self) -> list[float]:
        """What a bin of the saved strokes means."""
        return [self._scale.bin_deg, self.config.gear_ratio, self.config.rpm or 0.0]

    def _findings(self, segments: Iterable[tuple[Segment, Motion]]) -> list[Finding]:
        return [finding for segment, motion in segments for finding in self._process_segment(segment, motion)]

    def _process_segment(self, segment: Segment, motion: Motion) -> list[Finding]:
        """Check the sensor, extract the segment's strokes, and judge if a verdict is due."""
        assert segment.rate_hz is not None
        if not math.isclose(segment.rate_hz, self._rate_hz, rel_tol=0.01) or (
            band_count(segment.rate_hz) != band_count(self._rate_hz)
        ):
            self.reset_baseline()  # The bands of the old strokes lie elsewhere.
        self._rate_hz, self._seen_s = segment.rate_hz, segment.last_s
        if self._reported_s is None:
            self._reported_s = segment.start_s

        moving, self._unusable_reason, sensor = self._checks.check(segment, motion)
        findings = [sensor] if sensor else []
        try:
            if moving is None:
                strokes = self._extractor.skip(segment)
            else:
                strokes = self._extractor.extract(segment, motion, self._method_if_due(segment))
                self._latest_motion, self._moving_segments = segment, self._moving_segments + 1
                if not (self._features and self._settled and self._moving_segments % _SETTLED_INDICATED):
                    self._features.append(self._indicators(moving, motion))
        except CannotJudge as reason:
            strokes, self._unusable_reason = self._extractor.skip(segment), str(reason)
        sound = not self._unusable_reason and self._synchroniser.sees_strokes
        emitted = self._wear.read(segment, motion, moving, well=not self._faulty) if sound else {}
        self._emitted |= emitted
        if verdicts := self._store_and_judge(strokes):
            findings += verdicts
        elif emitted:  # Fine pitching gives no verdict on the strokes, but it does show wear.
            waiting = Finding(self.name, self._seen_s, None, self._waiting_reason(), idle=True)
            findings.append(with_wear(waiting, self._wear.wear, votes=not self._faulty))
        if self._unusable_reason or abs(segment.last_s - self._reported_s) >= _NO_VERDICT_NOTE_S:
            findings.append(self._no_verdict_note())
        if self._latest_motion is segment:
            self._latest_motion = last_motion(segment, motion, _KEPT_SAMPLES)
        return findings

    @property
    def _settled(self) -> bool:
        return self._streak >= _SETTLED_VERDICTS

    def _method_if_due(self, segment: Block) -> Method | None:
        if abs(segment.start_s - self._filtered_s) < self.config.method_period_s(self._rate_hz):
            return None
        self._filtered_s = segment.start_s
        return self._method

    def _indicators(self, moving: Signal, motion: Motion) -> dict[str, float]:
        """Speed and acoustic-emission parameters of `moving`, the raw samples in motion, shape (samples,)."""
        standard, rms = standardise(moving)
        threshold, span_s = self.config.hit_threshold or _HIT_OVER_RMS * rms, len(moving) / self._rate_hz
        found = emission(standard, self._rate_hz, threshold, self.config.hit_gap_s, rms)
        rpm = motion.rpm
        features = {"rpm": rpm, "rms": rms, "asl_db": found.asl_db, "kurtosis": found.kurtosis}
        features |= {"energy_per_s": found.energy / span_s, "counts_per_s": found.counts / span_s}
        features["hits_per_s"] = found.hits / span_s
        return features | ({"rms_growth": rms / self._baseline.nearest(rpm).rms} if self._baseline else {})

    def _store_and_judge(self, strokes: list[Stroke]) -> list[Finding]:
        """Add finished strokes to the memory, and judge all of it once they have covered enough new angle."""
        for stroke in strokes:
            self._memory.add(stroke)
        self._unjudged.extend(strokes)
        if strokes:
            self._measure_travel()
        paused = self._settled and abs(self._seen_s - self._judged_s) < _SETTLED_PAUSE_S
        if paused and sum(map(len, self._unjudged)) < self._memory.bins // 2:
            return []
        # A verdict is a vote, so it needs new travel: fine pitching about one angle must not repeat an old one.
        if not self._unjudged or swept_bins(self._unjudged)[0] < LONG_BINS:
            return []
        self._unjudged.clear()
        strokes, limits = self._memory.strokes, {}
        if self._baseline:
            healthy = self._baseline.nearest(float(np.median([stroke.rpm for stroke in strokes])))
            limits = {element: self.config.warning_growth * depth for element, depth in healthy.depths.items()}
        wraps_at_deg = self._synchroniser.angles.wraps_at_deg
        result = judge_strokes(strokes, self._scale, self._rate_hz, self._has_angle, limits, wraps_at_deg)
        if result.verdict == "healthy" and not self._synchroniser.sees_strokes:
            result = Diagnosis("inconclusive", NO_STROKES)
        self._judged_s = self._seen_s
        if result.verdict == "inconclusive":
            self._streak = 0
            return [replace(self._note(result.reason), idle=self._synchroniser.sees_strokes)]
        self._faulty, wear = result.faulty, self._wear.wear
        if wear.deviation is None and not result.faulty:
            result = replace(result, unseen=(*result.unseen, "slow wear, since its normal emission is not learned"))
        finding = graded(replace(self._note(result.reason), capture=self._latest_motion), result, self.config)
        finding = with_wear(finding, wear, votes=not result.faulty)
        clear = finding.holds == "ok" or (result.faulty and finding.level == "alarm")
        if not clear or result.verdict != self._streak_verdict:
            self._streak = 0
        self._streak, self._streak_verdict = self._streak + clear, result.verdict
        return [finding]

    def _no_verdict_note(self) -> Finding:
        """A finding that says why there has been no verdict."""
        if self._unusable_reason:
            return replace(self._note(self._unusable_reason), idle=False)
        return with_wear(self._note(self._waiting_reason()), self._wear.wear, votes=False)

    def _waiting_reason(self) -> str:
        needed = f"a verdict needs strokes over {self._scale.stroke_needed_deg()} degrees"
        if not self._features:
            return f"the {'angle' if self._has_angle else 'bearing'} does not move; {needed}"
        travel = self._travel
        return travel.too_narrow or travel.too_short or f"too little travel since the last verdict; {needed}"

    def _note(self, text: str) -> Finding:
        """A finding with no level, and the medians of the indicators since the last one. Waiting for travel is idle."""
        keys = self._features[0] if self._features else ()
        indicators = {key: float(np.median([features[key] for features in self._features])) for key in keys}
        indicators |= self._emitted
        self._features.clear()
        self._emitted.clear()
        self._reported_s = self._seen_s
        return Finding(self.name, self._seen_s, None, text, idle=True, indicators=indicators)
