"""Signed requests to turbines: captures to look at, and the baseline reset after a repair.

A request is `queued`, then `sending`, perhaps `waiting` at the broker or `drawing`, and at last `done` or `failed`.
Each turbine gets one at a time, since the broker retains only the newest.
"""

import json
import logging
import sqlite3
import threading
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.display import printable
from nacellewatch.core.errors import InputError
from nacellewatch.mqtt.archives import pack
from nacellewatch.mqtt.connection import Credentials, connect
from nacellewatch.office.console import alarms, evidence, work
from nacellewatch.office.console.database import Database, Db, trim_evidence
from nacellewatch.office.console.payloads import MAX_TEXT_CHARACTERS
from nacellewatch.office.pushing import Answer, Office

log = logging.getLogger(__name__)

WAVEFORM, CAPTURE, RESET = "waveform", "capture", "reset_baseline"
MAX_OPEN_A_TURBINE = 20
_AT_ONCE = 4
_WAIT_S = {WAVEFORM: 60.0, CAPTURE: 60.0, RESET: 10.0}
_PATIENCE_S = 600.0
_OPEN = "state IN ('queued', 'sending', 'waiting', 'drawing')"


def ask_for_captures(db: Db, message: int, entry: work.Entry) -> int:
    """The request for the captures behind an alarm message; an earlier one, if that has brought them."""
    if kept := db.execute(
        "SELECT id FROM requests JOIN evidence ON request = id WHERE message = ?", (message,)
    ).fetchone():
        return int(kept[0])
    row = db.execute("SELECT * FROM messages WHERE id = ?", (message,)).fetchone()
    if row is None:
        raise InputError("this alarm message is no longer kept")
    if (top := alarms.newest(db, row["turbine"])) and top["numbering"] != row["numbering"]:
        raise InputError("this message is from an earlier gateway, whose captures went with it")
    return ask(db, row["turbine"], row["monitor"], WAVEFORM, entry, row)


def ask(db: Db, turbine: str, monitor: str, action: str, entry: work.Entry, about: sqlite3.Row | None = None) -> int:
    """Queue a request, unless the same one is on its way. `about` is an alarm message."""
    key = (monitor, action, about and about["id"])
    query = f"SELECT monitor, action, message, id FROM requests WHERE turbine = ? AND {_OPEN}"
    others = {tuple(row)[:3]: row["id"] for row in db.execute(query, (turbine,))}
    if key in others:
        return int(others[key])
    if len(others) >= MAX_OPEN_A_TURBINE:
        raise InputError(f"{turbine} has {MAX_OPEN_A_TURBINE} open requests already")
    values = (turbine, *key, about and about["seq"], entry.user, entry.time_s)
    query = "INSERT INTO requests VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 'queued', NULL, NULL)"
    return db.execute(query, values).lastrowid or 0


def recent(db: Db, turbine: str, count: int) -> list[sqlite3.Row]:
    return db.execute("SELECT * FROM requests WHERE turbine = ? ORDER BY id DESC LIMIT ?", (turbine, count)).fetchall()


class Requester:
    def __init__(
        self, mqtt: MqttConfig, credentials: Credentials, key: Ed25519PrivateKey | None, database: Database
    ) -> None:
        self._mqtt, self._credentials, self._key, self._database = mqtt, credentials, key, database
        self._running: dict[int, threading.Thread] = {}
        self._drawing = threading.Lock()

    def dispatch(self, connected: bool) -> None:
        """Start what is queued, and end what has been answered or cannot be. Call it often, from one thread."""
        self._running = {number: thread for number, thread in self._running.items() if thread.is_alive()}
        with self._database.reading() as db:
            rows = db.execute(
                "SELECT requests.*, json_extract(status, '$.state') = 'up' AS up, state_since_s, request_result "
                f"FROM requests JOIN turbines ON name = turbine WHERE {_OPEN} ORDER BY id"
            ).fetchall()
        busy = {row["turbine"] for row in rows if row["state"] in ("sending", "waiting")}
        for row in (row for row in rows if row["id"] not in self._running):
            if row["state"] == "waiting":
                self._look_for_answer(row, connected)
            elif row["state"] != "queued":  # Not sent again: a second reset would cost what was learned since.
                self._end(row, "the console was interrupted before the answer came")
            elif row["action"] != RESET and not (connected and row["up"]):
                self._end(row, "the turbine is offline" if connected else "the console has no connection to the broker")
            elif connected and row["turbine"] not in busy and len(self._running) < _AT_ONCE:
                busy.add(row["turbine"])
                self._set(row, "sending")
                self._running[row["id"]] = threading.Thread(target=self._run, args=(row,), name="request", daemon=True)
                self._running[row["id"]].start()

    def _look_for_answer(self, row: sqlite3.Row, connected: bool) -> None:
        reply = json.loads(row["request_result"])
        if reply.get("id") == row["number"]:
            self._end(row, None if reply.get("result") == "done" else f"the turbine refuses: {reply.get('reason')}")
        elif connected and row["up"] and time.time() - max(row["asked_s"], row["state_since_s"] or 0) > _PATIENCE_S:
            self._end(row, "the turbine is online, but has not answered")

    def _run(self, row: sqlite3.Row) -> None:
        try:
            with TemporaryDirectory(prefix="nacellewatch-") as scratch:
                answer = self._send(row, folder := Path(scratch))
                if answer.result == "waiting":
                    self._set(row, "waiting", answer.number)
                elif answer.result != "done":
                    self._end(row, f"{'the turbine refuses: ' * (answer.result == 'rejected')}{answer.reason}")
                elif row["action"] == RESET:
                    self._end(row, None)
                else:
                    self._draw(row, folder)
        except (OSError, InputError) as error:
            self._end(row, str(error))

    def _send(self, row: sqlite3.Row, folder: Path) -> Answer:
        body = {"action": row["action"]} | (
            {"seq": row["seq"]} if row["action"] == WAVEFORM else {"monitor": row["monitor"]}
        )
        with closing(connect(self._mqtt, self._credentials)) as connection:
            office = Office(connection, self._key, [row["turbine"]])
            return next(office.request(body, _WAIT_S[row["action"]], None if row["action"] == RESET else folder))

    def _draw(self, row: sqlite3.Row, folder: Path) -> None:
        self._set(row, "drawing")
        archive = pack({path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()})
        with self._drawing:
            page = evidence.draw(folder, row["monitor"])
        with self._database.writing() as db:
            db.execute("INSERT INTO evidence VALUES (?, ?, ?, ?)", (row["id"], len(page) + len(archive), page, archive))
            db.execute("UPDATE requests SET state = 'done' WHERE id = ?", (row["id"],))
            trim_evidence(db)

    def _set(self, row: sqlite3.Row, state: str, number: int | None = None) -> None:
        with self._database.writing() as db:
            db.execute("UPDATE requests SET state = ?, number = ? WHERE id = ?", (state, number, row["id"]))

    def _end(self, row: sqlite3.Row, failure: str | None) -> None:
        failure = failure and printable(failure[:MAX_TEXT_CHARACTERS])
        with self._database.writing() as db:
            values = ("failed" if failure else "done", failure, row["id"])
            db.execute("UPDATE requests SET state = ?, reason = ? WHERE id = ?", values)
            if failure and row["action"] == RESET:
                work.repair_failed(db, row["turbine"], row["monitor"], failure, time.time())
        log.info("%s for %s %s: %s", row["action"], row["turbine"], row["monitor"], failure or "done")
