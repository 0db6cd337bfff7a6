"""The console's subscription. A message is acknowledged to the broker only once it is on the disk."""

import logging
import sqlite3
import threading
import time
from contextlib import closing

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.errors import InputError
from nacellewatch.mqtt.connection import Connection, Credentials, Event, connect
from nacellewatch.office.broker import next_event
from nacellewatch.office.console.database import Database
from nacellewatch.office.console.intake import FILTERS, Intake
from nacellewatch.office.console.payloads import MAX_STATUS_BYTES

log = logging.getLogger(__name__)

_BATCH = 500
_WAIT_S = 0.25
_RETRY_S = (0.5, 10.0)


class Listener:
    def __init__(self, mqtt: MqttConfig, credentials: Credentials, database: Database, intake: Intake) -> None:
        self._mqtt, self._credentials, self._database, self._intake = mqtt, credentials, database, intake
        self.trouble: str | None = "it has not connected to the broker yet"
        """Why the console does not hear the fleet. None while it does."""

    def run(self, stopping: threading.Event) -> None:
        pause_s = _RETRY_S[0]
        while not stopping.is_set():
            begun_s = time.monotonic()
            try:
                with closing(self._connect()) as connection:
                    self._listen(connection, stopping)
            except (OSError, InputError, sqlite3.Error) as error:
                trouble = f"it cannot write its database: {error}" if isinstance(error, sqlite3.Error) else str(error)
                if trouble != self.trouble:
                    log.warning("%s", trouble)
                self.trouble = trouble
            pause_s = _RETRY_S[0] if time.monotonic() - begun_s > _RETRY_S[1] else min(2 * pause_s, _RETRY_S[1])
            stopping.wait(pause_s)

    def _connect(self) -> Connection:
        # The session belongs to this data folder: what the broker has queued is what the folder lacks.
        client_id = self._mqtt.client_id or f"nacellewatch-console-{self._database.secrets['client']}"
        return connect(
            self._mqtt, self._credentials, client_id, resume=True, manual_ack=True, max_bytes=MAX_STATUS_BYTES
        )

    def _listen(self, connection: Connection, stopping: threading.Event) -> None:
        unanswered = {connection.subscribe(topic_filter) for topic_filter in FILTERS}
        while not stopping.is_set():
            events: list[Event] = []
            while len(events) < _BATCH and (event := next_event(connection, 0 if events else _WAIT_S)):
                events.append(event)
            if (arrived := [event for event in events if event.message]) or self._intake.holding:
                with self._database.writing() as db:
                    self._intake.take(db, filter(None, (event.message for event in arrived)), time.time())
                    self._intake.release(db, time.time())
            for event in arrived:
                connection.ack(event)
            unanswered -= {event.mid for event in events if event.kind == "subscribed"}
            if self.trouble and not unanswered:
                log.info("listening to %s", self._mqtt.url)
                self.trouble = None
