"""The method that `calibrate` chose for a monitor whose config names none."""

from typing import TYPE_CHECKING, Literal, Self

from nacellewatch.config.base import Table, validate
from nacellewatch.config.monitor import MonitorConfig, WaveformKeys

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

FILE = "method.json"


class MethodChoice(Table):
    version: Literal[1] = 1
    method: Literal["auto", "sbal", "tcn"]
    reasons: tuple[str, ...] = ()
    """A sentence for each rival of `auto`."""

    @classmethod
    def of(cls, part: "Part | None") -> Self | None:
        """None for a bundle that holds no choice."""
        return validate(cls, part.json(FILE), f"the calibration's {FILE}") if part and part.has(FILE) else None


def with_chosen_method(config: MonitorConfig, part: "Part | None") -> MonitorConfig:
    """`config`, as if it named the method that its calibration chose. One that names a method keeps it."""
    if isinstance(config, WaveformKeys) and not config.names_method and (choice := MethodChoice.of(part)):
        return config.model_copy(update={"method": choice.method})
    return config
