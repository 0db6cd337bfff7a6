"""The keys that digitisers for IEPE accelerometers share."""

from typing import Self

from pydantic import model_validator

from nacellewatch.config.source import OneOrEach, Sensitivity, SourceConfig


class IepeConfig(SourceConfig):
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
