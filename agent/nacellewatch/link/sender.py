"""Empties the outbox: to the broker, or to stdout where none is configured."""

import logging
import queue
import threading
import time

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.link.connection import Connection, Credentials, Event, connect
from nacellewatch.link.store import Store
from nacellewatch.messages import Message

log = logging.getLogger(__name__)

_IN_FLIGHT = 10
_ACK_TIMEOUT_S = 60.0
_FAREWELL_S = 3.0
_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 30.0


class StdoutSender:
    def __init__(self, store: Store) -> None:
        self._store = store

    def start(self) -> None:
        self.wake()

    def wake(self) -> None:
        while rows := self._store.waiting(0, 100):
            print(*(message.json_line() for _, message in rows), sep="\n", flush=True)
            self._store.delivered(row for row, _ in rows)

    def set_status(self, status: Message) -> None:
        print(status.json_line(), flush=True)

    def stop(self, status: Message) -> None:
        self.set_status(status)


class MqttSender:
    """The only owner of the map from message id to outbox row. A row is deleted when the broker has accepted it."""

    def __init__(self, config: MqttConfig, client_id: str, will: Message, store: Store) -> None:
        self._config, self._client_id, self._will, self._store = config, client_id, will, store
        self._credentials = Credentials(config)
        self._connection: Connection | None = None
        self._status: Message | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        if connection := self._connection:
            connection.events.put(Event("wake"))

    def set_status(self, status: Message) -> None:
        self._status = status
        self.wake()

    def stop(self, status: Message) -> None:
        self._status = status
        self._stopping.set()
        self.wake()
        self._thread.join(_FAREWELL_S)

    def _run(self) -> None:
        retry_s, last_problem = _FIRST_RETRY_S, ""
        while not self._stopping.is_set():
            try:
                self._connection = connect(self._config, self._credentials, self._client_id, self._will)
                log.info("connected to %s", self._config.url)
                retry_s, last_problem = _FIRST_RETRY_S, ""
                self._serve(self._connection)
            except OSError as error:
                if str(error) != last_problem:
                    log.warning("%s; messages wait in the outbox", error)
                last_problem = str(error)
            finally:
                if self._connection:
                    self._connection.close()
                    self._connection = None
            self._stopping.wait(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    def _serve(self, connection: Connection) -> None:
        in_flight: dict[int, int | None] = {}
        last_row, sent_status, progress_s = 0, None, time.monotonic()
        while True:
            if not in_flight:
                progress_s = time.monotonic()
            stopping = self._stopping.is_set()
            if (status := self._status) is not None and status is not sent_status:
                in_flight[connection.publish(status)], sent_status = None, status
            for row, message in self._store.waiting(last_row, max(_IN_FLIGHT - len(in_flight), 0)):
                in_flight[connection.publish(message)] = last_row = row
            if stopping and not in_flight:
                return
            if time.monotonic() - progress_s > _ACK_TIMEOUT_S:
                raise TimeoutError("the broker has stopped acknowledging")
            try:
                event = connection.events.get(timeout=5)
            except queue.Empty:
                continue
            if event.kind == "closed":
                raise ConnectionError(f"the connection to the broker was lost: {event.detail}")
            if event.kind in ("acked", "denied"):
                progress_s = time.monotonic()
                answered = in_flight.pop(event.mid, None)
                if event.kind == "denied":  # The row stays, and is tried again on the next connection.
                    log.warning("the broker refused a message: %s", event.detail)
                elif answered is not None:
                    self._store.delivered([answered])
