"""How long a component has been watched, by the time stamps of its captures."""

from dataclasses import dataclass, field

DAY_S = 86_400.0
_SET_DAYS = 400.0  # A longer step is a clock that has been set, as from 1970.
# A pause counts as watched up to this long, or this many times the longest so far. So a rhythm of any length is taken
# up within a few steps, while a standstill or a step of the clock counts for little.
_PAUSE_DAYS = 0.25
_PAUSE_GROWTH = 4
SNAPSHOT_DAYS = 0.5
"""Captures this far apart are snapshots, each of which stands alone."""
_STEPS_KEPT = 2


@dataclass
class DataClock:
    """Adds up the steps between captures, so that it never runs back."""

    days: float = 0.0
    watched_days: float = 0.0
    """Without the pauses that are out of rhythm."""
    last_s: float | None = None
    latest_s: float = 0.0
    """The highest time stamp so far."""
    longest_days: float = 0.0
    steps_days: list[float] = field(default_factory=list)

    def advance(self, time_s: float) -> None:
        if self.last_s is not None:
            step = (time_s - self.last_s) / DAY_S
            step = step if 0 <= step <= _SET_DAYS else 0.0
            watched = min(step, max(_PAUSE_DAYS, _PAUSE_GROWTH * self.longest_days))
            # A clock that was wrong for a while and is put right passes the same time twice.
            step = min(step, max((time_s - self.latest_s) / DAY_S, watched))
            self.days += step
            self.watched_days += watched
            self.longest_days = max(self.longest_days, watched)
            self.steps_days = [*self.steps_days, step][-_STEPS_KEPT:]
        self.last_s, self.latest_s = time_s, max(self.latest_s, time_s)

    @property
    def step_days(self) -> float:
        """From the capture before to the latest."""
        return self.steps_days[-1] if self.steps_days else 0.0

    @property
    def rhythm_days(self) -> float:
        """The shorter of the last two steps, so that one pause makes no rhythm."""
        return min(self.steps_days, default=0.0)
