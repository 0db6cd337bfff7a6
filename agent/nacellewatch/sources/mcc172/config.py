from typing import Literal, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name
from nacellewatch.sources.iepe import IepeConfig


class Mcc172Config(IepeConfig):
    channels: tuple[Name, ...] = Field(min_length=1, max_length=2)
    rate_hz: float = Field(ge=200, le=51_200)
    low_cut_hz: float = Field(0.78, ge=0.78, le=1000)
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
