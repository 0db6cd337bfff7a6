"""Captures with the speed and power that go with them, which may come later and from another source."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.rhythm import has_regular_impacts
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.captures import CaptureCutter
from nacellewatch.monitors.companions import Companion, CompanionQueue
from nacellewatch.monitors.joining import SignalJoiner
from nacellewatch.monitors.rotating import RotatingConfig
from nacellewatch.monitors.speed import FreezeDetector, signal_rpm, tacho_rpm

_PATIENCE_S = 15.0  # How far another source may lag behind the vibration, or run ahead of it.
_STOPPED_RPM = 1.0
_MAX_UNCUT_BLOCKS = 10_000
_POWER_MAX_AGE_S = 600.0  # SCADA may give no more than 10-minute means.


@dataclass(frozen=True, eq=False)
class Measurement:
    capture: Block
    rpm: float | Signal
    """By the capture's own `rate_hz`: a device that samples too slowly makes the shaft look faster.

    NaN if the config gives no speed.
    """
    power: float | None
    refusal: str | None
    """Why the speed rules this capture out."""
    idle: bool = False
    """The refusal is that the shaft stands, or turns too slowly to be judged."""
    doubt: str | None = None
    """Why the speed may be wrong. A defect that is found counts, but finding none does not."""

    @property
    def clock_ratio(self) -> float:
        """The true speed over `rpm`."""
        return (self.capture.measured_hz or self.rate_hz) / self.rate_hz

    @property
    def samples(self) -> Signal:
        return self.capture.samples[0]

    @property
    def rate_hz(self) -> float:
        assert self.capture.rate_hz is not None
        return self.capture.rate_hz


class MeasurementCutter:
    def __init__(self, config: RotatingConfig, signals: str | Sequence[str], retries: bool = True) -> None:
        """With `retries`, a capture that the speed rules out is followed by the next at once, not on schedule."""
        signals = (signals,) if isinstance(signals, str) else signals
        self._config, self._signal, self._retries = config, signals[0], retries
        self._joiner = SignalJoiner(signals, _PATIENCE_S)
        self._cutter = CaptureCutter(signals, config.capture_s, config.every_s, config.downsample_to_hz, pieces=True)
        keep_s = config.capture_s + _PATIENCE_S
        speed, power = config.speed_signal or config.tacho_signal, config.power_signal
        self._speed = Companion(speed, keep_s, config.speed_max_age_s) if speed else None
        self._power = Companion(power, keep_s, _POWER_MAX_AGE_S) if power else None
        self._freeze = FreezeDetector(config.speed_signal) if config.speed_signal else None
        self._queue = CompanionQueue((self._speed, self._power), _PATIENCE_S)
        # While a capture waits for its speed, cutting pauses too: when the next one is due depends on that speed.
        self._cutting: Iterator[Block] = iter(())
        self._uncut: deque[Block] = deque()

    def feed(self, block: Block) -> Iterator[Measurement]:
        self._uncut += self._joiner.feed(block)
        self._queue.feed(block, min([self._cutter.open_since_s, *(uncut.start_s for uncut in islice(self._uncut, 1))]))
        if self._freeze:
            self._freeze.feed(block)
        waiting = self._signal in block.names or self._joiner or self._queue or self._uncut
        if not waiting and self._cutter.has_paused(block.start_s - _PATIENCE_S):
            return self.finish()
        return self._drain(patient=True)

    def retry(self) -> None:
        """The measurement just yielded was of no use: take the next one now."""
        self._cutter.retry()

    def finish(self) -> Iterator[Measurement]:
        self._uncut += self._joiner.flush()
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
            if measurement.refusal and self._retries:
                self.retry()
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
        config, power = self._config, None
        if self._power:
            power = float(self._power.at(np.linspace(capture.start_s, capture.last_s, 16)).mean())
        if self._speed is None and config.rpm is None:
            return Measurement(capture, np.nan, power, None)
        if self._speed is None:
            rpm: float | Signal = float(config.rpm or 0)
        elif config.speed_signal:
            rpm = signal_rpm(self._speed, capture)
        else:
            rpm = tacho_rpm(self._speed, capture, config.pulses_per_turn)
        rpm = rpm * config.speed_ratio
        frozen = self._freeze is not None and self._freeze.frozen and np.ptp(rpm) == 0
        doubt = f"{config.speed_signal} seems frozen at {np.max(rpm) / config.speed_ratio:.5g}" if frozen else None
        measurement = Measurement(capture, rpm, power, *self._refusal(capture, rpm, doubt), doubt)
        return replace(measurement, rpm=rpm / measurement.clock_ratio) if capture.measured_hz else measurement

    def _refusal(self, capture: Block, rpm: float | Signal, doubt: str | None) -> tuple[str | None, bool]:
        """Why the speed rules the capture out, and whether that is because the machine idles."""
        config, low, high = self._config, float(np.min(rpm)), float(np.max(rpm))
        signal = config.speed_signal or config.tacho_signal
        if not np.isfinite(low + high):
            return f"no usable speed from {signal}", False
        if high < 0:
            low, high = -high, -low
        if config.min_rpm <= low and high <= config.max_rpm:
            return None, False
        outside = f"the speed, {low:.4g} to {high:.4g} rpm, is outside {config.min_rpm:g} to {config.max_rpm:g} rpm"
        stopped = max(high, -low) < min(_STOPPED_RPM, config.min_rpm)
        # A register that is stuck at 0 and a tacho that has come loose both read like a standstill.
        if (stopped or doubt) and has_regular_impacts(capture.samples[0], capture.rate_hz or 1):
            return f"{signal} says {high:.4g} rpm, but there are regular impacts as from a running machine", False
        return "the shaft is stopped" if stopped else outside, high <= config.max_rpm
