from typing import Self

from pydantic import model_validator

from nacellewatch.config.base import Name
from nacellewatch.config.monitor import WaveformMonitorConfig
from nacellewatch.monitors.rotating import RotatingConfig


class BearingConfig(RotatingConfig, WaveformMonitorConfig):
    shaft: Name | None = None
    """Monitors on one shaft hear each other's defects. Default: all with the same orders and speed."""

    @model_validator(mode="after")
    def _has_speed(self) -> Self:
        if (self.rpm, self.speed_signal, self.tacho_signal) == (None, None, None):
            raise ValueError("give exactly one of rpm, speed_signal, tacho_signal")
        return self

    @property
    def all_signals(self) -> tuple[str, ...]:
        return (self.signal, *self.companion_signals)

    @property
    def alarm_keys(self) -> tuple[str, ...]:
        return (*self.all_signals, *(limit.name for limit in self.broadband_limits))
