"""After each connection, makes the broker's retained messages equal the gateway's.

The broker may have come back empty or with an older save, and nothing in MQTT says so. So the gateway reads back what
is retained, and sends again whatever it does not find there: all of it, where it may not read.
"""

import json
import time
from collections import deque
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Self

from nacellewatch.core.findings import LEVELS, Level
from nacellewatch.core.messages import MAX_ALARM_BYTES, Message, split, topic
from nacellewatch.gateway.store import Store
from nacellewatch.monitors.pipeline import AlarmKey
from nacellewatch.mqtt.connection import Connection, Event

# The traffic that this may cost. A connection's share is less than its TLS handshake takes.
_BURST_BYTES = 32_000
_BYTES_A_CONNECTION = 2_000
_BYTES_A_SECOND = 50
_QUIET_S = 1.0
_MAX_TOPICS = 4096
_MAX_SEQ = 2**40
_MAX_HANGUPS = 2
_NO_READING_S = 3600.0


@dataclass(frozen=True)
class SentAlarm:
    """An alarm message, read back."""

    message: Message
    key: AlarmKey
    seq: int
    time: str
    level: Level
    fault: str | None

    @classmethod
    def parse(cls, message: Message | None) -> Self | None:
        """None for anything that an agent would not have sent."""
        if message is None or len(message.payload) > 2 * MAX_ALARM_BYTES:
            return None
        turbine, levels = split(message.topic)
        try:
            payload = json.loads(message.payload.decode())
            seq, moment, level, fault = (payload[key] for key in ("seq", "time", "level", "fault"))
        except (ValueError, TypeError, KeyError, RecursionError):
            return None
        ours = levels[:1] == ["alarm"] and len(levels) in (2, 3) and topic(turbine, *levels) == message.topic
        typed = type(seq) is int and isinstance(moment, str) and isinstance(fault, str | None)
        if not (ours and typed and level in LEVELS and 0 < seq < _MAX_SEQ):
            return None
        return cls(message, (levels[1], levels[2] if levels[2:] else None), seq, moment, level, fault)


@dataclass(frozen=True)
class ReadBack:
    """What the broker knows and the gateway does not, since its state was lost or could not be written."""

    newer: list[tuple[SentAlarm, Message | None]]
    """Each with the gateway's last message on that topic."""
    highest_seq: int
    complete: bool
    """The broker has shown that it lets the gateway read."""


@dataclass
class _OpenRead:
    quiet_s: float
    last_event_s: float
    unanswered: set[int]
    held: dict[str, bytes] = field(default_factory=dict)
    complete: bool = False


class RetainedState:
    """Lives on the sender's thread. Only `read_backs` is for another."""

    def __init__(self, turbine: str, store: Store) -> None:
        self.read_backs: deque[ReadBack] = deque(maxlen=8)
        self._store, self._status = store, topic(turbine, "status")
        # The gateway has just retained its status. By a wildcard and last, that marks the end of what there is to read.
        tails = ("alarm/#", "config/result", "request/result", "status/#")
        self._filters = [f"{topic(turbine)}/{tail}" for tail in tails]
        self._check_due = False
        self._reading: _OpenRead | None = None
        self._missing: dict[str, None] = {}
        """Topics to send again, in order. It outlasts a connection, so that short ones add up."""
        self._credit_bytes, self._credited_s = float(_BURST_BYTES), time.monotonic()
        self._had_session = True
        self._hangups, self._reads_from_s = 0, 0.0

    @property
    def may_read(self) -> bool:
        return time.monotonic() >= self._reads_from_s

    @property
    def busy(self) -> bool:
        return self._check_due or self._reading is not None

    def connected(self, new_session: bool | None) -> None:
        self._check_due, self._reading = True, None
        self._credit_bytes += _BYTES_A_CONNECTION
        if new_session and self._had_session:  # For once it is certain that the broker has lost something.
            self._credit_bytes = max(self._credit_bytes, 0)
        self._had_session = not new_session

    def disconnected(self, unanswered: bool) -> None:
        """`unanswered`: so was another optional subscription. Some brokers refuse one by hanging up."""
        refused = unanswered or bool(self._reading and self._reading.unanswered)
        self._hangups = self._hangups + 1 if refused else 0
        if self._hangups >= _MAX_HANGUPS:
            self._reads_from_s = time.monotonic() + _NO_READING_S

    def step(self, connection: Connection, round_trip_s: float) -> None:
        """Call often, once the broker has answered this connection's status."""
        now_s = time.monotonic()
        self._credit_bytes = min(self._credit_bytes + (now_s - self._credited_s) * _BYTES_A_SECOND, _BURST_BYTES)
        self._credited_s = now_s
        if self._check_due and self._credit_bytes >= 0:
            self._check_due = False
            if self.may_read:
                mids = {connection.subscribe(topic_filter) for topic_filter in self._filters}
                self._reading = _OpenRead(_QUIET_S + 2 * round_trip_s, now_s, mids)
            else:
                self._compare({}, complete=False)
        elif reading := self._reading:
            patience_s = reading.quiet_s * (10 if reading.unanswered else 1)
            if reading.complete or now_s - reading.last_event_s > patience_s:
                for topic_filter in self._filters:
                    connection.unsubscribe(topic_filter)
                self._reading = None
                self._compare(reading.held, reading.complete)

    def hear(self, event: Event) -> None:
        if (reading := self._reading) is None:
            return
        if event.kind in ("subscribed", "subscribe_denied"):
            reading.unanswered.discard(event.mid)
        elif (message := event.message) and message.retain and len(reading.held) < _MAX_TOPICS:
            reading.complete |= message.topic == self._status
            reading.held[message.topic] = message.payload[: 8 * MAX_ALARM_BYTES]
            self._credit_bytes -= len(message.topic) + len(reading.held[message.topic])
        else:
            return
        reading.last_event_s = time.monotonic()

    def accepted(self, message: Message) -> None:
        """The broker has taken a message of ours."""
        self._missing.pop(message.topic, None)
        if self._reading and message.retain:
            self._reading.held[message.topic] = message.payload

    def next_missing(self, paused: Container[str]) -> Message | None:
        """The next message to send again. It stays the next until it is `accepted`."""
        for where in [where for where in self._missing if where not in paused]:
            if (message := self._store.last(where)) and not self._store.is_waiting(where):
                self._credit_bytes -= len(where) + len(message.payload)
                return message
            del self._missing[where]
        return None

    def _compare(self, held: dict[str, bytes], complete: bool) -> None:
        found = list(filter(None, (SentAlarm.parse(Message(*entry, retain=True)) for entry in held.items())))
        newer = {}
        for theirs in found:
            ours = SentAlarm.parse(last := self._store.last(where := theirs.message.topic))
            later = ours is None or (theirs.seq > ours.seq and theirs.time >= ours.time)
            if later and not self._store.is_waiting(where):
                newer[where] = theirs, last
                self._missing.pop(where, None)
        missing = [sent for sent in self._store.newest() if held.get(sent.topic) != sent.payload]
        standing = {alarm.message for alarm in map(SentAlarm.parse, missing) if alarm and alarm.level != "ok"}
        missing.sort(key=lambda sent: sent not in standing)
        self._missing |= dict.fromkeys(sent.topic for sent in missing if sent.topic not in newer)
        self.read_backs.append(ReadBack(list(newer.values()), max((one.seq for one in found), default=0), complete))
