import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.features import rms
from nacellewatch.methods import make_method
from nacellewatch.monitors.base import Monitor, Note, State
from nacellewatch.monitors.baselines import learned_state
from nacellewatch.monitors.broadband import BroadbandLevels
from nacellewatch.monitors.drivetrain.advice import ADVICE
from nacellewatch.monitors.drivetrain.analysis import Refusal, analyse
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.monitors.drivetrain.judge import Judgement
from nacellewatch.monitors.drivetrain.levels import GearIndicators
from nacellewatch.monitors.drivetrain.review import review
from nacellewatch.monitors.drivetrain.verdicts import SOUND, Findings, Verdicts
from nacellewatch.monitors.learning import GROWTH, OperatingPoint, progress_of
from nacellewatch.monitors.measurements import Measurement, MeasurementCutter
from nacellewatch.monitors.running_level import RunningLevel
from nacellewatch.monitors.sensor_check import check_sensor

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_STATE_VERSION = 1
_WORTH_DRAWING = 0.5
_AS_LOUD_AS_RUNNING = 5  # Times the least RMS of a running machine, which is a tenth of its usual low.


class DrivetrainMonitor(Monitor):
    Config = DrivetrainConfig
    advice = ADVICE
    config: DrivetrainConfig

    def __init__(self, name: str, config: DrivetrainConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        signals, slow = config.signals, config.slow
        self._methods = {signal: make_method(config.method, config.method_options, part) for signal in signals}
        self._plain_methods = {signal: make_method("auto") for signal in signals}
        self._cutter = MeasurementCutter(config, signals, retries=False)
        self._slow_cutter = slow and MeasurementCutter(slow, signals, retries=False)
        self._broadband = {signal: BroadbandLevels(name, config, signal, config.sensor_range) for signal in signals}
        self._running, self._failed = True, set[str]()
        self._listened_s = -math.inf
        """When the meshes were last asked whether a measured standstill is true."""
        self._reached: set[str | None] = set()
        """The indicators and components that the latest capture of ordinary length gave."""
        self._levels: dict[str, RunningLevel]
        self._verdicts: Verdicts
        self._slow_verdicts: Verdicts
        self.reset_baseline()
        try:
            self._restore_learned(learned_state(part))
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"the calibration's learned reference is damaged ({error}); calibrate again") from None

    def review(self, sources: Mapping[str, SourceConfig]) -> Iterator[Note]:
        own = {signal: one for one in sources.values() for signal in self.config.signals if signal in one.channels}
        yield from review(self.config, {signal: source.rate_hz for signal, source in own.items()})
        yield from dict.fromkeys(note for signal, one in own.items() for note in self._broadband[signal].review(one))

    def feed(self, block: Block) -> list[Finding]:
        if self.part:
            self.part.check(block)
        levels = [(signal, one) for signal, broadband in self._broadband.items() for one in broadband.feed(block)]
        levels.sort(key=lambda level: level[1].time_s)
        return self._findings(
            self._cutter.feed(block), self._slow_cutter.feed(block) if self._slow_cutter else (), levels
        )

    def finish(self) -> list[Finding]:
        return self._findings(self._cutter.finish(), self._slow_cutter.finish() if self._slow_cutter else (), [])

    def progress(self) -> Mapping[str, Any]:
        return progress_of(one for signal, one in self._verdicts.learners.items() if signal not in self._failed)

    def state(self) -> State:
        levels = {signal: level.rows() for signal, level in self._levels.items()}
        return {"version": _STATE_VERSION, "running_levels": levels, **self._learned()}

    def frozen_reference(self) -> State:
        """End the learning, and give what was learned, for a bundle."""
        for learner in (*self._verdicts.learners.values(), *self._slow_verdicts.learners.values()):
            learner.freeze()
        return self._learned()

    def restore(self, state: State) -> None:
        if state["version"] > _STATE_VERSION:
            raise InputError(f"the stored state has version {state['version']}, from a newer nacellewatch; upgrade")
        self.reset_baseline()  # Even a state that is empty, as after a reset, goes before a bundle's.
        self._levels = {signal: RunningLevel(state["running_levels"].get(signal, ())) for signal in self._levels}
        self._restore_learned(state)

    def reset_baseline(self) -> None:
        self._levels = {signal: RunningLevel() for signal in self.config.signals}
        self._verdicts, self._slow_verdicts = Verdicts(self.config), Verdicts(self.config)
        self._gears = GearIndicators()
        self._slow_rotor: Finding | None = None
        """The ordinary captures repeat what only the slow ones see of the rotor, or they would outvote them."""

    def _learned(self) -> State:
        return {**self._verdicts.state("captures"), **self._slow_verdicts.state("slow")}

    def _restore_learned(self, state: State) -> None:
        self._verdicts.restore(state, "captures")
        self._slow_verdicts.restore(state, "slow")

    def _findings(
        self, ordinary: Iterable[Measurement], slow: Iterable[Measurement], levels: list[tuple[str, Finding]]
    ) -> list[Finding]:
        findings = []
        series = ((one, self._judge) for one in ordinary), ((one, self._judge_slow) for one in slow)
        for measurement, judge in heapq.merge(*series, key=lambda pair: round(pair[0].capture.last_s, 2)):
            while levels and levels[0][1].time_s < measurement.capture.last_s - 1e-3:
                findings.append(self._vetted(*levels.pop(0)))
            findings += judge(measurement)
        return findings + [self._vetted(*level) for level in levels]

    def _vetted(self, signal: str, level: Finding) -> Finding:
        """A broadband level says nothing if its sensor has failed, and clears nothing while the machine stands."""
        level = replace(
            level,
            key=f"{signal}.{level.key}",
            indicators={f"{signal}.{name}": value for name, value in level.indicators.items()},
            limits={f"{signal}.{name}": value for name, value in level.limits.items()},
        )
        if signal in self._failed:
            return replace(level, level=None, fault=None)
        return level if self._running else replace(level, holds="alarm")

    def _judge(self, measurement: Measurement) -> list[Finding]:
        config, capture = self.config, measurement.capture
        time_s, moving = capture.last_s, not measurement.idle
        sensors = {one: check_sensor(self.name, config, capture[one], time_s, moving, one) for one in config.signals}
        working = [signal for signal, sensor in sensors.items() if sensor.level == "ok"]
        if not moving and (not working or abs(time_s - self._listened_s) < config.every_s):
            result: Judgement | Refusal = Refusal(measurement.refusal or "", idle=True)
        elif not working:
            result = Refusal(sensors[config.signals[0]].text)
        else:
            self._listened_s = self._listened_s if moving else time_s
            result = self._checked(analyse(measurement, working, config, self._methods), measurement, sensors)
        self._running = isinstance(result, Judgement) or not result.idle
        if self._running:
            self._failed = {signal for signal, sensor in sensors.items() if sensor.level != "ok"}
        if isinstance(result, Refusal):
            if measurement.refusal:
                self._cutter.retry()
            # At rest a sensor that has fallen silent looks like any other, so only what is plainly broken is said.
            told = [one for one in sensors.values() if one.level != "ok" or not self._was_silent(one, result)]
            return [*(told if moving else ()), Finding(self.name, time_s, None, result.text, idle=result.idle)]

        findings, indicators = self._assess(self._verdicts, result, measurement)
        self._reached = {*findings, *indicators}
        rotor, slow = config.train.rotor, self._slow_rotor
        if slow and rotor in findings and findings[rotor].level == "ok" and f"{rotor}.1x" not in indicators:
            findings[rotor] = replace(slow, time_s=time_s, renew=False, capture=capture)
            if slow.fault and findings[None].fault == GROWTH:
                findings[None] = replace(findings[None], level="ok", fault=None, text=SOUND)
        faulty, rpm = (
            any(one.level != "ok" for one in findings.values()),
            result.speed.mean_rpm * measurement.clock_ratio,
        )
        indicators = {"rpm": rpm, "speed_trust": result.speed.trust, **indicators, **self._gears.of(result)}
        for signal, spectrum in result.spectra.items():
            indicators[f"{signal}.rms"] = spectrum.rms
            if signal not in self._failed:
                self._levels[signal].add(rpm, spectrum.rms, faulty)
        limits = self._limits(indicators)
        whole = replace(findings.pop(None), indicators=indicators, limits=limits, unseen=self._unseen(result))
        # A part may share its name with a sensor, and then the topic too.
        findings.update((key, one) for key, one in sensors.items() if key not in findings or one.level != "ok")
        return [*findings.values(), replace(whole, evidence=result)]

    def _limits(self, indicators: Mapping[str, float]) -> dict[str, tuple[float, ...]]:
        """An indicator with limits is drawn, so a component's severity has them only once it shows something."""
        shown = (name for name, value in indicators.items() if name.endswith(".severity") and value >= _WORTH_DRAWING)
        return dict.fromkeys(("severity", *shown), self._verdicts.limits)

    def _was_silent(self, sensor: Finding, refusal: Refusal) -> bool:
        return refusal.idle and sensor.key in self._failed

    def _judge_slow(self, measurement: Measurement) -> list[Finding]:
        """Only for what the ordinary captures are too short for. They alone tell whether the monitor sees."""
        config, capture = self.config, measurement.capture
        if len(capture) <= config.capture_s * measurement.rate_hz + 1:  # A snapshot, which they have had whole.
            return []
        working = [signal for signal in config.signals if signal not in self._failed]
        working = [one for one in working if check_sensor(self.name, config, capture[one], 0, True).level == "ok"]
        if not (working and self._running and self._reached):
            return []
        result = analyse(measurement, working, config, self._plain_methods)
        if isinstance(result, Refusal) or (measurement.doubt and result.speed.error):
            return []
        findings, indicators = self._assess(self._slow_verdicts, result, measurement)
        rotor = config.train.rotor
        indicators = {name: value for name, value in indicators.items() if name not in self._reached}
        if rotor in self._reached and f"{rotor}.1x" in indicators:
            self._slow_rotor = replace(findings[rotor], capture=None, evidence=None)
        told = []
        for key, finding in findings.items():
            own = {name: value for name, value in indicators.items() if name.rpartition(".")[0] == key}
            if key not in self._reached:
                told.append(replace(finding, indicators=own, limits=self._limits(own)))
            elif own:
                told.append(Finding(self.name, finding.time_s, None, "", key=key, indicators=own))
        return told

    def _assess(
        self, verdicts: Verdicts, judgement: Judgement, measurement: Measurement
    ) -> tuple[Findings, dict[str, float]]:
        config, capture = self.config, measurement.capture
        rpm = judgement.speed.mean_rpm * measurement.clock_ratio
        blank = Finding(self.name, capture.last_s, None, "", figures={"rpm": rpm}, capture=capture)
        findings, indicators = verdicts.of(judgement, blank, OperatingPoint(rpm, measurement.power))
        rough = bool(judgement.speed.error and config.stages)
        for key, finding in findings.items():
            near = config.bearings[key].near if key in config.bearings else None
            if rough or self._failed & {*([near] if near else config.signals)}:  # Such a capture may raise, not clear.
                finding = replace(finding, holds="alarm")
            findings[key] = finding if finding.level == "ok" else replace(finding, evidence=judgement)
        return findings, indicators

    def _checked(
        self, result: Judgement | Refusal, measurement: Measurement, sensors: dict[str, Finding]
    ) -> Judgement | Refusal:
        """Weigh the level against that of the running machine. A sensor that has collapsed is marked in `sensors`."""
        config, capture = self.config, measurement.capture
        if isinstance(result, Refusal):
            least = {name: level.least_rms(config.min_rpm, True) for name, level in self._levels.items()}
            if result.by_ear and any(0 < _AS_LOUD_AS_RUNNING * low < rms(capture[one]) for one, low in least.items()):
                return Refusal("no mesh is heard, though it is as loud as when it runs")
            return result
        faulty = any(one.severity >= 1 for one in result.suspicions)
        stated = result.speed.source == "given" and config.rpm is not None
        rpm = result.speed.mean_rpm * measurement.clock_ratio
        levels = {signal: spectrum.rms for signal, spectrum in result.spectra.items()}
        quiet = [signal for signal, level in levels.items() if level < self._levels[signal].least_rms(rpm, stated)]
        reasons = {signal: f"RMS {levels[signal]:.3g} is far below that of the running machine" for signal in quiet}
        all_quiet = len(quiet) == len(levels) and not faulty
        if all_quiet and stated:
            return Refusal(f"the shaft seems stopped: {reasons[quiet[0]]}", idle=True)
        for signal in quiet if all_quiet or len(quiet) < len(levels) else ():
            text = f"sensor fault, verdicts suspended: {reasons[signal]}"
            sensors[signal] = replace(sensors[signal], level="warning", fault="silent", text=text)
        if all_quiet:
            return Refusal(sensors[quiet[0]].text)
        return Refusal(measurement.doubt) if measurement.doubt and result.speed.error and not faulty else result

    def _unseen(self, judgement: Judgement) -> tuple[str, ...]:
        train = judgement.train
        reached = judgement.reach.parts(train)
        lacking = [name for name in (*train.bearings, *(gear.name for gear in train.gears)) if name not in reached]
        top_hz = max(one.top_hz for one in judgement.spectra.values())
        unseen = [f"defects of {', '.join(lacking)}, unless in a slow capture"] if lacking else []
        if judgement.speed.error and train.meshes:
            unseen.append("wear and faint defects, since the meshes did not confirm the speed")
        return (*unseen, f"impacts that ring only above {top_hz:,.0f} Hz")
