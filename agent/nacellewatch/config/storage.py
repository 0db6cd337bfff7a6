"""What the agent may keep on the gateway's disk."""

from pydantic import Field

from nacellewatch.config.base import ConfigPath, Table


class OutboxConfig(Table):
    max_mb: float = Field(4, ge=0.01, le=32)
    """The outbox is held in memory too, hence the upper limit."""


class RecorderConfig(Table):
    alarms: bool = True
    """Keep the captures behind each alarm."""
    everything: bool = False
    repaired: bool = False
    """Keep the predictions that stand in for failed sensors. `everything` does so too."""
    max_mb: float = Field(256, ge=1, le=1_000_000)
    folder: ConfigPath | None = None
    """Default: `recordings` in `state_dir`."""
