"""The status message: prompt when something changes, yet never chatty, however restless the turbine."""

import math
import time
from collections.abc import Mapping
from typing import Any

from nacellewatch import __version__
from nacellewatch.config import Config
from nacellewatch.core.blocks import iso_time
from nacellewatch.core.messages import Message, encode, topic

HEARTBEAT_S = 3600.0


class _Backoff:
    """Each message lengthens the pause before the next. Time undoes that, by one message every `steady_s`."""

    def __init__(self, first_s: float, steady_s: float) -> None:
        self._first_s, self._steady_s = first_s, steady_s
        self._recent = 0.0
        self._last_s = -math.inf

    def allows(self, now_s: float) -> bool:
        waited_s = now_s - self._last_s
        if waited_s < min(self._first_s * 1.3**self._recent, self._steady_s):
            return False
        self._recent, self._last_s = max(self._recent - waited_s / self._steady_s, 0) + 1, now_s
        return True


class Status:
    def __init__(self, turbine: str) -> None:
        self._topic = topic(turbine, "status")
        self.will = Message(self._topic, encode({"state": "down"}), retain=True)
        self._states, self._counters = _Backoff(0.2, 900), _Backoff(1, HEARTBEAT_S)
        self._sent: Mapping[str, Any] | None = None
        self._sent_s = 0.0

    def due(self, health: Mapping[str, Any], now_s: float) -> Message | None:
        # A new revision is told at once: the office sets that rate, and waits to see it.
        if self._sent and health["revision"] == self._sent["revision"] and now_s - self._sent_s < HEARTBEAT_S:
            if _states(health) != _states(self._sent):
                if not self._states.allows(now_s):
                    return None
            elif _counters(health) == _counters(self._sent) or not self._counters.allows(now_s):
                return None
        self._sent, self._sent_s = health, now_s
        return self.message("up", health)

    def message(self, state: str, health: Mapping[str, Any]) -> Message:
        head = {"state": state, "time": iso_time(time.time()), "version": __version__}
        return Message(self._topic, encode({**head, **health}), retain=True)


def _states(health: Mapping[str, Any]) -> object:
    sources = {
        name: (source["state"], source.get("error"), source.get("warning"))
        for name, source in health["sources"].items()
    }
    return sources, health["problems"], health.get("alarms")


def _counters(health: Mapping[str, Any]) -> object:
    return {**health, "last_seq": None, "unjudged": set(health["unjudged"])}


def shed_captures(config: Config, shed_s: Mapping[str, float]) -> int:
    """How many captures would have been taken in the seconds that were shed of each source."""
    count = 0
    for monitor in config.monitors.values():
        capture_s, every_s = monitor.schedule or (0, 0)
        for source, seconds in shed_s.items():
            if (capture_s or every_s) and monitor.all_signals[0] in config.sources[source].channels:
                count += int(seconds / every_s) if every_s else math.ceil(seconds / capture_s)
    return count
