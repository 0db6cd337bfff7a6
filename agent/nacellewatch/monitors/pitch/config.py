from typing import Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name
from nacellewatch.config.monitor import WaveformMonitorConfig

_FAST_STREAM_HZ = 30_000


class PitchConfig(WaveformMonitorConfig):
    angle_signal: Name | None = None
    """In degrees. It may come slower than the waveform, and from another source."""
    gear_ratio: float = Field(1, gt=0, le=100_000)
    """Degrees of the encoder for one degree of the bearing."""
    angle_max_age_s: float = Field(1, gt=0, le=10)
    rpm: float | None = Field(None, ge=0.01, le=100)
    """With no angle: the bearing's speed during a stroke."""

    memory_deg: float | None = Field(None, ge=100, le=100_000)
    """The travel that a verdict rests on. Default: 100 impacts of a race defect."""
    method_every_s: float | None = Field(None, ge=0)
    """The method filters about 4 s of motion this often, and 0 means all of it."""
    hit_threshold: float | None = Field(None, gt=0)
    """For counts and hits, in the signal's unit. Default: five times the RMS."""
    hit_gap_s: float = Field(0.001, gt=0, le=1)
    learn_days: float = Field(14, ge=0, le=3650)
    """How long the emission's normal range is learned, by the data's clock. 0 turns learning off."""
    # Multiples of a comb's depth in the baseline, and of the learned emission's amplitude. The defaults are round
    # figures, not fitted to real records.
    warning_growth: float = Field(2.0, gt=1)
    alarm_growth: float = Field(4.0, gt=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.angle_signal is None) == (self.rpm is None):
            raise ValueError("give either angle_signal or, if the angle is not measured, the rpm of a stroke")
        if self.angle_signal == self.signal:
            raise ValueError("angle_signal should not be the same as signal")
        if self.warning_growth > self.alarm_growth:
            raise ValueError(f"warning_growth = {self.warning_growth:g}: should not exceed alarm_growth")
        if self.fault_orders.keys() == {"cage"}:
            raise ValueError("a bearing that swings needs the order of inner, outer or ball")
        return self

    @property
    def all_signals(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.signal, self.angle_signal)))

    def method_period_s(self, rate_hz: float) -> float:
        """Seconds between two segments that the method filters, for a waveform at `rate_hz`; 0 means every segment.

        By default, a gateway is not asked to filter all of an acoustic-emission stream.
        """
        if self.method_every_s is not None:
            return self.method_every_s
        return 600.0 if rate_hz > _FAST_STREAM_HZ else 0.0
