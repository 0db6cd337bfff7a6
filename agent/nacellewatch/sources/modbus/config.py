from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import ConfigPath, Name, Table
from nacellewatch.config.source import SourceConfig, channels_from
from nacellewatch.sources.serial.config import Baud

DeviceId = Annotated[int, Field(ge=0, le=255)]

_REGISTERS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "float64": 4}


class Tag(Table):
    address: int = Field(ge=0, le=65535)
    """As on the wire: a manual's 40001 is holding register 0."""
    table: Literal["holding", "input"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "int16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1
    offset: float = 0
    missing: float | None = None
    """The raw value by which the device says that it has no reading."""
    unit: Name | None = None
    device_id: DeviceId | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end > 65536:
            raise ValueError(f"a {self.type} at address {self.address} runs past the last register")
        if self.scale == 0:
            raise ValueError("scale should not be 0")
        return self

    @property
    def end(self) -> int:
        return self.address + _REGISTERS[self.type]


class ModbusConfig(SourceConfig):
    rate_hz: float = Field(1, gt=0, le=100)
    host: Name | None = None
    port: int | ConfigPath = 502
    """With `host` a TCP port, without it the serial port for RTU."""
    baud: Baud = 19_200
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    device_id: DeviceId = 1
    timeout_s: float = Field(1, ge=0.05, le=10)
    tags: dict[Name, Tag]

    @model_validator(mode="before")
    @classmethod
    def _channels(cls, data: Any) -> Any:
        return channels_from("tags", data)

    @model_validator(mode="after")
    def _one_transport(self) -> Self:
        if (self.host is None) != isinstance(self.port, Path):
            raise ValueError("give host and perhaps a port number for TCP, or only the path of a serial port for RTU")
        if isinstance(self.port, int) and not 1 <= self.port <= 65535:
            raise ValueError(f"port = {self.port}: should be from 1 to 65535")
        if self.host is not None and (keys := self.model_fields_set & {"baud", "parity", "stop_bits"}):
            raise ValueError(f"{min(keys)} is for a serial port, and has no effect with host")
        return self

    @property
    def native_units(self) -> tuple[str | None, ...]:
        return tuple(self.tags[name].unit for name in self.channels)
