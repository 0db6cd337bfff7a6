"""What is wrong with the agent itself, for the log and the status message. Any thread may report."""

import logging
import math
import threading
import time

log = logging.getLogger(__name__)

_SHOWN_S = 86_400.0
_MAX_CHARACTERS = 200


class Problems:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: dict[str, tuple[str, float]] = {}

    def began(self, key: str, text: str) -> None:
        """Shown until `ended`."""
        self._note(key, text, math.inf)

    def passed(self, key: str, text: str) -> None:
        """Over already, but shown for a day so that somebody sees it."""
        self._note(key, text, time.monotonic() + _SHOWN_S)

    def ended(self, key: str) -> None:
        with self._lock:
            self._entries.pop(key, None)

    def shown(self) -> dict[str, str]:
        with self._lock:
            now_s = time.monotonic()
            return {key: text[:_MAX_CHARACTERS] for key, (text, until_s) in self._entries.items() if until_s > now_s}

    def _note(self, key: str, text: str, until_s: float) -> None:
        with self._lock:
            old_text, old_until_s = self._entries.get(key, ("", 0.0))
            self._entries[key] = text, until_s
        if text != old_text or old_until_s < time.monotonic():
            log.warning("%s: %s", key, text)
