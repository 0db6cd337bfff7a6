"""What a monitor concludes from one stretch of data. Alarm state decides which findings become messages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from nacellewatch.core.blocks import Block

Level = Literal["ok", "warning", "alarm"]
LEVELS: tuple[Level, ...] = ("ok", "warning", "alarm")

BLIND = "blind"
"""The fault of a monitor that cannot judge, and the key of that alarm."""
Subject = Literal["component", "sensor", "monitor"]
"""What a finding is about: a part of the turbine, the sensor on it, or the monitor's own ability to judge."""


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
    idle: bool = False
    """Without a level: there was nothing to judge, as on a turbine at rest. Else the monitor should have judged."""
    holds: Level = "ok"
    """Hysteresis: the level that this finding keeps standing, though it would be too weak to raise it."""
    settled: bool = False
    """The monitor has applied its own persistence, so the level is taken at once."""
    votes: int = 1
    """More than one for a finding that stands for a long time, where waiting for the next would cost weeks."""
    renew: bool = False
    """Send a standing alarm again though level and fault are the same, as when a forecast has moved."""
    figures: Mapping[str, Any] = field(default_factory=dict)
    """JSON values for the alarm message, most important first: the last are dropped if it would be too long."""
    indicators: Mapping[str, float] = field(default_factory=dict)
    """Trend values."""
    limits: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """For the report: the limits that apply to an indicator, warning first."""
    unseen: tuple[str, ...] = ()
    """What a verdict could not have seen, as in `Diagnosis.unseen`, where the evidence is no Diagnosis."""
    capture: Block | None = field(default=None, compare=False, repr=False)
    """The samples that were judged, for the recorder."""
    evidence: object = field(default=None, compare=False, repr=False)
    """The monitor's own result, such as a Diagnosis, for the report."""

    @property
    def where(self) -> str:
        """The monitor and the key, as people read them."""
        return "/".join(filter(None, (self.monitor, self.key)))

    @property
    def judged(self) -> bool:
        """The data was judged, even if the verdict casts no vote: a neighbour's defect, or one that is announced."""
        return self.level is not None or self.settled or self.evidence is not None
