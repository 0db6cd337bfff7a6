"""The two files behind the Store: an SQLite database, and a small spare copy of what must never be lost."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from nacellewatch.core.disk import replacing, sync
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message
from nacellewatch.gateway.outbox import Row

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"NaWa")
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE facts (key TEXT PRIMARY KEY, value BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL,
    retain INTEGER NOT NULL, expendable INTEGER NOT NULL, crc INTEGER NOT NULL
);
"""
_SPARE_BYTES = 32 << 10


@dataclass
class Content:
    facts: dict[str, bytes] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    damage: str | None = None
    """Set if the file is corrupt. `facts` and `rows` are then what could still be read."""


def _crc(name: object, value: object) -> int | None:
    """SQLite checks its own structure, but would hand back a flipped bit in a value without a word."""
    return zlib.crc32(name.encode() + value) if isinstance(name, str) and isinstance(value, bytes) else None


def _refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this nacellewatch reads up to {FORMAT_VERSION}; "
            "upgrade it, or name another state_dir"
        )


class StateDatabase:
    """Opened for each write, which is rare, so that a file that was deleted or damaged meanwhile is noticed."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> Content:
        content = Content()
        if not self.path.exists():
            return content
        try:
            with closing(self._open(self.path)) as db:
                if db.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION_ID:
                    _refuse_newer(self.path, db.execute("PRAGMA user_version").fetchone()[0])
                for key, value, crc in db.execute("SELECT key, value, crc FROM facts"):
                    if crc is not None and _crc(key, value) == crc:
                        content.facts[key] = value
                    else:
                        content.damage = "a wrong checksum"
                for row, topic, payload, retain, expendable, crc in db.execute("SELECT * FROM outbox ORDER BY id"):
                    if crc is not None and _crc(topic, payload) == crc:
                        content.rows.append((row, Message(topic, payload, bool(retain), bool(expendable))))
                    else:
                        content.damage = "a wrong checksum"
                if db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
                    content.damage = "it fails SQLite's integrity check"
        except InputError:
            raise
        except (sqlite3.Error, ValueError, MemoryError) as error:  # A wild length in a page shows as the last.
            content.damage = str(error)[:80]
        return content

    def write(self, facts: Mapping[str, bytes | None], added: Iterable[Row], removed: Iterable[int]) -> None:
        """One transaction. A fact of None is deleted."""
        with closing(self._open(self.path)) as db:
            self._change(db, facts, added, removed)

    def rewrite(self, facts: Mapping[str, bytes], rows: Iterable[Row]) -> None:
        """Put a new file in the old one's place."""
        with replacing(self.path, self.path.with_suffix(".new")) as fresh:
            fresh.write_bytes(b"")
            with closing(self._open(fresh)) as db:
                db.executescript("PRAGMA journal_mode = OFF;" + _SCHEMA)
                self._change(db, facts, rows, ())
            for suffix in ("-journal", "-wal", "-shm"):  # SQLite would play the old file's journal into the new one.
                Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    @staticmethod
    def _open(path: Path) -> sqlite3.Connection:
        return sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True)

    @staticmethod
    def _change(
        db: sqlite3.Connection, facts: Mapping[str, bytes | None], added: Iterable[Row], removed: Iterable[int]
    ) -> None:
        db.execute("PRAGMA synchronous = EXTRA")
        with db:
            db.executemany("DELETE FROM outbox WHERE id = ?", ((row,) for row in removed))
            db.executemany("DELETE FROM facts WHERE key = ?", ((key,) for key in facts))
            db.executemany(
                "INSERT INTO facts VALUES (?, ?, ?)",
                ((key, value, _crc(key, value)) for key, value in facts.items() if value is not None),
            )
            db.executemany(
                "REPLACE INTO outbox VALUES (?, ?, ?, ?, ?, ?)",
                ((row, m.topic, m.payload, m.retain, m.expendable, _crc(m.topic, m.payload)) for row, m in added),
            )


class Spare:
    """Padded and overwritten in place, so that it needs no new blocks on a full disk. A checksum shows a torn write."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> dict[str, bytes]:
        try:
            crc, _, text = self._path.read_bytes().rstrip().partition(b"\n")
            if int(crc) != zlib.crc32(text):
                return {}
        except (OSError, ValueError):
            return {}
        content = json.loads(text)
        _refuse_newer(self._path, content["version"])
        return {key: value.encode() for key, value in content["facts"].items()}

    def write(self, facts: Mapping[str, bytes]) -> None:
        content = {"version": FORMAT_VERSION, "facts": {key: value.decode() for key, value in facts.items()}}
        text = json.dumps(content).encode()
        new = not self._path.exists()
        with self._path.open("wb" if new else "r+b") as file:
            file.write((b"%d\n%s" % (zlib.crc32(text), text)).ljust(max(_SPARE_BYTES, self._path.stat().st_size)))
            file.flush()
            os.fsync(file.fileno())
        if new:
            sync(self._path.parent)
