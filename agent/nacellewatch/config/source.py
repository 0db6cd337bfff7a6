"""The keys that drivers share."""

from collections.abc import Mapping, Sized
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from nacellewatch.config.base import Name, Table

MAX_RATE_HZ = 2_000_000
MAX_CHANNELS = 256

T = TypeVar("T")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


OneOrEach = Annotated[tuple[T, ...], BeforeValidator(_as_list), Field(min_length=1)]
"""One value for all channels, or a list with one each. `SourceConfig.each` spreads it."""

TcpPort = Annotated[int, Field(ge=1, le=65535)]
Sensitivity = Annotated[float, Field(ge=0, le=1e6)]


class SourceConfig(Table):
    """The keys that every driver has. A driver's own model adds the rest."""

    driver: str
    channels: tuple[Name, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    rate_hz: float = Field(gt=0, le=MAX_RATE_HZ)
    unit: OneOrEach[Name] | None = None
    low_cut_hz: float = Field(0, ge=0, le=1000)
    """Where an AC-coupled input or its sensor is 3 dB down."""

    @model_validator(mode="after")
    def _one_unit_and_name_each(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError(f"channels = {list(self.channels)}: each name may stand only once")
        if self.unit is not None:
            self.require_one_each("unit", self.each(self.unit))
        return self

    @property
    def units(self) -> tuple[str | None, ...]:
        return self.native_units if self.unit is None else self.each(self.unit)

    @property
    def native_units(self) -> tuple[str | None, ...]:
        """What the device gives, where the driver knows."""
        return (None,) * len(self.channels)

    def each(self, values: tuple[T, ...]) -> tuple[T, ...]:
        return values * len(self.channels) if len(values) == 1 else values

    def require_one_each(self, key: str, values: Sized) -> None:
        if len(values) != len(self.channels):
            raise ValueError(f"{key} has {len(values)} entries for {len(self.channels)} channels")

    def require_inputs(self, inputs: tuple[object, ...]) -> None:
        self.require_one_each("inputs", inputs)
        if len(set(inputs)) < len(inputs):
            raise ValueError(f"inputs = {list(inputs)}: each may stand only once")


def channels_from(key: str, data: Any) -> Any:
    """For a driver with a table of settings by channel name: the names need not be written twice."""
    if not isinstance(data, Mapping):
        return data
    if not isinstance(data.get(key), Mapping) or not data[key]:
        raise ValueError(f"{key} should be a table with an entry for each channel")
    names = list(data[key])
    if sorted(map(str, _as_list(data.get("channels", names)))) != sorted(names):
        raise ValueError(f"channels should be left out, or name just the entries of {key}: {', '.join(names)}")
    return {"channels": names, **data}
