"""The console's SQLite file: its format, its transactions and its retention."""

import fcntl
import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from nacellewatch.core.errors import InputError

FORMAT_VERSION = 1
FILE_NAME = "console.db"
DAY_S = 86_400
MAX_MESSAGES_A_TURBINE = 100_000
MAX_EVIDENCE_BYTES = 1 << 30

_APPLICATION_ID = int.from_bytes(b"NaWc")
# Times are Unix seconds. `component` is the alarm topic's level after the monitor, or empty.
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE secrets (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO secrets VALUES ('client', '{{client}}'), ('forms', '{{forms}}');

CREATE TABLE turbines (
    name TEXT PRIMARY KEY,
    status TEXT,                        -- JSON; NULL once the retained status was deleted
    state_since_s REAL, heard_s REAL,
    config_result TEXT NOT NULL DEFAULT '{{{{}}}}', request_result TEXT NOT NULL DEFAULT '{{{{}}}}'
);
CREATE TABLE messages (
    id INTEGER PRIMARY KEY AUTOINCREMENT, turbine TEXT NOT NULL,
    numbering INTEGER NOT NULL,         -- rises each time that the turbine's seq starts over
    seq INTEGER NOT NULL, time_s REAL NOT NULL, monitor TEXT NOT NULL, component TEXT NOT NULL,
    level TEXT NOT NULL, fault TEXT, text TEXT NOT NULL, figures TEXT NOT NULL, received_s REAL NOT NULL,
    UNIQUE (turbine, seq, time_s, monitor, component)
);
CREATE INDEX messages_in_order ON messages (turbine, numbering, seq);
CREATE TABLE alarms (                   -- one row an alarm topic
    id INTEGER PRIMARY KEY AUTOINCREMENT, turbine TEXT NOT NULL, monitor TEXT NOT NULL, component TEXT NOT NULL,
    message INTEGER NOT NULL,           -- its newest
    since_s REAL,                       -- NULL unless it stands
    handled INTEGER,                    -- the row of `work` that has acknowledged or shelved it
    watched_series INTEGER, returns_at REAL, came_back TEXT,
    UNIQUE (turbine, monitor, component)
);
CREATE TABLE work (
    id INTEGER PRIMARY KEY, turbine TEXT NOT NULL, monitor TEXT NOT NULL, component TEXT NOT NULL,
    time_s REAL NOT NULL, user TEXT NOT NULL, action TEXT NOT NULL, note TEXT NOT NULL, until_s REAL,
    seq INTEGER, level TEXT, fault TEXT, failure_s REAL     -- of the alarm, as it stood then
);
CREATE INDEX work_by_turbine ON work (turbine, id);
CREATE TABLE series (
    id INTEGER PRIMARY KEY AUTOINCREMENT, turbine TEXT NOT NULL, monitor TEXT NOT NULL, name TEXT NOT NULL,
    lower_limit REAL, upper_limit REAL, last_s REAL, last REAL, smoothed REAL,
    UNIQUE (turbine, monitor, name)
);
CREATE INDEX series_across_the_fleet ON series (monitor, name);
CREATE TABLE days (
    series INTEGER NOT NULL, day INTEGER NOT NULL, mean REAL NOT NULL,
    points BLOB NOT NULL,               -- second of the UTC day (uint32) and value (float32), little-endian, in order
    PRIMARY KEY (series, day)
) WITHOUT ROWID;
CREATE TABLE requests (
    id INTEGER PRIMARY KEY AUTOINCREMENT, turbine TEXT NOT NULL, monitor TEXT NOT NULL, action TEXT NOT NULL,
    message INTEGER, seq INTEGER, user TEXT NOT NULL, asked_s REAL NOT NULL,
    state TEXT NOT NULL, number INTEGER, reason TEXT
);
CREATE INDEX requests_by_turbine ON requests (turbine, id);
CREATE INDEX requests_by_state ON requests (state);
CREATE TABLE evidence (request INTEGER PRIMARY KEY, bytes INTEGER NOT NULL, page TEXT NOT NULL, archive BLOB NOT NULL);
CREATE TABLE notices (
    id INTEGER PRIMARY KEY, body TEXT NOT NULL, made_s REAL NOT NULL, due_s REAL NOT NULL, tries INTEGER NOT NULL
);
COMMIT;
"""

Db = sqlite3.Connection


class Database:
    """Any number of readers, and one writer at a time. A commit is on the disk when it returns."""

    def __init__(self, folder: Path) -> None:
        """InputError if the folder cannot be used, is in use, or holds something else."""
        self.path, self._writing = folder / FILE_NAME, threading.Lock()
        with ExitStack() as stack:
            try:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._writer = stack.enter_context(closing(self._connect()))
                self._prepare()
                self.secrets: dict[str, str] = dict(map(tuple, self._writer.execute("SELECT * FROM secrets")))
            except BlockingIOError:
                raise InputError(f"--data {folder}: another console is using it") from None
            except OSError as error:
                raise InputError(f"--data {folder}: {error.strerror}") from None
            except sqlite3.Error as error:
                raise InputError(f"{self.path}: {error}; restore a backup, or name another --data") from None
            self._open = stack.pop_all()

    @contextmanager
    def reading(self) -> Iterator[Db]:
        """One consistent view, which holds no writer up."""
        with closing(self._connect()) as db:
            db.execute("BEGIN")
            yield db

    @contextmanager
    def writing(self) -> Iterator[Db]:
        with self._writing, self._writer:
            self._writer.execute("BEGIN IMMEDIATE")
            yield self._writer

    def prune(self, before_s: float) -> None:
        """Delete history from before this time. Each alarm topic's newest message stays, and so does all work."""
        with self.reading() as db:
            turbines = [row[0] for row in db.execute("SELECT name FROM turbines")]
        for turbine in turbines:  # A transaction each, so that messages and notes do not wait for the whole.
            with self.writing() as db:
                _prune_turbine(db, {"turbine": turbine, "before_s": before_s, "day": int(before_s // DAY_S)})

    def close(self) -> None:
        with self._writing:
            self._open.close()

    def _connect(self) -> Db:
        db = sqlite3.connect(self.path, timeout=30, isolation_level=None, check_same_thread=False)
        db.row_factory = sqlite3.Row
        return db

    def _prepare(self) -> None:
        db = self._writer
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            db.executescript(_SCHEMA.format(client=secrets.token_hex(4), forms=secrets.token_hex(32)))
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError(f"{self.path} is not a console's file; name another --data")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, but this nacellewatch reads up to {FORMAT_VERSION}; "
                "upgrade it, or name another --data"
            )
        db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {1 << 24}")


def trim_evidence(db: Db) -> None:
    """The oldest evidence gives way beyond MAX_EVIDENCE_BYTES."""
    db.execute(
        "DELETE FROM evidence WHERE request IN (SELECT request FROM "
        "(SELECT request, sum(bytes) OVER (ORDER BY request DESC) AS total FROM evidence) WHERE total > ?)",
        (MAX_EVIDENCE_BYTES,),
    )


def _prune_turbine(db: Db, values: dict[str, object]) -> None:
    old_requests = "FROM requests WHERE turbine = :turbine AND asked_s < :before_s AND state IN ('done', 'failed')"
    for statement in (
        "DELETE FROM days WHERE series IN (SELECT id FROM series WHERE turbine = :turbine) AND day < :day",
        "DELETE FROM series WHERE turbine = :turbine AND NOT EXISTS (SELECT 1 FROM days WHERE series = series.id)",
        "DELETE FROM messages WHERE turbine = :turbine "
        "AND id NOT IN (SELECT message FROM alarms WHERE turbine = :turbine) AND (received_s < :before_s OR id <= "
        f"(SELECT id FROM messages WHERE turbine = :turbine ORDER BY id DESC LIMIT 1 OFFSET {MAX_MESSAGES_A_TURBINE}))",
        f"DELETE FROM evidence WHERE request IN (SELECT id {old_requests})",
        f"DELETE {old_requests}",
    ):
        db.execute(statement, values)
