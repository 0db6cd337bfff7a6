"""When to connect again, and what a row of hang-ups means."""

import json
import math
import random
import time
from collections import deque
from contextlib import suppress

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.messages import Message
from nacellewatch.core.problems import Problems
from nacellewatch.mqtt import reasons
from nacellewatch.mqtt.connection import Event

_RETRY_S = (0.25, 120.0)
_STEADY_S = 10.0
_RECENT_S = 600.0
_SUSPECT_HANGUPS = 5
_SUSPECT_PAUSE_S = 8.0
_RIVAL_PAUSE_S = (4.0, 60.0)


class Reconnecting:
    """Two clients with one id throw each other off, and not every broker says so.

    Certain are the broker's word, and a status under this turbine's name that is recent and not ours.
    """

    def __init__(self, client_id: str, problems: Problems) -> None:
        self._client_id, self._problems = client_id, problems
        self._started = iso_time(time.time())
        self._own_statuses: deque[int] = deque(maxlen=1024)
        self._outage_since_s = time.monotonic()
        self._connected_s: float | None = None
        self._hung_up = False
        """The last connection was ended without a reason, and no attempt has failed since."""
        self._hangups_s: deque[float] = deque(maxlen=64)
        self._rivals_s: deque[float] = deque(maxlen=64)
        self._rival_noted = False

    @property
    def looks_for_rival(self) -> bool:
        """It is worth reading the retained status before this connection replaces it."""
        return self._hung_up

    def connected(self) -> None:
        self._connected_s, self._rival_noted = time.monotonic(), False
        if self._hung_up:
            self._hangups_s.append(self._connected_s)
        if self._hung_up and _recent(self._hangups_s) >= _SUSPECT_HANGUPS and not _recent(self._rivals_s):
            self._problems.passed(
                "link",
                "the broker keeps hanging up, yet is there at once again: either another gateway has the client id "
                f"{self._client_id}, as after cloning a card, or the link keeps breaking",
            )

    def sent_status(self, status: Message) -> None:
        self._own_statuses.append(hash(status.payload))

    def saw_status(self, status: Message) -> None:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            if hash(status.payload) not in self._own_statuses and json.loads(status.payload)["time"] > self._started:
                self._note_rival()

    def pause_s(self, end: Event | None) -> float:
        """How long to wait, now that an attempt has failed or a connection has ended: with `end`, if not by us."""
        now_s = time.monotonic()
        if self._connected_s is not None and now_s - self._connected_s > _STEADY_S:
            self._outage_since_s = now_s
        self._connected_s, self._hung_up = None, end is not None and end.reason_code is None
        if end and end.reason_code == reasons.SESSION_TAKEN_OVER:
            self._note_rival()
        # The longer the outage, the longer the pause.
        pause_s = min(max((now_s - self._outage_since_s) / 8, _RETRY_S[0]), _RETRY_S[1])
        if end and (rivals := _recent(self._rivals_s)):
            pause_s = max(pause_s, min(math.ldexp(_RIVAL_PAUSE_S[0], rivals - 1), _RIVAL_PAUSE_S[1]))
        elif end and (excess := _recent(self._hangups_s) - _SUSPECT_HANGUPS) >= 0:
            pause_s = max(pause_s, min(math.ldexp(_RETRY_S[0], excess + 1), _SUSPECT_PAUSE_S))
        return pause_s * random.uniform(0.7, 1)  # Uneven, so that a fleet does not return all at once.

    def _note_rival(self) -> None:
        if not self._rival_noted:
            self._rivals_s.append(time.monotonic())
        self._rival_noted = True
        self._problems.passed(
            "link",
            f"another gateway has the same name or client id, {self._client_id}, and they throw each other off; "
            "after cloning a card, give it its own turbine name",
        )


def _recent(times_s: deque[float]) -> int:
    return sum(time.monotonic() - time_s < _RECENT_S for time_s in times_s)
