"""From judgements to each component's finding: fixed limits, learned limits, and one alarm for one cause."""

import math
from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from nacellewatch.core.findings import LEVELS, Finding
from nacellewatch.monitors.base import State
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.monitors.drivetrain.judge import TOOTH, Judgement, Suspicion
from nacellewatch.monitors.drivetrain.levels import IMBALANCE, Level, levels
from nacellewatch.monitors.grading import HOLDS, level_of
from nacellewatch.monitors.learning import (
    GROWTH,
    Deviation,
    Learner,
    OperatingPoint,
    Reading,
    Tolerance,
    describe_catch_all,
    with_deviation,
)

SOUND = "no defect found"
_rank = LEVELS.index
_FAINTEST = 0.25  # A severity is learned as no less, so a learned warning needs half the fixed limit.
_REMEMBERED, _SAME_ORDER = 32, 0.02
_MOST_GROWN = 2  # If the levels of more components grow at once, the cause is common to them.

Findings = dict[str | None, Finding]
"""By component; under None, the drivetrain as a whole."""


class Verdicts:
    """For one series of captures of equal length and rate."""

    def __init__(self, config: DrivetrainConfig) -> None:
        self._tolerance = Tolerance.of(config.warning_growth, config.alarm_growth)
        self.limits = (1.0, config.alarm_growth / config.warning_growth)
        self.learners = {name: Learner(config.learn_days) for name in ("", *config.signals)}
        """Each sensor's for its levels, and under "" one for the components' severities."""
        self._recent: deque[Suspicion] = deque(maxlen=_REMEMBERED)

    def state(self, prefix: str) -> State:
        learners = enumerate(self.learners.values())
        return {key: value for number, one in learners for key, value in one.state(f"{prefix}.{number}.").items()}

    def restore(self, state: State, prefix: str) -> None:
        for number, learner in enumerate(self.learners.values()):
            learner.restore(state, f"{prefix}.{number}.")

    def of(self, judgement: Judgement, blank: Finding, point: OperatingPoint) -> tuple[Findings, dict[str, float]]:
        """A finding for each component that was judged, and the indicators. `blank` has the monitor and the time."""
        train = judgement.train
        worst: dict[str | None, Suspicion] = {}
        for suspicion in map(self._steadied, judgement.suspicions):
            worst.setdefault(suspicion.component, suspicion)
        parts = judgement.reach.parts(train)
        shafts = {gear.shaft for gear in train.gears if gear.name in parts}
        shafts |= {shaft for bearing, shaft in train.bearings.items() if bearing in parts}
        shafts -= {gear.name for gear in train.gears}  # A planet is a gear first.
        measured = {sensor: list(levels(judgement, sensor)) for sensor in judgement.spectra}
        judged = parts | shafts | worst.keys() | {level.component for own in measured.values() for level in own}
        keys = [key for key in (None, *train.components) if key is None or key in judged]
        findings = {key: self._by_fixed_limits(replace(blank, key=key), worst.get(key)) for key in keys}

        severities = {
            key: worst[key].severity if key in worst else 0.0 for key in train.components if key in parts | shafts
        }
        self._learned_severities(findings, severities, point)
        self._learned_levels(findings, judgement, measured, point)
        # While a cause is put down to a shaft, the parts that it may come from are not known to be sound.
        for name in {name for one in worst.values() if one.severity >= HOLDS for name in one.candidates}:
            if name in findings and name not in worst:
                findings[name] = replace(findings[name], holds="warning")

        indicators = {"severity": max((one.severity for one in worst.values()), default=0.0)}
        indicators |= {f"{key}.severity": value for key, value in severities.items() if key in parts or value}
        for level in sorted((level for own in measured.values() for level in own), key=lambda level: level.amplitude):
            indicators[f"{level.component}.{level.name}"] = level.amplitude
        return findings, indicators

    def _steadied(self, suspicion: Suspicion) -> Suspicion:
        """A cause that lies between two parts keeps the name that it has mostly had, so that it has one alarm."""
        self._recent.append(suspicion := replace(suspicion, envelope=None))
        same = [one for one in self._recent if abs(one.order / suspicion.order - 1) < _SAME_ORDER]
        same = [one for one in same if one is suspicion or {*one.candidates} & {*suspicion.candidates}]
        ((component, _),) = Counter(one.component for one in same).most_common(1)
        usual = next(one for one in reversed(same) if one.component == component)
        return replace(usual, severity=suspicion.severity, sensor=suspicion.sensor)

    def _by_fixed_limits(self, blank: Finding, suspicion: Suspicion | None) -> Finding:
        if suspicion is None:
            return replace(blank, level="ok", text=SOUND)
        level = level_of(suspicion.severity, *self.limits)
        return replace(
            blank,
            level=level,
            holds=level_of(suspicion.severity / HOLDS, *self.limits),
            text=SOUND if level == "ok" else suspicion.text,
            fault=None if level == "ok" else suspicion.fault,
            figures={"severity": suspicion.severity, **blank.figures, "order": suspicion.order},
        )

    def _learned_severities(self, findings: Findings, severities: Mapping[str, float], point: OperatingPoint) -> None:
        readings = {
            key: Reading(20 * math.log10(max(value, _FAINTEST)), self._tolerance) for key, value in severities.items()
        }
        learner, time_s = self.learners[""], findings[None].time_s
        for deviation in learner.assess(time_s, point, readings, well=not _accusing(findings)).raised:
            if (key := deviation.name) in findings:
                last = next((one for one in reversed(self._recent) if one.component == key), None)
                fault, text = (last.fault, last.text) if last else (GROWTH, "its lines have grown")
                findings[key] = with_deviation(findings[key], deviation, learner, fault, text)

    def _learned_levels(
        self, findings: Findings, judgement: Judgement, measured: Mapping[str, list[Level]], point: OperatingPoint
    ) -> None:
        """A located defect explains any growth but a shaft's imbalance; a grown mesh or shaft explains the rest."""
        defects = {finding.fault for finding in _accusing(findings)}
        grown = list(self._grown(judgement, measured, point, findings[None].time_s, well=not defects))
        explained = {GROWTH, IMBALANCE} if TOOTH in defects else {GROWTH} if defects else set()
        # The sidebands of a worn mesh reach into those of the others.
        worn = {key for key, _, _, one, _ in grown if one.name.startswith(f"{key}.mesh@") and one.level != "ok"}
        grown = [one for one in grown if not worn or one[0] in worn or ".sidebands@" not in one[3].name]
        named = {key for key, fault, _, deviation, _ in grown if key and deviation.level != "ok"}
        common = len(named) > _MOST_GROWN
        for key, fault, text, deviation, learner in grown:
            if fault in explained or (key is None and named and not common):
                if key in findings:
                    findings[key] = replace(findings[key], holds=max(findings[key].holds, deviation.holds, key=_rank))
                continue
            if common and key:
                key, fault, text = None, GROWTH, f"the vibration of {len(named)} parts"
            if key in findings:
                findings[key] = with_deviation(findings[key], deviation, learner, fault, f"{text} has grown")

    def _grown(
        self,
        judgement: Judgement,
        measured: Mapping[str, list[Level]],
        point: OperatingPoint,
        time_s: float,
        well: bool,
    ) -> Iterator[tuple[str | None, str, str, Deviation, Learner]]:
        """For each level that raises or holds: its component, fault, words, deviation and learner."""
        for sensor in judgement.spectra:
            own = {f"{level.component}.{level.name}@{level.order:.4g}": level for level in measured[sensor]}
            readings = {name: Reading(20 * math.log10(one.amplitude), self._tolerance) for name, one in own.items()}
            learner = self.learners[sensor]
            readings |= judgement.catch_all.get(sensor, {})
            for deviation in learner.assess(time_s, point, readings, well).raised:
                if level := own.get(deviation.name):
                    yield level.component, level.fault, f"{level.words} on {sensor}", deviation, learner
                elif deviation.name in readings:
                    yield None, GROWTH, f"the {describe_catch_all(deviation)} on {sensor}", deviation, learner


def _accusing(findings: Findings) -> Collection[Finding]:
    return [finding for finding in findings.values() if finding.level != "ok"]
