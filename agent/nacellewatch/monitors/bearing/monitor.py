from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.methods import make_method
from nacellewatch.monitors.base import Arbiter, Monitor, Note, State
from nacellewatch.monitors.baselines import LEARNED_FILE, learned_state
from nacellewatch.monitors.bearing.advice import ADVICE
from nacellewatch.monitors.bearing.baseline import BaselineBin, BearingBaseline
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.crosstalk import Crosstalk
from nacellewatch.monitors.bearing.growth import BearingPast, Features, Growth, WatchedDiagnosis
from nacellewatch.monitors.bearing.judge import judge
from nacellewatch.monitors.bearing.snapshots import adds_up, judge_measurement
from nacellewatch.monitors.bearing.verdict import graded_with_growth
from nacellewatch.monitors.broadband import BroadbandLevels
from nacellewatch.monitors.measurements import Measurement, MeasurementCutter
from nacellewatch.monitors.running_level import QUIET_AFTER_HEALTHY, TRUSTED_CAPTURES, RunningLevel
from nacellewatch.monitors.sensor_check import check_sensor

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_STATE_VERSION = 2
_HOLES_OF_A_COMB = 12  # Under strong tones a bridge leaves a faint seam, and so many in step can make a comb.
_MAX_TRIAL_SAMPLES = 2_000_000


class BearingMonitor(Monitor):
    Config = BearingConfig
    advice = ADVICE
    config: BearingConfig

    def __init__(self, name: str, config: BearingConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        self._method = make_method(config.method, config.method_options, part)
        self._baseline = BearingBaseline.of(part, config)
        self._cutter = MeasurementCutter(config, config.signal)
        self._broadband = BroadbandLevels(name, config, config.signal, config.sensor_range)
        self._running = self._sensor_works = True
        self._level = RunningLevel()
        self._past = BearingPast(config, config.learn_days)
        try:
            self._past.restore(learned_state(part))
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"the calibration's learned reference is damaged ({error}); calibrate again") from None

    @classmethod
    def arbiter(cls, configs: Mapping[str, BearingConfig]) -> Arbiter:
        return Crosstalk(configs).attribute

    def review(self, sources: Mapping[str, SourceConfig]) -> Iterator[Note]:
        """At a stated speed, one capture of noise shows whether all will be too short or too slowly sampled."""
        config = self.config
        source = next((source for source in sources.values() if config.signal in source.channels), None)
        yield from self._broadband.review(source) if source else ()
        count = int((config.capture_s + 1) * source.rate_hz) if source else 0
        if source is None or config.rpm is None or count > _MAX_TRIAL_SAMPLES:
            return
        noise = np.random.default_rng(0).standard_normal((1, count), np.float32)
        for one in islice(self._cutter.feed(Block(noise, (config.signal,), (None,), 0.0, source.rate_hz, gap=True)), 1):
            result = judge(one.samples, one.rate_hz, one.rpm, config.fault_orders, self._method)
            if adds_up(one, config.fault_orders):
                yield (
                    "warning",
                    f"captures must add up, which tells the elements apart less well; each is {result.reason}",
                )
            elif result.verdict == "inconclusive":
                yield "warning", f"no capture could be judged: {result.reason}"

    def feed(self, block: Block) -> list[Finding]:
        if self.part:
            self.part.check(block)
        levels = self._broadband.feed(block)
        return self._findings(self._cutter.feed(block), levels)

    def finish(self) -> list[Finding]:
        return self._findings(self._cutter.finish(), [])

    def progress(self) -> Mapping[str, int]:
        return self._past.learner.progress()

    def state(self) -> State:
        return {"version": _STATE_VERSION, "running_levels": self._level.rows(), **self._past.state()}

    def restore(self, state: State) -> None:
        if state["version"] > _STATE_VERSION:
            raise InputError(f"the stored state has version {state['version']}, from a newer nacellewatch; upgrade")
        self._level = RunningLevel(state.get("running_levels", ()))
        if state["version"] > 1:  # Even if it is empty, as after a reset, it goes before a bundle's.
            self._past = BearingPast(self.config, self.config.learn_days)
            self._past.restore(state)
        # Version 1 kept one level of each kind, and used them only at a stated speed.
        for key, faulty in (("healthy_rms", False), ("faulty_rms", True)):
            if state.get(key) and self.config.rpm:
                for _ in range(1 if faulty else TRUSTED_CAPTURES):
                    self._level.add(self.config.rpm * self.config.speed_ratio, state[key], faulty)

    def reset_baseline(self) -> None:
        self._level, self._past = RunningLevel(), BearingPast(self.config, self.config.learn_days)

    def _findings(self, measurements: Iterable[Measurement], levels: list[Finding]) -> list[Finding]:
        findings = []
        for measurement in measurements:
            while levels and levels[0].time_s < measurement.capture.last_s - 1e-3:
                findings.append(self._vetted(levels.pop(0)))
            findings += self._judge(measurement)
        return findings + [self._vetted(level) for level in levels]

    def _vetted(self, level: Finding) -> Finding:
        """A broadband level says nothing if the sensor has failed, and clears nothing while the machine stands."""
        if not self._sensor_works:
            return replace(level, level=None, fault=None)
        return level if self._running else replace(level, holds="alarm")

    def _judge(self, measurement: Measurement) -> list[Finding]:
        config, time_s = self.config, measurement.capture.last_s
        self._running = not measurement.refusal
        if measurement.refusal:
            return [Finding(self.name, time_s, None, measurement.refusal, idle=measurement.idle)]
        sensor = check_sensor(self.name, config, measurement.samples, time_s, moving=True)
        self._sensor_works = sensor.level == "ok"
        if not self._sensor_works:
            return [sensor, Finding(self.name, time_s, None, sensor.text)]
        result, features = judge_measurement(measurement, self._past, config.fault_orders, self._method)
        if result.rms is None:
            return [sensor, Finding(self.name, time_s, None, result.reason)]

        if measurement.capture.bridged >= _HOLES_OF_A_COMB and result.faulty and result.element is None:
            return [
                sensor,
                Finding(self.name, time_s, None, "samples are lost so often that they may pass for impacts"),
            ]

        rpm = (result.rpm or 0.0) * measurement.clock_ratio
        indicators = {"rpm": rpm, "rms": result.rms, "kurtosis": result.kurtosis or 0.0}
        result = replace(result, rpm=rpm)
        healthy = self._baseline.bin_for(result.rpm, measurement.power) if self._baseline else None
        if healthy:
            result = healthy.rejudge(result, config.warning_growth) if result.combs else result
            indicators["rms_growth"] = indicators["rms"] / max(healthy.rms.typical, 1e-30)
        if not result.faulty and indicators["rms"] < self._least_rms(healthy, rpm):
            return self._too_quiet(sensor, indicators["rms"])
        if not result.faulty and measurement.doubt:
            return [sensor, Finding(self.name, time_s, None, measurement.doubt)]
        self._level.add(rpm, indicators["rms"], result.faulty)
        growth = self._growth(measurement, features, result, has_baseline=healthy is not None)
        if result.verdict == "inconclusive":  # No verdict yet, but one is on its way: that is not blindness.
            return [sensor, Finding(self.name, time_s, None, result.reason, idle=True)]
        finding = Finding(self.name, time_s, None, "", indicators=indicators, capture=measurement.capture)
        return [sensor, graded_with_growth(finding, WatchedDiagnosis(**vars(result), growth=growth), config)]

    def _growth(
        self, measurement: Measurement, features: Features | None, result: Diagnosis, has_baseline: bool
    ) -> Growth:
        if not self.config.learn_days or measurement.doubt:
            return Growth()
        growth = self._past.assess(measurement, features or self._past.measure(measurement), well=not result.faulty)
        # A baseline has the last word on the combs. The shaft's or the mains' impacts may fall on an element's lines.
        overruled = has_baseline and not (self.part and self.part.has(LEARNED_FILE))
        return replace(growth, lines={}) if (overruled or result.harmless) and not result.faulty else growth

    def _least_rms(self, healthy: BaselineBin | None, rpm: float) -> float:
        if healthy:
            return QUIET_AFTER_HEALTHY * healthy.rms.typical
        return self._level.least_rms(rpm, stated_speed=self.config.rpm is not None)

    def _too_quiet(self, sensor: Finding, rms: float) -> list[Finding]:
        """With a stated speed, the likely cause is a standstill. With a measured one, it is the sensor."""
        reason = f"RMS {rms:.3g} is far below that of the running machine"
        if self.config.rpm is not None:
            self._running = False
            return [Finding(self.name, sensor.time_s, None, f"the shaft seems stopped: {reason}", idle=True)]
        self._sensor_works = False
        sensor = replace(sensor, level="warning", fault="silent", text=f"sensor fault, verdicts suspended: {reason}")
        return [sensor, Finding(self.name, sensor.time_s, None, sensor.text)]
