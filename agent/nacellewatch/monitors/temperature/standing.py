"""What was last concluded and sent about a bearing, and whether a new forecast is worth another message."""

from dataclasses import dataclass, field
from typing import Any

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.findings import Level
from nacellewatch.monitors.temperature.clock import SteadyClock

# These limits were set by trial on simulated and injected temperature rises.
_RENEW_HOURS = 48  # The least time between two forecasts sent.
# A forecast has moved when its likely time is off by a share of the time left, or its interval has shrunk by much.
_MOVED_SHARE = 0.2
_MOVED_HOURS = 48
_MOVED_INTERVAL_PARTS = 3  # It must also be off by one of this many parts of the interval.
_SHRUNK_SHARE = 0.25


@dataclass
class Standing:
    """JSON values only, and the field names are the stored format."""

    level: Level | None = None
    baseline_k: float | None = 0.0
    """None while it is being learned."""
    recent_k: list[float] = field(default_factory=list)
    judged_h: int | None = None
    reviewed_h: int = 0
    forecast_h: int = 0
    told_h: int = 0
    """When the last message was sent. All times are hours of the monitor's own time."""
    failure_h: list[float] = field(default_factory=list)
    """Earliest, likely and latest, as sent."""
    reached: bool = False
    cold: bool | None = None
    text: str = "gathering the first days of data"
    figures: dict[str, Any] = field(default_factory=dict)
    cleared_h: int | None = None
    """The last all-clear. It is kept through the next warning only if that is a relapse."""

    def has_moved(
        self, hour: int, failure_h: list[float], level_k: float, failure_k: float, clock: SteadyClock
    ) -> bool:
        """Whether the forecast (earliest, likely and latest hour) or the level differs enough to send again."""
        sent_h = self.failure_h
        if sent_h and self.failure_dates(clock) != self.figures["failure"]:
            return True  # The clock has stepped.
        if abs(hour - self.told_h) < _RENEW_HOURS:
            return False
        if not sent_h or not failure_h:
            warmer = level_k - self.figures["residual_k"] > _MOVED_SHARE * failure_k
            return bool(sent_h) != bool(failure_h) or warmer
        earliest_h, likely_h, latest_h = failure_h
        # While the interval is wide, the likely time wanders within it, and that is not worth a message.
        tolerance_h = max(
            _MOVED_HOURS, _MOVED_SHARE * (likely_h - hour), (latest_h - earliest_h) / _MOVED_INTERVAL_PARTS
        )
        shrunk = latest_h - earliest_h < _SHRUNK_SHARE * (sent_h[2] - sent_h[0]) and likely_h - hour > _MOVED_HOURS
        return abs(likely_h - sent_h[1]) > tolerance_h or shrunk or sent_h[2] < hour

    def failure_dates(self, clock: SteadyClock) -> dict[str, str]:
        times = (iso_time(clock.time_s(round(time_h))) for time_h in self.failure_h)
        return dict(zip(("earliest", "likely", "latest"), times, strict=True))
