from typing import Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name
from nacellewatch.sources.iepe import IepeConfig


class NiConfig(IepeConfig):
    inputs: tuple[Name, ...]
    low_cut_hz: float = Field(0.5, ge=0, le=1000)
    """Accelerometer channels are AC-coupled. The default is that of the NI 9234."""
    iepe_ma: float = Field(2, ge=0, le=20)
    """0 for sensors with a supply of their own."""
    range_v: float = Field(5, gt=0, le=100)

    @model_validator(mode="after")
    def _single_inputs(self) -> Self:
        self.require_inputs(self.inputs)
        if any(":" in name or "," in name for name in self.inputs):
            raise ValueError('inputs should name one input each, as in ["Dev1/ai0", "Dev1/ai1"], and no ranges')
        return self
