"""The SQLite file that holds alarm state and the outbox, so that the two never disagree after a crash."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path

from nacellewatch.alarms import AlarmState
from nacellewatch.errors import InputError
from nacellewatch.messages import Message

FORMAT_VERSION = 1
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS alarms (key TEXT PRIMARY KEY, state TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload BLOB NOT NULL,
    retain INTEGER NOT NULL, expendable INTEGER NOT NULL
);
PRAGMA user_version = {FORMAT_VERSION};
"""


class Store:
    def __init__(self, folder: Path) -> None:
        self._lock = threading.Lock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(folder / "state.db", check_same_thread=False)
            self._db.executescript("PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            self._db.executescript(_SCHEMA)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"state_dir {folder}: {error}") from None

    def seq(self) -> int:
        with self._lock:
            row = self._db.execute("SELECT value FROM counters WHERE name = 'seq'").fetchone()
        return int(row[0]) if row else 0

    def alarms(self) -> dict[tuple[str, str | None], AlarmState]:
        with self._lock:
            rows = self._db.execute("SELECT key, state FROM alarms").fetchall()
        states = {tuple(json.loads(key)): json.loads(state) for key, state in rows}
        return {
            key: AlarmState(**state | {"votes": tuple(map(tuple, state["votes"]))}) for key, state in states.items()
        }

    def commit(
        self, seq: int, alarms: Mapping[tuple[str, str | None], AlarmState], messages: Iterable[Message]
    ) -> None:
        with self._lock, self._db:
            self._db.execute("REPLACE INTO counters VALUES ('seq', ?)", (seq,))
            self._db.executemany(
                "REPLACE INTO alarms VALUES (?, ?)",
                [(json.dumps(key), json.dumps(asdict(state))) for key, state in alarms.items()],
            )
            self._db.executemany(
                "INSERT INTO outbox (topic, payload, retain, expendable) VALUES (?, ?, ?, ?)",
                [(message.topic, message.payload, message.retain, message.expendable) for message in messages],
            )

    def waiting(self, after_id: int, limit: int) -> list[tuple[int, Message]]:
        with self._lock:
            rows = self._db.execute("SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?", (after_id, limit))
            return [(id_, Message(topic, body, bool(keep), bool(spare))) for id_, topic, body, keep, spare in rows]

    def delivered(self, ids: Iterable[int]) -> None:
        with self._lock, self._db:
            self._db.executemany("DELETE FROM outbox WHERE id = ?", [(id_,) for id_ in ids])

    def close(self) -> None:
        with self._lock:
            self._db.close()
