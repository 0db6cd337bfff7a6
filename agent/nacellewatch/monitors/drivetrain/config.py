from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name
from nacellewatch.config.monitor import WaveformKeys
from nacellewatch.core.errors import choices
from nacellewatch.core.findings import BLIND
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain, make_drivetrain
from nacellewatch.monitors.drivetrain.tables import BearingTable, StageTable
from nacellewatch.monitors.rotating import RotatingConfig

_MAX_RANGE = 20  # Of max_rpm over min_rpm, for a search. A variable-speed turbine has 2 to 3.
_ROTOR_RPM = (10.0, 20.0)  # Assumed for the slow captures where the config gives no speeds.
_SLOW_TURNS = 12  # AWEA RP 811 asks for 10 to 15 turns of the slowest shaft.
_LONGEST_SLOW_S = 180.0
_SLOW_EVERY_S = 600.0
_SLOW_SAMPLES_A_MESH = 5  # Of the fastest: its second harmonic then gets through the decimator.
_LEAST_SLOW_HZ = 2000.0


class DrivetrainConfig(RotatingConfig, WaveformKeys):
    signals: tuple[Name, ...] = Field(min_length=1, max_length=16)
    speed_shaft: Name | None = None
    """The shaft that the speed keys refer to. Default: the last stage's output."""
    stages: dict[Name, StageTable] = Field(default_factory=dict, max_length=8)
    bearings: dict[Name, BearingTable] = Field(default_factory=dict, max_length=64)
    capture_s: float = Field(20, ge=0.05, le=600)
    slow_capture_s: float | None = Field(None, ge=0, le=600)
    """Of the captures for parts that turn too slowly for `capture_s`. Default: 12 turns of the rotor; 0 for none."""
    slow_rate_hz: float | None = Field(None, ge=10)

    @model_validator(mode="after")
    def _describes_a_drivetrain(self) -> Self:
        if not self.stages and not self.bearings:
            raise ValueError("give its stages, its bearings, or both")
        if twice := [signal for signal in self.all_signals if self.all_signals.count(signal) > 1]:
            raise ValueError(f"the signal {twice[0]!r} is named twice")
        for name, bearing in self.bearings.items():
            if bearing.near not in (None, *self.signals):
                known = choices(bearing.near or "", self.signals, "signals")
                raise ValueError(f"bearings.{name}: near names the unknown sensor {bearing.near!r}; {known}")
        if BLIND in self.train.components:
            raise ValueError(f"{BLIND!r} names the alarm of a monitor that cannot judge; give the part another name")
        if not (self.rpm or self.speed_signal or self.tacho_signal):
            if not self.stages:
                raise ValueError(
                    "a direct drive has no meshes to tell its speed; give rpm, speed_signal or tacho_signal"
                )
            if self.speed_range is None:
                raise ValueError(
                    "give rpm, speed_signal or tacho_signal; or, to find the speed from the meshes, "
                    f"min_rpm and a max_rpm of at most {_MAX_RANGE} times that"
                )
        return self

    @cached_property
    def train(self) -> Drivetrain:
        return make_drivetrain(self.stages, self.bearings, self.speed_shaft)

    @property
    def fault_orders(self) -> dict[str, float]:
        """For tuning a method: the fastest impacts, as if they came from one bearing on the speed shaft."""
        return {"outer": max([*self.train.shafts.values(), *(defect.order for defect in self.train.defects)])}

    @property
    def speed_range(self) -> tuple[float, float] | None:
        """`min_rpm` and `max_rpm`, if they are narrow enough to search."""
        return (self.min_rpm, self.max_rpm) if self.max_rpm <= _MAX_RANGE * self.min_rpm else None

    @property
    def known_rpm(self) -> tuple[float, float] | None:
        """The least and the greatest speed at which it will judge, if the config tells."""
        return self.speed_range or ((self.rpm * self.speed_ratio,) * 2 if self.rpm else None)

    @property
    def slow(self) -> "DrivetrainConfig | None":
        """The same with the schedule and the rate of the slow captures, if it takes any."""
        rotor = self.train.shafts[self.train.rotor]
        low_rpm, high_rpm = self.known_rpm or (rpm / rotor for rpm in _ROTOR_RPM)
        seconds = self.slow_capture_s
        if seconds is None:
            seconds = min(round(_SLOW_TURNS * 60 / (low_rpm * rotor)), _LONGEST_SLOW_S)
        if seconds <= self.capture_s:
            return None
        meshes_hz = (_SLOW_SAMPLES_A_MESH * mesh.order * high_rpm / 60 for mesh in self.train.meshes)
        rate_hz = self.slow_rate_hz or max([_LEAST_SLOW_HZ, *meshes_hz])
        every_s = max(self.every_s, _SLOW_EVERY_S)
        return self.model_copy(update={"capture_s": seconds, "every_s": every_s, "downsample_to_hz": rate_hz})

    @property
    def all_signals(self) -> tuple[str, ...]:
        return (*self.signals, *self.companion_signals)

    @property
    def recorded_companions(self) -> tuple[str, ...]:
        return self.companion_signals

    @property
    def alarm_keys(self) -> tuple[str, ...]:
        levels = (f"{signal}.{limit.name}" for signal in self.signals for limit in self.broadband_limits)
        return (*self.all_signals, *self.train.components, *levels)
