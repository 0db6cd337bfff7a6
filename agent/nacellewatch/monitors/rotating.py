"""The keys of a monitor that takes captures of a turning shaft: speed, schedule, learning and broadband limits."""

from typing import Literal, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name, Table
from nacellewatch.config.monitor import MonitorConfig, Schedule


class BroadbandLimit(Table):
    """Limits on the RMS within a band: m/s² for acceleration, mm/s for velocity."""

    quantity: Literal["acceleration", "velocity"]
    band_hz: tuple[float, float]
    warning: float = Field(gt=0)
    alarm: float = Field(gt=0)
    average_s: float | None = Field(None, ge=1, le=3600)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not 0.01 <= self.band_hz[0] < self.band_hz[1]:
            raise ValueError(f"band_hz = {list(self.band_hz)}: should be [low, high], from 0.01 Hz")
        if self.warning > self.alarm:
            raise ValueError(f"warning = {self.warning:g} should not exceed alarm = {self.alarm:g}")
        return self

    @property
    def name(self) -> str:
        return f"{self.quantity}_{self.band_hz[0]:g}-{self.band_hz[1]:g}hz"

    @property
    def window_s(self) -> float:
        return self.average_s or (600 if self.band_hz[0] < 1 else 60)


_SWAY = ("acceleration", (0.1, 10), 0.3, 0.5)
# The B/C and C/D zone boundaries as two public implementations of VDI 3834-1 give them.
_GUIDE_VALUES = {
    "nacelle": (_SWAY, ("velocity", (0.1, 10), 60, 100)),
    "rotor_bearing": (_SWAY, ("velocity", (10, 1000), 2.0, 3.2)),
    "gearbox": (_SWAY, ("acceleration", (10, 2000), 7.5, 12), ("velocity", (10, 1000), 3.5, 5.6)),
    "generator": (("acceleration", (10, 5000), 10, 16), ("velocity", (10, 1000), 6, 10)),
}


class RotatingConfig(MonitorConfig):
    rpm: float | None = Field(None, gt=0, le=100_000)
    speed_signal: Name | None = None
    """In rpm. It may come slower than the vibration, and from another source."""
    tacho_signal: Name | None = None
    pulses_per_turn: float = Field(1, gt=0)
    speed_ratio: float = Field(1, gt=0)
    """Turns of this bearing for one turn of the shaft whose speed is measured."""
    speed_max_age_s: float = Field(5, gt=0, le=3600)
    min_rpm: float = Field(1, gt=0)
    max_rpm: float = Field(100_000, gt=0)

    capture_s: float = Field(5, ge=0.05, le=600)
    every_s: float = Field(600, ge=0)
    downsample_to_hz: float | None = Field(None, ge=10)

    power_signal: Name | None = None
    """What is normal is then learned by power as well as by speed."""
    learn_days: float = Field(14, ge=0, le=3650)
    """By the data's clock. 0 turns learning off."""
    warning_growth: float = Field(2.0, gt=1)
    alarm_growth: float = Field(3.0, gt=1)

    component: Literal["nacelle", "tower", "rotor_bearing", "gearbox", "generator"] | None = None
    broadband: tuple[BroadbandLimit, ...] | None = Field(None, max_length=8)
    unit: Literal["g", "m/s2"] | None = None
    """For broadband limits, where the source or file does not state it."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(speed is not None for speed in (self.rpm, self.speed_signal, self.tacho_signal)) > 1:
            raise ValueError("give exactly one of rpm, speed_signal, tacho_signal")
        if 0 < self.every_s < self.capture_s:
            raise ValueError(f"every_s = {self.every_s:g}: should be 0 (gapless) or at least capture_s")
        if self.min_rpm >= self.max_rpm:
            raise ValueError(f"min_rpm = {self.min_rpm:g}: should be less than max_rpm = {self.max_rpm:g}")
        if self.warning_growth > self.alarm_growth:
            raise ValueError(f"warning_growth = {self.warning_growth:g}: should not exceed alarm_growth")
        return self

    @property
    def companion_signals(self) -> tuple[str, ...]:
        """The speed and the power, as far as they are measured."""
        return tuple(filter(None, (self.speed_signal, self.tacho_signal, self.power_signal)))

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.capture_s, self.every_s)

    @property
    def stated_unit(self) -> str | None:
        return self.unit

    @property
    def broadband_limits(self) -> tuple[BroadbandLimit, ...]:
        if self.broadband is not None or self.component is None:
            return self.broadband or ()
        rows = _GUIDE_VALUES["nacelle" if self.component == "tower" else self.component]
        keys = ("quantity", "band_hz", "warning", "alarm")
        return tuple(BroadbandLimit.model_validate(dict(zip(keys, row, strict=True))) for row in rows)
