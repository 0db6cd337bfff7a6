from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import ConfigPath
from nacellewatch.config.source import OneOrEach, SourceConfig

Baud = Annotated[int, Field(ge=50, le=20_000_000)]

_WITMOTION_MAX_HZ = 200


class SerialConfig(SourceConfig):
    port: ConfigPath
    protocol: Literal["lines", "frames", "witmotion"] = "lines"
    baud: Baud | None = None
    scale: OneOrEach[Annotated[float, Field(ge=-1e30, le=1e30)]] = (1.0,)
    """Units a count."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_each("scale", self.each(self.scale))
        if 0 in self.scale:
            raise ValueError("scale should not be 0")
        if self.protocol == "witmotion" and len(self.channels) != 3:
            raise ValueError("channels should have three names for a WitMotion sensor: its x, y and z")
        if self.protocol == "witmotion" and self.rate_hz > _WITMOTION_MAX_HZ:
            raise ValueError(f"rate_hz = {self.rate_hz:g}: a WitMotion sensor gives at most {_WITMOTION_MAX_HZ} Hz")
        return self

    @property
    def line_baud(self) -> int:
        return self.baud or (9600 if self.protocol == "witmotion" else 921_600)

    @property
    def native_units(self) -> tuple[str | None, ...]:
        return ("g",) * 3 if self.protocol == "witmotion" and set(self.scale) == {1} else super().native_units
