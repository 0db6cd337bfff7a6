from itertools import pairwise
from typing import Any, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name, Table
from nacellewatch.config.source import SourceConfig, TcpPort, channels_from


class Grating(Table):
    fibre: int = Field(1, ge=1, le=16)
    """The number of the interrogator's connector."""
    window_nm: tuple[float, float]

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if not 0 < self.window_nm[0] < self.window_nm[1]:
            raise ValueError(f"window_nm = {list(self.window_nm)}: should be [shortest, longest]")
        return self


class HyperionConfig(SourceConfig):
    host: Name
    port: TcpPort = 51971
    stream_port: TcpPort = 51972
    gratings: dict[Name, Grating]

    @model_validator(mode="before")
    @classmethod
    def _channels(cls, data: Any) -> Any:
        return channels_from("gratings", data)

    @model_validator(mode="after")
    def _windows_apart(self) -> Self:
        ordered = sorted(self.gratings.items(), key=lambda item: (item[1].fibre, item[1].window_nm))
        for (name, grating), (next_name, following) in pairwise(ordered):
            if grating.fibre == following.fibre and grating.window_nm[1] > following.window_nm[0]:
                raise ValueError(f"the windows of gratings {name!r} and {next_name!r} overlap on fibre {grating.fibre}")
        return self

    @property
    def native_units(self) -> tuple[str | None, ...]:
        return ("nm",) * len(self.channels)
