"""The keys that monitors share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from nacellewatch.config.alarms import AlarmConfig
from nacellewatch.config.base import Name, Table, validate
from nacellewatch.config.events import EventLog
from nacellewatch.core.registry import METHODS
from nacellewatch.dsp import kinematics

_ABBREVIATIONS = {"bpfi": "inner", "bpfo": "outer", "bsf": "ball", "ftf": "cage"}
ELEMENT_OF = _ABBREVIATIONS | {element: element for element in _ABBREVIATIONS.values()}
"""By each name that an order may have, in lower case."""


class Schedule(NamedTuple):
    """A capture of `capture_s` is taken once in `every_s`; back to back if that is 0."""

    capture_s: float
    every_s: float

    @property
    def period_s(self) -> float:
        return self.every_s or self.capture_s


class MonitorConfig(Table):
    kind: str
    alarms: AlarmConfig | None = None
    """Keys set here replace those of the turbine's `[alarms]`."""

    @property
    def all_signals(self) -> tuple[str, ...]:
        """Every signal that the monitor needs. Its calibration and its stored state are tied to these."""
        return ()

    @property
    def optional_signals(self) -> tuple[str, ...]:
        """Signals that it reads too, but that logs may lack."""
        return ()

    @property
    def read_signals(self) -> tuple[str, ...]:
        return (*self.all_signals, *self.optional_signals)

    @property
    def alarm_keys(self) -> tuple[str, ...]:
        """Every `key` that a finding may have. A standing alarm whose key leaves this list is cleared."""
        return self.all_signals

    @property
    def schedule(self) -> Schedule | None:
        """None for a monitor that judges its stream as it comes."""
        return None

    @property
    def recorded_companions(self) -> tuple[str, ...]:
        """The signals that the recorder keeps beside a finding's capture, so that it can be judged again."""
        return ()

    @property
    def stated_unit(self) -> str | None:
        """The first signal's unit, for a source or file that does not give it."""
        return None

    @property
    def option_tables(self) -> dict[str, Table]:
        """Tables that are held as plain dicts, by key, each checked against the model that it is meant for."""
        return {}

    def event_log(self, path: Path) -> EventLog | None:
        """How to read the event log at `path`; None for a monitor that takes no events."""
        return None


class Orders(Table):
    """Events a turn of the bearing.

    `inner` is BPFI, `outer` BPFO, `ball` BSF and `cage` FTF, each over the shaft's frequency; either name will do,
    in any case. A ball's defect strikes at twice BSF.
    """

    inner: float | None = Field(None, ge=0.01, le=1000)
    outer: float | None = Field(None, ge=0.01, le=1000)
    ball: float | None = Field(None, ge=0.01, le=1000)
    cage: float | None = Field(None, ge=0.01, le=1000)

    @model_validator(mode="before")
    @classmethod
    def _by_element(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        keys: dict[Any, Any] = {}
        for key in data:
            element = ELEMENT_OF.get(str(key).lower(), key)
            if keys.setdefault(element, key) != key:
                raise ValueError(f"{keys[element]} and {key} are the same order; give one of them")
        return {element: data[key] for element, key in keys.items()}

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("give at least one of inner, outer, ball, cage")
        return self


class Geometry(Table):
    elements: int = Field(ge=3, le=1000)
    element_mm: float = Field(gt=0)
    pitch_mm: float = Field(gt=0)
    contact_deg: float = Field(0, ge=0, le=90)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.element_mm >= self.pitch_mm:
            raise ValueError(f"element_mm = {self.element_mm:g} should be less than pitch_mm = {self.pitch_mm:g}")
        return self


class Kinematics(Table):
    """A bearing, by its orders or its geometry."""

    orders: Orders | None = None
    geometry: Geometry | None = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if (self.orders is None) == (self.geometry is None):
            raise ValueError("give either orders or geometry")
        return self

    @property
    def fault_orders(self) -> dict[str, float]:
        if self.geometry is not None:
            return kinematics.fault_orders(**self.geometry.model_dump())
        assert self.orders is not None
        return self.orders.model_dump(exclude_none=True)


class WaveformKeys(MonitorConfig):
    """How a monitor checks and enhances the waveforms of accelerometers or acoustic-emission sensors."""

    method: str = "auto"
    method_options: dict[str, Any] = Field(default_factory=dict)
    sensor_range: tuple[float, float] | None = None
    """What a working sensor can read, in the signal's unit."""
    sensor_min_rms: float | None = Field(None, gt=0)
    """Below this, on a turning bearing, the sensor is silent."""

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str) -> str:
        METHODS.load(method)
        return method

    @field_validator("sensor_range")
    @classmethod
    def _rising(cls, span: tuple[float, float] | None) -> tuple[float, float] | None:
        if span is not None and span[0] >= span[1]:
            raise ValueError("should be [lowest, highest]")
        return span

    @model_validator(mode="after")
    def _options_fit_method(self) -> Self:
        _ = self.option_tables
        return self

    @property
    def names_method(self) -> bool:
        """If not, a calibration may choose one."""
        return "method" in self.model_fields_set

    @property
    def option_tables(self) -> dict[str, Table]:
        return {"method_options": validate(METHODS.load(self.method).Config, self.method_options, "method_options")}


class WaveformMonitorConfig(WaveformKeys, Kinematics):
    """A monitor that judges a bearing from one such channel."""

    signal: Name

    @property
    def recorded_companions(self) -> tuple[str, ...]:
        return tuple(signal for signal in self.all_signals if signal != self.signal)
