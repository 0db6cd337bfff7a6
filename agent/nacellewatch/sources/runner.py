"""Keeps one source open on a thread of its own, whatever the device does."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nacellewatch.blocks import Block
from nacellewatch.config.source import SourceConfig
from nacellewatch.registry import DRIVERS
from nacellewatch.sources.base import Source, SourceError

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 30.0
_SILENCE_S = 10.0


class SourceRunner:
    def __init__(self, name: str, config: SourceConfig, deliver: Callable[[str, Block], None]) -> None:
        """`deliver` is called on the source's thread, with its name, and must never wait."""
        self.name = name
        self.tried = threading.Event()
        """Set once the first attempt to open the device has ended, either way."""
        self._source: Source = DRIVERS.load(config.driver)(config)
        self._deliver = deliver
        self._error: str | None = None
        self._heard_s = time.monotonic()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"source {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(3)

    def health(self) -> dict[str, Any]:
        """This source's entry in the status message."""
        silent = time.monotonic() - self._heard_s > _SILENCE_S + 3 / self._source.clock.rate_hz
        state = "down" if self._error else "silent" if silent else "ok"
        health = {"state": state, "lost_samples": self._source.lost_samples, "garbage": self._source.garbage}
        return health | ({"error": self._error[:200]} if self._error else {})

    def _run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while not self._stopping.is_set():
            try:
                self._source.open()
                self._error, self._heard_s = None, time.monotonic()
                self.tried.set()
                while not self._stopping.is_set():
                    for block in self._source.read():
                        self._heard_s, retry_s = time.monotonic(), _FIRST_RETRY_S
                        self._deliver(self.name, block)
            except Exception as error:  # A driver's bug must not end the source for good either.
                self._failed(str(error) if isinstance(error, SourceError) else repr(error))
            finally:
                # Before the pause: while the old handle is open, a USB port comes back under another name.
                with suppress(Exception):
                    self._source.close()
                self.tried.set()
            self._stopping.wait(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    def _failed(self, reason: str) -> None:
        if reason != self._error:
            log.warning("source %s: %s", self.name, reason)
        self._error = reason
