from typing import Literal

from pydantic import Field

from nacellewatch.config.base import ConfigPath
from nacellewatch.config.source import SourceConfig


class SerialConfig(SourceConfig):
    port: ConfigPath
    protocol: Literal["lines", "frames"] = "lines"
    baud: int = Field(921_600, ge=50, le=20_000_000)
    scale: float = Field(1.0, gt=0)
    """Units a count."""
