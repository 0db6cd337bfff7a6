"""Digitisers for IEPE accelerometers."""

from typing import Literal, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name
from nacellewatch.config.source import OneOrEach, Sensitivity, SourceConfig


class _IepeConfig(SourceConfig):
    sensitivity_mv_per_g: OneOrEach[Sensitivity]
    """0 makes the channel a plain voltage input with no sensor current, as for a tachometer."""

    @model_validator(mode="after")
    def _one_sensitivity_each(self) -> Self:
        self.require_one_each("sensitivity_mv_per_g", self.sensitivities)
        return self

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return self.each(self.sensitivity_mv_per_g)

    @property
    def native_units(self) -> tuple[str | None, ...]:
        return tuple("g" if sensitivity else "V" for sensitivity in self.sensitivities)


class NiConfig(_IepeConfig):
    inputs: tuple[Name, ...]
    iepe_ma: float = Field(2, ge=0, le=20)
    """0 for sensors with a supply of their own."""
    range_v: float = Field(5, gt=0, le=100)

    @model_validator(mode="after")
    def _single_inputs(self) -> Self:
        self.require_inputs(self.inputs)
        if any(":" in name or "," in name for name in self.inputs):
            raise ValueError('inputs should name one input each, as in ["Dev1/ai0", "Dev1/ai1"], and no ranges')
        return self


class Mcc172Config(_IepeConfig):
    channels: tuple[Name, ...] = Field(min_length=1, max_length=2)
    rate_hz: float = Field(ge=200, le=51_200)
    address: int = Field(0, ge=0, le=7)
    inputs: tuple[Literal[0, 1], ...] | None = None
    iepe: bool = True

    @model_validator(mode="after")
    def _one_input_each(self) -> Self:
        self.require_inputs(self.board_inputs)
        return self

    @property
    def board_inputs(self) -> tuple[int, ...]:
        return tuple(range(len(self.channels))) if self.inputs is None else self.inputs
