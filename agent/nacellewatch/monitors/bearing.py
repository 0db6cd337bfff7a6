"""The `bearing` monitor: captures of a turning bearing's vibration, judged one by one."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from nacellewatch.blocks import Block
from nacellewatch.config.bearing import BearingConfig
from nacellewatch.dsp.rotation import pulse_times, speed_from_pulses
from nacellewatch.dsp.types import Signal
from nacellewatch.findings import Finding
from nacellewatch.judge import judge
from nacellewatch.methods import make_method
from nacellewatch.monitors.base import Monitor
from nacellewatch.monitors.captures import CaptureCutter
from nacellewatch.monitors.sensor_check import check_sensor
from nacellewatch.monitors.track import Track

if TYPE_CHECKING:
    from nacellewatch.bundle import Part


class BearingMonitor(Monitor):
    Config = BearingConfig
    config: BearingConfig

    def __init__(self, name: str, config: BearingConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        self._method = make_method(config.method, config.method_options, part)
        self._cutter = CaptureCutter(config.signal, config.capture_s, config.every_s, config.downsample_to_hz)
        speed = config.speed_signal or config.tacho_signal
        self._speed = Track(speed, config.capture_s + 10, config.speed_max_age_s) if speed else None
        self._waiting: deque[Block] = deque()

    def feed(self, block: Block) -> list[Finding]:
        if self._speed:
            self._speed.feed(block)
        if self.config.signal in block.names:
            self._waiting.extend(self._cutter.feed(block))
        findings = []
        while self._waiting and (
            not self._speed or self._speed.reaches(self._waiting[0].last_s) or len(self._waiting) > 2
        ):
            findings += self._judge(self._waiting.popleft())
        return findings

    def _rpm(self, capture: Block) -> float | Signal:
        if self._speed is None:
            return float(self.config.rpm or 0)
        if self.config.speed_signal:
            return self._speed.at(capture.times())
        times_s, tacho = self._speed.between(capture.start_s, capture.last_s)
        return speed_from_pulses(pulse_times(tacho, times_s), capture.times(), self.config.pulses_per_turn)

    def _judge(self, capture: Block) -> list[Finding]:
        rpm, time_s = self._rpm(capture), capture.last_s
        sensor = check_sensor(self.name, self.config, capture.samples[0], time_s, bool(np.min(rpm) > 0))
        result = judge(capture.samples[0], capture.rate_hz or 0, rpm, self.config.fault_orders, self._method)
        if result.verdict == "inconclusive":
            return [sensor, Finding(self.name, time_s, None, result.reason)]
        finding = Finding(
            self.name,
            time_s,
            "alarm" if result.faulty else "ok",
            result.reason,
            result.verdict if result.faulty else None,
            figures={"severity": result.severity, "rpm": result.rpm},
            indicators={"severity": result.severity, "rms": result.rms or 0},
            capture=capture,
            evidence=result,
        )
        return [sensor, finding]
