"""The console's parts and its background threads, apart from the web."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.mqtt.connection import Credentials
from nacellewatch.office.console.database import DAY_S, Database
from nacellewatch.office.console.intake import Intake
from nacellewatch.office.console.listener import Listener
from nacellewatch.office.console.logins import Logins
from nacellewatch.office.console.requests import Requester
from nacellewatch.office.console.webhook import Webhook
from nacellewatch.office.console.wording import known_kinds

log = logging.getLogger(__name__)

_PRUNE_EVERY_S = 3600.0
_POLL_S = 0.5


@dataclass(frozen=True)
class ConsoleSettings:
    mqtt: MqttConfig
    data: Path
    keep_days: float
    key: Ed25519PrivateKey | None = None
    unsigned: bool = False
    logins: Logins | None = None
    webhook: Webhook | None = None
    banner: str | None = None
    """Shown on every page."""

    @property
    def may_request(self) -> bool:
        return self.key is not None or self.unsigned


class Service:
    def __init__(self, settings: ConsoleSettings) -> None:
        self.settings, credentials = settings, Credentials(settings.mqtt)
        self.database = Database(settings.data)
        self.intake = Intake(notify=settings.webhook is not None)
        self.listener = Listener(settings.mqtt, credentials, self.database, self.intake)
        self._requester = Requester(settings.mqtt, credentials, settings.key, self.database)
        self._stopping, self._threads = threading.Event(), list[threading.Thread]()

    @property
    def listening(self) -> bool:
        return self.listener.trouble is None

    def start(self) -> None:
        settings = self.settings
        known_kinds()  # Its imports take seconds, which no page or transaction should wait for.
        self._repeat("listener", _POLL_S, lambda: self.listener.run(self._stopping))
        self._repeat("retention", _PRUNE_EVERY_S, lambda: self.database.prune(time.time() - settings.keep_days * DAY_S))
        if settings.may_request:
            self._repeat("requests", _POLL_S, lambda: self._requester.dispatch(self.listening))
        if webhook := settings.webhook:
            self._repeat("webhook", _POLL_S, lambda: webhook.deliver(self.database))

    def close(self) -> None:
        self._stopping.set()
        deadline_s = time.monotonic() + 3
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
        self.database.close()

    def _repeat(self, name: str, pause_s: float, step: Callable[[], bool | None]) -> None:
        """Call `step` again and again, with a pause unless it returns True. No failure ends that."""

        def run() -> None:
            failure = None
            while not self._stopping.is_set():
                try:
                    if step():
                        continue
                except Exception as error:
                    if repr(error) != failure and not self._stopping.is_set():
                        log.error("%s: %s", name, error, exc_info=not isinstance(error, sqlite3.OperationalError))
                    failure = repr(error)
                self._stopping.wait(pause_s)

        self._threads.append(threading.Thread(target=run, name=name, daemon=True))
        self._threads[-1].start()
