from pydantic import Field

from nacellewatch.config.base import Table


class AlarmConfig(Table):
    """A level is raised by `raise_after` of the last `window` findings, and lowered by `clear_after` in a row."""

    raise_after: int = Field(3, ge=1, le=100)
    window: int = Field(5, ge=1, le=100)
    clear_after: int = Field(6, ge=1, le=1000)
    blind_after_s: float = Field(3600, gt=0)
    """A monitor that should have judged, and for this long could not, gets a warning."""


class IndicatorConfig(Table):
    enabled: bool = True
    every_s: float = Field(3600, ge=0)
