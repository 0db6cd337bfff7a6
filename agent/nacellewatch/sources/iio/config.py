import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import ConfigPath, Name
from nacellewatch.config.source import SourceConfig

_UNITS = {"accel": "m/s2", "anglvel": "rad/s", "voltage": "mV"}


def input_type(name: str) -> str:
    """The channel type in an input's name: `accel` for `accel_x`, `voltage` for `voltage3`."""
    return re.split(r"[^a-z]", name, maxsplit=1)[0]


class IioConfig(SourceConfig):
    device: Name
    """What its `name` or `label` file says. Its number may change from one boot to the next."""
    inputs: tuple[Annotated[str, Field(pattern=r"^[a-z][a-z0-9_-]*$", max_length=100)], ...]
    trigger: Name | None = None
    sysfs_dir: ConfigPath = Path("/sys/bus/iio/devices")
    dev_dir: ConfigPath = Path("/dev")

    @model_validator(mode="after")
    def _one_input_each(self) -> Self:
        self.require_inputs(self.inputs)
        return self

    @property
    def native_units(self) -> tuple[str | None, ...]:
        return tuple(_UNITS.get(input_type(name)) for name in self.inputs)
