"""Keeps one source open on a thread of its own, whatever the device does."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block
from nacellewatch.core.registry import DRIVERS
from nacellewatch.sources.base import ReadError, Source, SourceError

log = logging.getLogger(__name__)

RATE_TOLERANCE = 0.02
"""The slip that the comb search allows (`dsp.combs.SLIP`): a larger error moves a bearing's lines out of its range."""

_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 8.0
_SILENCE_S = 10.0
_LOG_AGAIN_S = 3600.0
_MAX_CHARACTERS = 200


class SourceRunner:
    def __init__(self, name: str, config: SourceConfig, deliver: Callable[[str, Block], None]) -> None:
        """Make the source. `deliver` is called on the source's thread, with its name, and must never wait."""
        self.name = name
        self.tried = threading.Event()
        """Set once the first attempt to open the device has ended, either way."""
        self._source: Source = DRIVERS.load(config.driver)(config)
        self._deliver = deliver
        self._error: str | None = None
        self._logged = ("", -math.inf)
        self._opened = 0
        self._retry_s = _FIRST_RETRY_S
        self._last_block_s = time.monotonic()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"source {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(3)

    def health(self) -> dict[str, Any]:
        """This source's entry in the status message."""
        source, error = self._source, self._error
        rate_hz = source.clock.rate_hz
        extras = {
            "error": (error or "")[:_MAX_CHARACTERS],
            "warning": (source.warning or self._rate_warning())[:_MAX_CHARACTERS],
            "reopened": max(self._opened - 1, 0),
            "rate_hz": None if math.isclose(rate_hz, source.config.rate_hz, rel_tol=1e-4) else rate_hz,
        }
        return {
            "state": "down" if error else "silent" if self._silent_for(_SILENCE_S) else "ok",
            "lost_samples": source.lost_samples,
            "garbage": source.garbage,
            **{key: value for key, value in extras.items() if value},
        }

    def _rate_warning(self) -> str:
        clock = self._source.clock
        if clock.measured_hz is None or abs(clock.measured_hz / clock.rate_hz - 1) <= RATE_TOLERANCE:
            return ""
        return f"samples come at {clock.measured_hz / clock.rate_hz:.0%} of {clock.rate_hz:g} Hz; check rate_hz"

    def _silent_for(self, duration_s: float) -> bool:
        return time.monotonic() - self._last_block_s > duration_s + 3 / self._source.clock.rate_hz

    def _run(self) -> None:
        with suppress(OSError):  # So that `top -H` shows what each source costs.
            Path("/proc/thread-self/comm").write_bytes(self.name.encode(errors="replace"))
        while not self._stopping.is_set():
            try:
                self._stream()
            except Exception as error:  # A driver's bug must not end the source for good either.
                self._failed((isinstance(error, SourceError) and str(error)) or repr(error))
            finally:
                # Before the pause: while the old handle is open, a USB port comes back under another name.
                with suppress(Exception):
                    self._source.close()
                self.tried.set()
            self._stopping.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    def _stream(self) -> None:
        self._source.open()
        self._opened += 1
        self._error, self._last_block_s = None, time.monotonic()
        self.tried.set()
        while not self._stopping.is_set():
            if blocks := self._source.read():
                self._last_block_s, self._retry_s = time.monotonic(), _FIRST_RETRY_S
            elif self._silent_for(self._source.patience_s):
                raise ReadError(self._source.warning or "the device is open, but gives no samples")
            for block in blocks:
                self._deliver(self.name, block)

    def _failed(self, reason: str) -> None:
        self._error = reason
        if reason != self._logged[0] or time.monotonic() - self._logged[1] > _LOG_AGAIN_S:
            self._logged = reason, time.monotonic()
            log.warning("source %s: %s", self.name, reason)
