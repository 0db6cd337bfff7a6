"""What a monitor concludes from one stretch of data. Alarm state decides which findings become messages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from nacellewatch.core.blocks import Block

Level = Literal["ok", "warning", "alarm"]
LEVELS: tuple[Level, ...] = ("ok", "warning", "alarm")

Subject = Literal["component", "sensor"]
"""What a finding is about: a part of the turbine, or the means by which it is measured."""


@dataclass(frozen=True)
class Finding:
    monitor: str
    time_s: float
    level: Level | None
    """None when nothing can be said: such a finding neither raises nor clears, and `text` gives the reason."""
    text: str
    fault: str | None = None
    key: str | None = None
    """One of the config's `alarm_keys`, for an alarm of its own on `alarm/<monitor>/<key>`."""
    subject: Subject = "component"
    holds: Level = "ok"
    """Hysteresis: the level that this finding keeps standing, though it would be too weak to raise it."""
    settled: bool = False
    """The monitor has applied its own persistence, so the level is taken at once."""
    renew: bool = False
    """Send a standing alarm again though level and fault are the same, as when a forecast has moved."""
    figures: Mapping[str, Any] = field(default_factory=dict)
    """JSON values for the alarm message, most important first: the last are dropped if it would be too long."""
    indicators: Mapping[str, float] = field(default_factory=dict)
    """Trend values."""
    limits: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """For the report: the limits that apply to an indicator, warning first."""
    capture: Block | None = field(default=None, compare=False, repr=False)
    """The samples that were judged, for the recorder."""
    evidence: object = field(default=None, compare=False, repr=False)
    """The monitor's own result, such as a Diagnosis, for the report."""

    @property
    def where(self) -> str:
        """The monitor and the key, as people read them."""
        return "/".join(filter(None, (self.monitor, self.key)))
