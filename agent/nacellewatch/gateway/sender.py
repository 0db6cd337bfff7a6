"""Empties the outbox to the broker."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message, split
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.reconnecting import Reconnecting
from nacellewatch.gateway.retained import RetainedState
from nacellewatch.gateway.store import Store
from nacellewatch.mqtt.connection import IN_FLIGHT, Connection, Credentials, Event, Limits, connect
from nacellewatch.mqtt.reasons import NO_RETAIN

log = logging.getLogger(__name__)

_ACK_TIMEOUT_S = 60.0
_STOP_TIMEOUT_S = 3.0
_HOLD_S = (2.0, 1800.0)
_MAX_DISCONNECTS = 3
_SMALL_BYTES = 2048


@dataclass
class _Session:
    """What has been done on one connection."""

    connection: Connection
    in_flight: dict[int, tuple[int | None, Message]] = field(default_factory=dict)
    """By message id: the outbox row, if it has one."""
    subscribed: dict[str, object] = field(default_factory=dict)
    subscribing: set[int] = field(default_factory=set)
    status: Message | None = None
    peek: int | None = None
    """The message id of the subscription to our own status, until that is answered."""
    begun_s: float = field(default_factory=time.monotonic)
    round_trip_s: float | None = None
    """Set when the broker has answered the first status."""
    progress_s: float = 0.0
    end: Event | None = None
    has_refused: bool = False
    """The broker has refused a message, which explains a hang-up too."""


class MqttSender:
    """Publishes the outbox to the broker on a thread of its own, and reconnects as needed.

    It alone holds the map from message id to outbox row. A row is deleted when the broker has accepted it.
    """

    def __init__(self, config: MqttConfig, client_id: str, will: Message, store: Store, problems: Problems) -> None:
        self._config, self._client_id, self._will = config, client_id, will
        self._store, self._problems = store, problems
        self._credentials = Credentials(config)
        self.retained = RetainedState(split(will.topic)[0], store)
        self.limits = Limits()
        """Of the latest connection."""
        self.link = "not connected yet"
        """For people: how the connection stands."""
        self._reconnecting = Reconnecting(client_id, problems)
        self._session: _Session | None = None
        self._status: Message | None = None
        self._final_status = will
        self._topics: dict[str, object] = {}
        self._receive: Callable[[Message], None] = lambda _: None
        self._bulk: deque[Message] = deque()
        self._held: dict[str, tuple[float, float]] = {}
        """Topics that the broker refuses: when to try again, and the pause before that."""
        self._disconnects: tuple[Message | None, int] = (None, 0)
        """The message that was first in flight when the connection last ended, and how many times running."""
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
        while not self._stopping.is_set():
            failed = False
            try:
                self._session = session = _Session(self._connect())
                self.link = f"connected to {self._config.url}"
                log.info("%s", self.link)
                if self._reconnecting.looks_for_rival and self.retained.may_read:
                    session.peek = session.connection.subscribe(self._will.topic)
                    session.connection.unsubscribe(self._will.topic)
                self._serve(session)
            except Exception as error:  # Whatever it was, nobody else would send.
                failed, problem = True, str(error) if isinstance(error, OSError) else repr(error)
                if problem != self.link:
                    log.warning("%s; messages wait in the outbox", problem)
                self.link = problem
            if ended := self._session:
                ended.connection.close(leave_will=failed)
                self._session = None
                self.retained.disconnected(unanswered=ended.peek is not None)
                self._count_disconnect(ended)
            # Some brokers hang up over what they refuse, even before they have said so. That is no rival's doing.
            explained = ended is None or ended.has_refused or bool(self._held and ended.in_flight)
            self._stopping.wait(self._reconnecting.pause_s(ended.end if ended and not explained else None))

    def _connect(self) -> Connection:
        known = self._store.get("session", False)
        connection = connect(self._config, self._credentials, self._client_id, self._will, resume=known)
        if connection.new_session and not known:
            self._store.commit({"session": True})
        self.limits = connection.limits
        if self.limits.retain:
            self._problems.ended("retain")
        else:
            self._problems.began("retain", NO_RETAIN)
        self._reconnecting.connected()
        self.retained.connected(connection.new_session)
        return connection

    def _serve(self, session: _Session) -> None:
        while True:
            if not session.in_flight:
                session.progress_s = time.monotonic()
            stopping = self._stopping.is_set()
            self._subscribe(session)  # First, so that whoever sees `up` can push at once.
            if session.round_trip_s is not None and not stopping:
                self.retained.step(session.connection, session.round_trip_s)
            self._publish(session)
            if stopping and not session.in_flight:
                if self._status is self._final_status:
                    return
                self._status = self._final_status
                continue
            if time.monotonic() - session.progress_s > max(_ACK_TIMEOUT_S, self._config.keepalive_s):
                raise TimeoutError("the broker has stopped acknowledging")
            if event := session.connection.next_event(0.5 if self._held or self.retained.busy else 30):
                self._handle(session, event)

    def _subscribe(self, session: _Session) -> None:
        topics = self._topics
        for topic, _ in topics.items() - session.subscribed.items():
            session.subscribing.add(session.connection.subscribe(topic))
        for topic in session.subscribed.keys() - topics.keys():
            session.connection.unsubscribe(topic)
        session.subscribed = topics

    def _publish(self, session: _Session) -> None:
        due: list[tuple[int | None, Message]] = []
        if (status := self._status) is not None and status is not session.status:
            due.append((None, status))
            session.status = status
            self._reconnecting.sent_status(status)
        sent = {row for row, _ in session.in_flight.values() if row is not None}
        due += self._store.waiting(max(IN_FLIGHT - len(sent), 0), sent, self._held)
        if not (due or session.in_flight or self._stopping.is_set()):
            due += self._low_priority()
        for row, message in due:
            session.in_flight[session.connection.publish(message)] = row, message

    def _low_priority(self) -> list[tuple[int | None, Message]]:
        """The next message that must not delay others: a refused one, a repeat, or a large one."""
        paused = {topic for topic, (until_s, _) in self._held.items() if until_s > time.monotonic()}
        if rows := self._store.waiting(1, (), paused):
            return [*rows]
        if missing := self.retained.next_missing(paused):
            return [(None, missing)]
        return [(None, bulk[0])] if (bulk := self._bulk) else []

    def _handle(self, session: _Session, event: Event) -> None:
        if event.kind == "closed":
            session.end = event
            raise ConnectionError(f"the connection to the broker was lost: {event.detail}")
        self.retained.hear(event)
        if (message := event.message) is not None:
            if message.topic == self._will.topic:
                self._reconnecting.saw_status(message)
            self._receive(message)
        elif event.kind in ("subscribed", "subscribe_denied"):
            if event.kind == "subscribe_denied" and event.mid in session.subscribing:
                text = f"the broker refuses a subscription, so no push comes: {event.detail}"
                self._problems.passed("subscribe", text)
            session.subscribing.discard(event.mid)
            session.peek = None if event.mid == session.peek else session.peek
        elif event.kind in ("acked", "denied") and event.mid in session.in_flight:
            session.progress_s = time.monotonic()
            if session.round_trip_s is None:
                session.round_trip_s = session.progress_s - session.begun_s
            row, message = session.in_flight.pop(event.mid)
            if event.kind == "acked":
                self._accepted(session, row, message)
            else:
                self._refused(session, row, message, event.detail)

    def _refused(self, session: _Session, row: int | None, message: Message, cause: str) -> None:
        session.has_refused = True
        if row is not None or (message.retain and message.topic != self._will.topic):
            self._hold(message.topic, cause)
            return
        if message in self._bulk:
            self._bulk = deque()
        self._problems.passed("refused", f"the broker refused {message.topic}: {cause}")

    def _accepted(self, session: _Session, row: int | None, message: Message) -> None:
        self.retained.accepted(message)
        if row is not None:
            self._store.delivered(row)
        elif (bulk := self._bulk) and bulk[0] is message:
            bulk.popleft()
        if self._held.pop(message.topic, None) and not self._held:
            self._problems.ended("publish")
        more = any(other is not None and not sent.expendable for other, sent in session.in_flight.values())
        if row is not None and not message.expendable and not more:  # Now, so that a crash seldom sends an alarm twice.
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
        """Count a lost connection against the oldest message in flight, which counts as refused if that recurs.

        Some brokers refuse a message by hanging up. It must not keep all others from going for ever.
        """
        in_flight = (entry for entry in session.in_flight.values() if entry[1].topic != self._will.topic)
        row, message = next(in_flight, (None, None))
        self._disconnects = message, self._disconnects[1] + 1 if message == self._disconnects[0] else 1
        if message is not None and (self._disconnects[1] >= _MAX_DISCONNECTS or message.topic in self._held):
            hint = "; if for its size, set mqtt.max_packet_bytes" * (len(message.payload) > _SMALL_BYTES)
            self._refused(session, row, message, f"it hangs up on this message{hint}")
