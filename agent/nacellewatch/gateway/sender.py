"""Empties the outbox: to the broker, or to stdout where none is configured."""

import logging
import random
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.store import Store
from nacellewatch.mqtt.connection import Connection, Credentials, Event, connect

log = logging.getLogger(__name__)

_IN_FLIGHT = 10
_ACK_TIMEOUT_S = 60.0
_STOP_TIMEOUT_S = 3.0
_RETRY_S = (0.25, 120.0)
_HOLD_S = (2.0, 1800.0)
_STEADY_S = 10.0
_MAX_DISCONNECTS = 3


class StdoutSender:
    def __init__(self, store: Store, problems: Problems) -> None:
        self._store, self._problems = store, problems

    def start(self) -> None:
        self.wake()

    def wake(self) -> None:
        while (rows := self._store.waiting(100)) and self._print(message for _, message in rows):
            for row, _ in rows:
                self._store.delivered(row)
            if not rows[0][1].expendable:
                self._store.flush()

    def set_status(self, status: Message) -> None:
        self._print([status])

    def stop(self, status: Message) -> None:
        self.set_status(status)

    def _print(self, messages: Iterable[Message]) -> bool:
        try:
            print(*(message.json_line() for message in messages), sep="\n", flush=True)
        except OSError as error:
            self._problems.began("publish", f"cannot write to stdout ({error.strerror}); messages wait in the outbox")
            return False
        self._problems.ended("publish")
        return True


@dataclass
class _Session:
    """What has been done on one connection."""

    connection: Connection
    in_flight: dict[int, tuple[int | None, Message]] = field(default_factory=dict)
    """By message id: the outbox row, if it has one."""
    subscribed: dict[str, object] = field(default_factory=dict)
    status: Message | None = None
    progress_s: float = 0.0


class MqttSender:
    """Publishes the outbox to the broker on a thread of its own, and reconnects as needed.

    It alone holds the map from message id to outbox row. A row is deleted when the broker has accepted it.
    """

    def __init__(self, config: MqttConfig, client_id: str, will: Message, store: Store, problems: Problems) -> None:
        self._config, self._client_id, self._will = config, client_id, will
        self._store, self._problems = store, problems
        self._credentials = Credentials(config)
        self._session: _Session | None = None
        self._status: Message | None = None
        self._final_status = will
        self._topics: dict[str, object] = {}
        self._receive: Callable[[Message], None] = lambda _: None
        self._bulk: deque[Message] = deque()
        self._republish: deque[Message] = deque()
        """Retained messages for a broker that has lost its own copies."""
        self._held: dict[str, tuple[float, float]] = {}
        """Topics that the broker refuses: when to try again, and the pause before that."""
        self._disconnects: tuple[int | None, int] = (None, 0)
        """The outbox row that was first in flight when the connection last ended, and how many times running."""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        if session := self._session:
            session.connection.events.put(Event("wake"))

    def listen(self, topics: Iterable[str], receive: Callable[[Message], None]) -> None:
        """Subscribe to these topics in place of the earlier ones.

        `receive` is called on the sender's thread, and must never wait. A topic that was not among the earlier ones is
        subscribed anew, so that its retained message comes.
        """
        self._receive = receive
        self._topics = {topic: self._topics.get(topic) or object() for topic in topics}
        self.wake()

    def send_bulk(self, messages: Iterable[Message]) -> None:
        """Queue large messages, which are not stored and go one at a time, in place of any that are still unsent."""
        self._bulk = deque(messages)
        self.wake()

    def set_status(self, status: Message) -> None:
        self._status = status
        self.wake()

    def stop(self, status: Message) -> None:
        """Send what waits, then `status`, and disconnect. If that takes too long, the last will stands in for it."""
        self._final_status = status
        self._stopping.set()
        if self._session:
            self.wake()
            self._thread.join(_STOP_TIMEOUT_S)

    def _run(self) -> None:
        since_s, last_problem = time.monotonic(), ""
        while not self._stopping.is_set():
            connected_s = None
            try:
                self._session = _Session(self._connect())
                connected_s, last_problem = time.monotonic(), ""
                log.info("connected to %s", self._config.url)
                self._serve(self._session)
            except Exception as error:  # Whatever it was, nobody else would send.
                problem = str(error) if isinstance(error, OSError) else repr(error)
                if problem != last_problem:
                    log.warning("%s; messages wait in the outbox", problem)
                last_problem = problem
            if session := self._session:
                session.connection.close()
                self._session = None
                self._count_disconnect(session)
            if connected_s is not None and time.monotonic() - connected_s > _STEADY_S:
                since_s = time.monotonic()
            # The longer the outage, the longer the pause; uneven, so that a fleet does not return all at once.
            pause_s = min(max((time.monotonic() - since_s) / 8, _RETRY_S[0]), _RETRY_S[1])
            self._stopping.wait(pause_s * random.uniform(0.7, 1))

    def _connect(self) -> Connection:
        known = self._store.get("session", False)
        connection = connect(self._config, self._credentials, self._client_id, self._will, resume=known)
        if connection.new_session and known:  # It was replaced, or restarted without persistence.
            self._republish = deque(self._store.last_sent())
        elif connection.new_session:
            self._store.commit({"session": True})
        return connection

    def _serve(self, session: _Session) -> None:
        while True:
            if not session.in_flight:
                session.progress_s = time.monotonic()
            stopping = self._stopping.is_set()
            self._subscribe(session)  # First, so that whoever sees `up` can push at once.
            self._publish(session)
            if stopping and not session.in_flight:
                if self._status is self._final_status:
                    return
                self._status = self._final_status
                continue
            if time.monotonic() - session.progress_s > max(_ACK_TIMEOUT_S, self._config.keepalive_s):
                raise TimeoutError("the broker has stopped acknowledging")
            if event := session.connection.next_event(1 if self._held else 30):
                self._handle(session, event)

    def _subscribe(self, session: _Session) -> None:
        topics = self._topics
        for topic, _ in topics.items() - session.subscribed.items():
            session.connection.subscribe(topic)
        for topic in session.subscribed.keys() - topics.keys():
            session.connection.unsubscribe(topic)
        session.subscribed = topics

    def _publish(self, session: _Session) -> None:
        due: list[tuple[int | None, Message]] = []
        if (status := self._status) is not None and status is not session.status:
            due.append((None, status))
            session.status = status
        sent = {row for row, _ in session.in_flight.values() if row is not None}
        if not self._republish:
            due += self._store.waiting(max(_IN_FLIGHT - len(sent), 0), sent, self._held)
        elif not session.in_flight:
            due += [(None, message) for message in islice(self._republish, _IN_FLIGHT)]
        if not (due or session.in_flight or self._stopping.is_set()):
            due += self._low_priority()
        for row, message in due:
            session.in_flight[session.connection.publish(message)] = row, message

    def _low_priority(self) -> list[tuple[int | None, Message]]:
        """The next message that must not delay others: a large one, or a refused one that may cost the connection."""
        paused = {topic for topic, (until_s, _) in self._held.items() if until_s > time.monotonic()}
        if rows := self._store.waiting(1, (), paused):
            return [*rows]
        return [(None, bulk[0])] if (bulk := self._bulk) else []

    def _handle(self, session: _Session, event: Event) -> None:
        if event.kind == "closed":
            raise ConnectionError(f"the connection to the broker was lost: {event.detail}")
        if event.message is not None:
            self._receive(event.message)
        elif event.kind == "subscribe_denied":
            self._problems.passed("subscribe", f"the broker refuses a subscription, so no push comes: {event.detail}")
        elif event.kind in ("acked", "denied") and event.mid in session.in_flight:
            session.progress_s = time.monotonic()
            row, message = session.in_flight.pop(event.mid)
            if (bulk := self._bulk) and bulk[0] is message:
                bulk.popleft()
            if row is None and message in self._republish:
                self._republish.remove(message)
            if event.kind == "acked" and row is not None:
                self._accepted(session, row, message)
            elif event.kind == "denied" and row is not None:
                self._hold(message.topic, event.detail)
            elif event.kind == "denied":
                bulk.clear()
                self._problems.passed("refused", f"the broker refused {message.topic}: {event.detail}")

    def _accepted(self, session: _Session, row: int, message: Message) -> None:
        self._store.delivered(row)
        if self._held.pop(message.topic, None) and not self._held:
            self._problems.ended("publish")
        more = any(other is not None and not sent.expendable for other, sent in session.in_flight.values())
        if not message.expendable and not more:  # Now, so that a crash seldom sends an alarm twice.
            self._store.flush()

    def _hold(self, topic: str, cause: str) -> None:
        """Pause a refused topic with exponential backoff.

        The whole topic waits, so that its messages keep their order, while all other topics go on.
        """
        until_s, pause_s = self._held.get(topic, (0.0, 0.0))
        if until_s <= time.monotonic():
            pause_s = min(max(2 * pause_s, _HOLD_S[0]), _HOLD_S[1])
            self._held[topic] = time.monotonic() + pause_s, pause_s
        self._problems.began("publish", f"the broker refused {min(self._held)}: {cause}; it waits in the outbox")

    def _count_disconnect(self, session: _Session) -> None:
        """Count a lost connection against the oldest message in flight, and pause its topic if that recurs.

        Some brokers refuse a message by hanging up. It must not keep all others from going for ever.
        """
        if self._republish and any(message in self._republish for _, message in session.in_flight.values()):
            self._republish.popleft()
        row, message = next((entry for entry in session.in_flight.values() if entry[0] is not None), (None, None))
        self._disconnects = row, self._disconnects[1] + 1 if row == self._disconnects[0] else 1
        if message is not None and (self._disconnects[1] >= _MAX_DISCONNECTS or message.topic in self._held):
            self._hold(message.topic, "it hangs up on this message")
