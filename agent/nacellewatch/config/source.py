from typing import Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name, Table

MAX_RATE_HZ = 2_000_000
MAX_CHANNELS = 256


class SourceConfig(Table):
    """The keys that every driver has. A driver's own model adds the rest."""

    driver: str
    channels: tuple[Name, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    rate_hz: float = Field(gt=0, le=MAX_RATE_HZ)
    unit: Name | tuple[Name, ...] | None = None
    """One for all channels, or one each."""

    @model_validator(mode="after")
    def _one_unit_and_name_each(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError(f"channels = {list(self.channels)}: each name may stand only once")
        if len(self.units) != len(self.channels):
            raise ValueError(f"unit has {len(self.units)} entries for {len(self.channels)} channels")
        return self

    @property
    def units(self) -> tuple[str | None, ...]:
        return self.unit if isinstance(self.unit, tuple) else (self.unit,) * len(self.channels)
