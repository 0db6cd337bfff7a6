"""Alarm state and the outbox, stored in one transaction so that the two never disagree after a crash.

Memory is the master copy and the disk follows it. So alarms still go out while the disk is full or the file corrupt.
"""

import errno
import fcntl
import json
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.outbox import Outbox, Row
from nacellewatch.gateway.statefile import Spare, StateDatabase

log = logging.getLogger(__name__)

_LAZY_S = 30.0
_BLOB = "blob/"
_LAST = "last/"


class Store:
    """Facts are JSON values by key. Blobs are too large for the spare copy, and can be gathered again."""

    def __init__(self, folder: Path, max_outbox_bytes: int, problems: Problems) -> None:
        self._lock = threading.RLock()
        self._problems = problems
        self._database, self._spare = StateDatabase(folder / "state.db"), Spare(folder / "state.spare")
        self._outbox = Outbox(max_outbox_bytes)
        self._changed: dict[str, bytes | None] = {}
        self._added: dict[int, Message] = {}
        self._removed: set[int] = set()
        self._flush_due_s: float | None = None
        self._stale = False
        """The file no longer follows memory, and must be written anew."""
        self._claim: int | None = _claim(folder)
        try:
            self._load()
        except InputError:
            os.close(self._claim)
            raise

    def get(self, key: str, default: Any = None) -> Any:
        with self._lock:
            return json.loads(self._facts[key]) if key in self._facts else default

    def keys(self, prefix: str) -> list[str]:
        with self._lock:
            return [key for key in self._facts if key.startswith(prefix)]

    def blob(self, key: str) -> bytes | None:
        return self._facts.get(_BLOB + key)

    def blob_keys(self) -> set[str]:
        return {key.removeprefix(_BLOB) for key in self.keys(_BLOB)}

    @property
    def dropped(self) -> int:
        """Messages that did not fit in the outbox, ever."""
        return int(self.get("dropped", 0))

    def commit(
        self,
        facts: Mapping[str, Any],
        messages: Iterable[Message] = (),
        blobs: Mapping[str, bytes | None] | None = None,
        durable: bool = True,
    ) -> bool:
        """All or nothing; None deletes. Unless `durable`, it reaches the disk with the next flush, to spare flash.

        True if it would now survive a power cut.
        """
        with self._lock:
            for key, value in facts.items():
                self._set(key, value)
            for key, content in (blobs or {}).items():
                self._set_bytes(_BLOB + key, content)
            for message in messages:
                self._queue(message)
                if message.retain and durable:
                    self._set(_LAST + message.topic, [self._row, message.payload.decode()])
            if not durable:
                return False
            self._set("generation", self.get("generation", 0) + 1)
            self.flush()
            return self._write_spare() or not self._stale

    def forget(self) -> None:
        """Drop all that was known of the turbine but its `seq`. What still waits would speak in its name."""
        with self._lock:
            for row, _ in self._outbox.waiting():
                self.delivered(row)
            self.commit(dict.fromkeys(self._facts.keys() - {"seq", "generation"}))

    def waiting(self, limit: int, but: Container[int] = (), held: Container[str] = ()) -> list[Row]:
        with self._lock:
            return self._outbox.waiting(limit, but, held)

    def is_waiting(self, topic: str) -> bool:
        with self._lock:
            return self._outbox.is_waiting(topic)

    @property
    def backlog(self) -> int:
        return len(self._outbox)

    def last(self, topic: str) -> Message | None:
        """The newest retained message on a topic, sent or not."""
        with self._lock:
            return self._last(_LAST + topic) if _LAST + topic in self._facts else None

    def newest(self) -> list[Message]:
        """Each retained topic's newest message, sent or not. Oldest first."""
        with self._lock:
            return [self._last(key) for key in sorted(self.keys(_LAST), key=self.get)]

    def note_sent(self, message: Message) -> None:
        """Take a retained message that the broker already has as its topic's newest. Stored with the next commit."""
        with self._lock:
            self._row += 1
            self._set(_LAST + message.topic, [self._row, message.payload.decode()])

    def delivered(self, row: int) -> None:
        with self._lock:
            self._outbox.remove(row)
            self._unstore(row)

    def tick(self) -> None:
        """Call often: writes what was put off, and tries a failed disk again."""
        with self._lock:
            if not self._behind():
                self._flush_due_s = None
            elif self._flush_due_s is None:
                self._flush_due_s = time.monotonic() + _LAZY_S
            elif time.monotonic() > self._flush_due_s:
                self.flush()

    def flush(self) -> None:
        with self._lock:
            if self._claim is None or not self._behind():
                return
            if not self._stale:
                try:
                    self._database.write(self._changed, self._added.items(), self._removed)
                except (sqlite3.Error, MemoryError) as error:
                    self._stale = True
                    if not getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                        self._problems.passed("state", f"state.db was damaged ({error}); written anew from memory")
            if self._stale:
                self._rewrite()
            self._changed, self._added, self._removed = {}, {}, set()
            self._flush_due_s = None

    def close(self) -> None:
        with self._lock:
            self.flush()
            if self._claim is not None:
                os.close(self._claim)
                self._claim = None

    def _behind(self) -> bool:
        return bool(self._stale or self._changed or self._added or self._removed)

    def _last(self, key: str) -> Message:
        return _last_message(key, self.get(key))

    def _load(self) -> None:
        content, spare = self._database.read(), self._spare.read()
        self._facts, rows = content.facts, dict(content.rows)
        behind = _is_behind(self._facts, spare)
        self._stale = bool(content.damage) or behind or not self._database.path.exists()
        if spare and (content.damage or behind):
            self._facts = {key: value for key, value in self._facts.items() if key.startswith(_BLOB)} | spare
            # Nobody knows which of these had arrived. A receiver drops the duplicates by their `seq`.
            rows |= {self.get(key)[0]: self._last(key) for key in self.keys(_LAST)}
        self._row = max((*rows, *(self.get(key)[0] for key in self.keys(_LAST))), default=0)
        for row in sorted(rows):
            self._drop(self._outbox.add(row, rows[row]))

        if content.damage:
            with suppress(OSError):
                self._database.path.replace(self._database.path.with_suffix(".corrupt"))
            outcome = "alarms and seq come from the spare copy" if spare else "alarms and seq may start over"
            self._problems.passed("state", f"state.db was corrupt ({content.damage}); {outcome}")
        elif behind:
            self._problems.passed("state", "state.db was missing or behind; alarms and seq come from the spare copy")
        self.flush()
        self.may_be_behind = not self._write_spare()
        """The disk took no write at the start, so an earlier agent may have worked from memory."""

    def _set(self, key: str, value: Any) -> None:
        self._set_bytes(key, None if value is None else json.dumps(value).encode())

    def _set_bytes(self, key: str, content: bytes | None) -> None:
        if content == self._facts.get(key):
            return
        self._changed[key] = content
        if content is None:
            del self._facts[key]
        else:
            self._facts[key] = content

    def _queue(self, message: Message) -> None:
        self._row += 1
        self._added[self._row] = message
        self._drop(self._outbox.add(self._row, message))

    def _drop(self, rows: list[int]) -> None:
        for row in rows:
            self._unstore(row)
        if rows:
            self._set("dropped", self.dropped + len(rows))

    def _unstore(self, row: int) -> None:
        if self._added.pop(row, None) is None:  # A trend value that was sent at once never touches the disk.
            self._removed.add(row)

    def _rewrite(self) -> None:
        try:
            self._database.rewrite(self._facts, self._outbox.waiting())
        except (sqlite3.Error, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            self._problems.began("disk", f"cannot write state.db ({cause}); working from memory")
        else:
            self._stale = False
            self._problems.ended("disk")

    def _write_spare(self) -> bool:
        try:
            self._spare.write({key: value for key, value in self._facts.items() if not key.startswith(_BLOB)})
        except OSError as error:
            log.warning("cannot write the spare copy of the state: %s", error.strerror)
            return False
        return True


@dataclass(frozen=True)
class Stored:
    """What a state folder holds, but for the monitors' histories."""

    facts: dict[str, Any]
    newest: list[Message]
    waiting: int


def read_stored(folder: Path, turbine: str) -> Stored:
    """Read a state folder without claiming or mending it. Another turbine's counts as empty."""
    if os.path.lexists(folder) and not os.access(folder, os.R_OK | os.X_OK):
        raise InputError(f"state_dir {folder}: no permission to read it; ask as root or as the agent's user")
    content, spare = StateDatabase(folder / "state.db").read(), Spare(folder / "state.spare").read()
    stored = spare if spare and (content.damage or _is_behind(content.facts, spare)) else content.facts
    facts = {key: json.loads(value) for key, value in stored.items() if not key.startswith(_BLOB)}
    if facts.get("turbine") not in (None, turbine):
        return Stored({}, [], 0)
    newest = [_last_message(key, value) for key, value in facts.items() if key.startswith(_LAST)]
    return Stored(facts, newest, len(content.rows))


def _is_behind(facts: Mapping[str, bytes], spare: Mapping[str, bytes]) -> bool:
    return int(spare.get("generation", 0)) > int(facts.get("generation", 0))


def _last_message(key: str, value: Any) -> Message:
    return Message(key.removeprefix(_LAST), value[1].encode(), retain=True)


def _claim(folder: Path) -> int:
    """A lock on the folder itself: it takes no room on a full disk, and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # A folder that was in use before has gone read-only, as worn flash does: that must not end the watch.
        if not os.access(folder, os.W_OK | os.X_OK) and not (folder / "state.db").exists():
            raise PermissionError(errno.EACCES, "no permission to write there")
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"state_dir {folder}: {error.strerror}") from None
    deadline_s = time.monotonic() + 1  # An agent that was killed a moment ago may still be on its way out.
    while True:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline_s:
                os.close(handle)
                raise InputError(f"state_dir {folder} is in use by another agent that is already running") from None
            time.sleep(0.05)
        else:
            return handle
