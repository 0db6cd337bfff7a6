from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.methods import make_method
from nacellewatch.monitors.base import Monitor, State
from nacellewatch.monitors.bearing.baseline import Baseline, Bin
from nacellewatch.monitors.bearing.broadband import Broadband
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.grading import graded
from nacellewatch.monitors.bearing.judge import judge
from nacellewatch.monitors.bearing.measurements import Take, Takes
from nacellewatch.monitors.sensor_check import check_sensor

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

# No running machine is this much quieter than it was. A repair alone can lower the RMS some tens of times.
_QUIET_AFTER_HEALTHY = 0.1
_QUIET_AFTER_FAULTY = 0.02


class BearingMonitor(Monitor):
    Config = BearingConfig
    config: BearingConfig

    def __init__(self, name: str, config: BearingConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        self._method = make_method(config.method, config.method_options, part)
        self._baseline = Baseline.of(part, config)
        self._takes = Takes(config)
        self._broadband = [Broadband(name, config, limit) for limit in config.broadband_limits]
        self._running = self._sensor_works = True
        self._healthy_rms = self._faulty_rms = 0.0

    def feed(self, block: Block) -> list[Finding]:
        if self.part:
            self.part.check(block)
        levels = []
        if self.config.signal in block.names:
            levels = [finding for band in self._broadband for finding in band.feed(block)]
        return self._findings(self._takes.feed(block), sorted(levels, key=lambda finding: finding.time_s))

    def finish(self) -> list[Finding]:
        return self._findings(self._takes.finish(), [])

    def state(self) -> State:
        return {"version": 1, "healthy_rms": self._healthy_rms, "faulty_rms": self._faulty_rms}

    def restore(self, state: State) -> None:
        self._healthy_rms, self._faulty_rms = float(state["healthy_rms"]), float(state["faulty_rms"])

    def reset_baseline(self) -> None:
        self._healthy_rms = self._faulty_rms = 0.0

    def _findings(self, takes: Iterable[Take], levels: list[Finding]) -> list[Finding]:
        findings = []
        for take in takes:
            while levels and levels[0].time_s < take.capture.last_s - 1e-3:
                findings.append(self._vetted(levels.pop(0)))
            findings += self._judge(take)
        return findings + [self._vetted(level) for level in levels]

    def _vetted(self, level: Finding) -> Finding:
        """A broadband level says nothing if the sensor has failed, and clears nothing while the machine stands."""
        if not self._sensor_works:
            return replace(level, level=None, fault=None)
        return level if self._running else replace(level, holds="alarm")

    def _judge(self, take: Take) -> list[Finding]:
        config, time_s = self.config, take.capture.last_s
        self._running = not take.refusal
        if take.refusal:
            return [Finding(self.name, time_s, None, take.refusal)]
        sensor = check_sensor(self.name, config, take.samples, time_s, moving=True)
        self._sensor_works = sensor.level == "ok"
        if not self._sensor_works:
            return [sensor, Finding(self.name, time_s, None, sensor.text)]
        result = judge(take.samples, take.rate_hz, take.rpm, config.fault_orders, self._method)
        if result.rms is None:
            return [sensor, Finding(self.name, time_s, None, result.reason)]

        indicators = {"rpm": result.rpm or 0.0, "rms": result.rms, "kurtosis": result.kurtosis or 0.0}
        healthy = self._baseline.bin_for(result.rpm, take.power) if self._baseline else None
        if healthy:
            result = healthy.weigh(result, config.warning_growth)
            indicators["rms_growth"] = indicators["rms"] / max(healthy.rms.typical, 1e-30)
        if not result.faulty and indicators["rms"] < self._least_rms(healthy):
            return self._too_quiet(sensor, indicators["rms"])
        self._remember(result, indicators["rms"])
        finding = Finding(self.name, time_s, None, "", indicators=indicators, capture=take.capture)
        return [sensor, graded(finding, result, config)]

    def _least_rms(self, healthy: Bin | None) -> float:
        if healthy:
            return _QUIET_AFTER_HEALTHY * healthy.rms.typical
        if self.config.rpm is None:  # At another speed the level may well be far lower.
            return 0.0
        return _QUIET_AFTER_HEALTHY * self._healthy_rms or _QUIET_AFTER_FAULTY * self._faulty_rms

    def _too_quiet(self, sensor: Finding, rms: float) -> list[Finding]:
        """With a stated speed, the likely cause is a standstill. With a measured one, it is the sensor."""
        reason = f"RMS {rms:.3g} is far below that of the running machine"
        if self.config.rpm is not None:
            self._running = False
            return [Finding(self.name, sensor.time_s, None, f"the shaft seems stopped: {reason}")]
        self._sensor_works = False
        sensor = replace(sensor, level="warning", fault="silent", text=f"sensor fault, verdicts suspended: {reason}")
        return [sensor, Finding(self.name, sensor.time_s, None, sensor.text)]

    def _remember(self, result: Diagnosis, rms: float) -> None:
        """Only large changes are kept, so that the state is seldom written to flash."""
        if result.faulty:
            if not self._faulty_rms / 2 < rms < 2 * self._faulty_rms:
                self._faulty_rms = rms
        elif not self._healthy_rms / 4 < rms < 2 * self._healthy_rms:
            self._healthy_rms = rms
