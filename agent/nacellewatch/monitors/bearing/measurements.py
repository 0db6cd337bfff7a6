"""Captures with the speed and power that go with them, which may come later and from another source."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.rotation import pulse_times, speed_from_pulses
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.captures import CaptureCutter
from nacellewatch.monitors.companions import Companion, CompanionQueue

_PATIENCE_S = 15.0  # How far another source may lag behind the vibration, or run ahead of it.
_SPEED_POINTS = 2048
_MAX_UNCUT_BLOCKS = 10_000
_POWER_MAX_AGE_S = 600.0  # SCADA may give no more than 10-minute means.


@dataclass(frozen=True, eq=False)
class Measurement:
    capture: Block
    rpm: float | Signal
    power: float | None
    refusal: str | None
    """Why the speed rules this capture out."""

    @property
    def samples(self) -> Signal:
        return self.capture.samples[0]

    @property
    def rate_hz(self) -> float:
        assert self.capture.rate_hz is not None
        return self.capture.rate_hz


class MeasurementCutter:
    def __init__(self, config: BearingConfig) -> None:
        self._config = config
        self._cutter = CaptureCutter(
            config.signal, config.capture_s, config.every_s, config.downsample_to_hz, snapshots=True
        )
        keep_s = config.capture_s + _PATIENCE_S
        speed, power = config.speed_signal or config.tacho_signal, config.power_signal
        self._speed = Companion(speed, keep_s, config.speed_max_age_s) if speed else None
        self._power = Companion(power, keep_s, _POWER_MAX_AGE_S) if power else None
        self._queue = CompanionQueue((self._speed, self._power), _PATIENCE_S)
        # While a capture waits for its speed, cutting pauses too: when the next one is due depends on that speed.
        self._cutting: Iterator[Block] = iter(())
        self._uncut: deque[Block] = deque()

    def feed(self, block: Block) -> Iterator[Measurement]:
        self._queue.feed(block)
        if self._config.signal in block.names:
            self._uncut.append(block)
        return self._drain(patient=True)

    def finish(self) -> Iterator[Measurement]:
        yield from self._drain(patient=False)
        yield from map(self._measure, self._cutter.finish())

    def _drain(self, patient: bool) -> Iterator[Measurement]:
        while self._queue or self._cut_next():
            now_s = self._uncut[-1].start_s if self._uncut else None
            ready = (
                self._queue.ready(now_s) if patient and len(self._uncut) <= _MAX_UNCUT_BLOCKS else self._queue.flush()
            )
            if (capture := next(ready, None)) is None:
                return
            measurement = self._measure(capture)
            if measurement.refusal:
                self._cutter.retry()
            yield measurement

    def _cut_next(self) -> bool:
        """Queue the next capture, if there is one."""
        while (capture := next(self._cutting, None)) is None:
            if not self._uncut:
                return False
            self._cutting = self._cutter.feed(self._uncut.popleft())
        self._queue.put(capture)
        return True

    def _measure(self, capture: Block) -> Measurement:
        rpm, power = self._rpm(capture), None
        if self._power:
            power = float(self._power.at(np.linspace(capture.start_s, capture.last_s, 16)).mean())
        return Measurement(capture, rpm, power, self._refusal(rpm))

    def _rpm(self, capture: Block) -> float | Signal:
        config = self._config
        if self._speed is None:
            return float(config.rpm or 0) * config.speed_ratio
        at_s = np.linspace(capture.start_s, capture.last_s, _SPEED_POINTS)
        if config.speed_signal:
            rpm = self._speed.at(at_s)
        else:
            times_s, tacho = self._speed.between(capture.start_s, capture.last_s)
            if len(tacho) < 2:
                return np.nan
            rpm = speed_from_pulses(pulse_times(tacho, times_s), at_s, config.pulses_per_turn, times_s[1] - times_s[0])
        rpm *= config.speed_ratio
        return rpm

    def _refusal(self, rpm: float | Signal) -> str | None:
        config, low, high = self._config, float(np.min(rpm)), float(np.max(rpm))
        if not np.isfinite(low + high):
            return f"no usable speed from {config.speed_signal or config.tacho_signal}"
        if high < 0:
            low, high = -high, -low
        if config.min_rpm <= low and high <= config.max_rpm:
            return None
        if max(high, -low) < 1:
            return "the shaft is stopped"
        return f"the speed, {low:.4g} to {high:.4g} rpm, is outside {config.min_rpm:g} to {config.max_rpm:g} rpm"
