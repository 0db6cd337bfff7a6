import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding, Level
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.types import Signal
from nacellewatch.methods import make_method
from nacellewatch.methods.base import CannotJudge, Method
from nacellewatch.monitors.base import Monitor, State
from nacellewatch.monitors.pitch.advice import ADVICE
from nacellewatch.monitors.pitch.baseline import PitchBaseline
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.emission import band_count, emission
from nacellewatch.monitors.pitch.front_end import UNSEEN_BINS, Gatherer, moving_samples
from nacellewatch.monitors.pitch.intake import Intake
from nacellewatch.monitors.pitch.judge import SIGNIFICANT, judge_strokes, swept_bins, too_narrow
from nacellewatch.monitors.pitch.memory import StrokeMemory
from nacellewatch.monitors.pitch.motion import NO_STROKES, Motion
from nacellewatch.monitors.pitch.scale import BINS, Scale
from nacellewatch.monitors.pitch.search import LONG_BINS
from nacellewatch.monitors.pitch.strokes import Stroke
from nacellewatch.monitors.sensor_check import check_sensor

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_DEFAULT_MEMORY, _MAX_MEMORY = 100 * BINS, 400 * BINS
_SURE = 5 * SIGNIFICANT
_HOLDS = 0.5
_REMIND_S = 60.0
_CALM_VERDICTS, _CALM_PAUSE_S = 10, 30.0
_HIT_OVER_RMS = 5.0


class PitchMonitor(Monitor):
    Config = PitchConfig
    advice = ADVICE
    config: PitchConfig

    def __init__(self, name: str, config: PitchConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        self._method = make_method(config.method, config.method_options, part)
        self._baseline = PitchBaseline.of(part, config)
        self._scale = Scale.of(config.fault_orders)
        self._intake = Intake(config, self._scale)
        self._rate_hz = 0.0
        self._filtered_s = -math.inf
        self._latest: Block | None = None
        self._told_s: float | None = None
        self._seen_s = 0.0
        self._trouble: str | None = None
        self._features: deque[dict[str, float]] = deque(maxlen=100)
        self.reset_baseline()

    def reset_baseline(self) -> None:
        bins = round(self.config.memory_deg / self._scale.bin_deg) if self.config.memory_deg else _DEFAULT_MEMORY
        self._memory = StrokeMemory(min(max(bins, _DEFAULT_MEMORY // 4), _MAX_MEMORY))
        self._gatherer = Gatherer(self._scale, self.config.angle_signal is not None)
        self._unjudged: deque[Stroke] = deque(maxlen=100)
        self._calm, self._judged_s = 0, -math.inf

    def feed(self, block: Block) -> list[Finding]:
        if self.part:
            self.part.check(block)
        return self._findings(self._intake.feed(block))

    def finish(self) -> list[Finding]:
        findings = self._findings(self._intake.finish())
        self._calm = 0
        findings += self._gathered(self._gatherer.builder.close())
        if self._told_s is not None and (self._trouble or not self._memory.strokes or self._unjudged):
            findings.append(self._reminder())
        return findings

    def state(self) -> State:
        return self._memory.state() | {"rate_hz": self._rate_hz, "layout": self._layout()}

    def restore(self, state: State) -> None:
        if state.get("layout") == self._layout() and state.get("rate_hz"):
            self._memory.restore(state, band_count(state["rate_hz"]))
            self._rate_hz = float(state["rate_hz"])
            odometer = max((stroke.odometer for stroke in self._memory.strokes), default=0)
            self._gatherer.builder.odometer = odometer + UNSEEN_BINS

    def _layout(self) -> list[float]:
        """What a bin of the saved strokes means."""
        return [self._scale.bin_deg, self.config.gear_ratio, self.config.rpm or 0.0]

    def _findings(self, takes: Iterable[tuple[Block, Motion]]) -> list[Finding]:
        return [finding for stretch, motion in takes for finding in self._take(stretch, motion)]

    def _take(self, stretch: Block, motion: Motion) -> list[Finding]:
        assert stretch.rate_hz is not None
        if not math.isclose(stretch.rate_hz, self._rate_hz, rel_tol=0.01) or (
            band_count(stretch.rate_hz) != band_count(self._rate_hz)
        ):
            self.reset_baseline()  # The bands of the old strokes lie elsewhere.
        self._rate_hz, self._seen_s, self._trouble = stretch.rate_hz, stretch.last_s, motion.trouble
        if self._told_s is None:
            self._told_s = stretch.start_s

        moving = moving_samples(stretch, motion)
        samples = stretch.samples[0] if moving is None else moving
        sensor = check_sensor(self.name, self.config, samples, stretch.last_s, moving is not None)
        # A sensor that saturates in motion looks sound at rest, which must not clear its alarm.
        findings = [sensor] if moving is not None or sensor.level == "warning" else []
        try:
            if findings and sensor.level != "ok":
                raise CannotJudge(sensor.text)
            if moving is None:
                strokes = self._gatherer.skip(stretch)
            else:
                strokes = self._gatherer.take(stretch, motion, self._method_if_due(stretch))
                self._latest = stretch
                self._features.append(self._measure(moving, motion))
        except CannotJudge as reason:
            strokes, self._trouble = self._gatherer.skip(stretch), str(reason)
        findings += self._gathered(strokes)
        if abs(stretch.last_s - self._told_s) >= _REMIND_S:
            findings.append(self._reminder())
        return findings

    def _method_if_due(self, stretch: Block) -> Method | None:
        if abs(stretch.start_s - self._filtered_s) < self.config.method_period_s(self._rate_hz):
            return None
        self._filtered_s = stretch.start_s
        return self._method

    def _measure(self, moving: Signal, motion: Motion) -> dict[str, float]:
        standard, rms = standardise(moving)
        threshold, span_s = self.config.hit_threshold or _HIT_OVER_RMS * rms, len(moving) / self._rate_hz
        found = emission(standard, self._rate_hz, threshold, self.config.hit_gap_s, rms)
        rpm = float(np.median(np.abs(motion.speed_deg_s[motion.speed_deg_s != 0]))) / 6
        features = {"rpm": rpm, "rms": rms, "asl_db": found.asl_db, "kurtosis": found.kurtosis}
        features |= {"energy_per_s": found.energy / span_s, "counts_per_s": found.counts / span_s}
        features["hits_per_s"] = found.hits / span_s
        return features | ({"rms_growth": rms / self._baseline.nearest(rpm).rms} if self._baseline else {})

    def _gathered(self, strokes: list[Stroke]) -> list[Finding]:
        for stroke in strokes:
            self._memory.add(stroke)
        self._unjudged.extend(strokes)
        # A search costs as much as the front end, and one more stroke hardly changes a long row of calm verdicts.
        if self._calm >= _CALM_VERDICTS and abs(self._seen_s - self._judged_s) < _CALM_PAUSE_S:
            return []
        # A verdict is a vote, so it needs news: fine pitching about one angle must not repeat an old one.
        if not self._unjudged or swept_bins(self._unjudged) < LONG_BINS:
            return []
        self._unjudged.clear()
        strokes, limits = self._memory.strokes, {}
        if self._baseline:
            healthy = self._baseline.nearest(float(np.median([stroke.rpm for stroke in strokes])))
            limits = {element: self.config.warning_growth * depth for element, depth in healthy.depths.items()}
        result = judge_strokes(strokes, self._scale, self._rate_hz, self.config.angle_signal is not None, limits)
        if result.verdict == "healthy" and not self._intake.sees_strokes:
            result = Diagnosis("inconclusive", NO_STROKES)
        calm = result.verdict == "healthy" and result.severity < _HOLDS
        self._calm, self._judged_s = self._calm + 1 if calm else 0, self._seen_s
        return [self._graded(result)]

    def _graded(self, result: Diagnosis) -> Finding:
        finding = self._note(result.reason)
        if result.verdict == "inconclusive":
            return finding
        figures: dict[str, object] = {"severity": result.severity}
        if result.element:
            figures |= {"angles_deg": result.impact_angles_deg[:12]} if result.impact_angles_deg else {}
            figures |= {"order": result.combs[result.element].order, "fi_percent": result.fi_percent}
        return replace(
            finding,
            level=self._level(result, 1.0),
            holds=self._level(result, _HOLDS),
            fault=result.verdict if result.faulty else None,
            figures=figures,
            indicators={**finding.indicators, "severity": result.severity},
            limits={"severity": (1.0,)},
            capture=self._latest,
            evidence=replace(result, rms=finding.indicators.get("rms"), kurtosis=finding.indicators.get("kurtosis")),
        )

    def _level(self, result: Diagnosis, share: float) -> Level:
        """With every limit lowered to `share`. Depth is far steadier than the score, and is lowered less."""
        growth = self.config.alarm_growth / self.config.warning_growth
        levels: tuple[tuple[Level, float, float], ...] = (("alarm", _SURE, growth), ("warning", SIGNIFICANT, 1))
        for level, score, depth in levels:
            for comb in result.combs.values():
                if comb.score >= share * score and comb.depth >= math.sqrt(share) * depth * comb.limit:
                    return level
        return "ok"

    def _reminder(self) -> Finding:
        """Why there has been no verdict."""
        needed = (
            f"a verdict needs strokes over {math.ceil(self._scale.sweep_needed_deg(self._scale.pitch_deg))} degrees"
        )
        if self._trouble:
            return self._note(self._trouble)
        if not self._features:
            return self._note(f"the {'angle' if self.config.angle_signal else 'bearing'} does not move; {needed}")
        narrow = too_narrow(self._memory.strokes, self._scale, self.config.angle_signal is not None)
        return self._note(narrow or f"too little travel since the last verdict; {needed}")

    def _note(self, text: str) -> Finding:
        """A finding with no level, and the middle values of the motion since the last one."""
        keys = self._features[0] if self._features else ()
        indicators = {key: float(np.median([features[key] for features in self._features])) for key in keys}
        self._features.clear()
        self._told_s = self._seen_s
        return Finding(self.name, self._seen_s, None, text, indicators=indicators)
