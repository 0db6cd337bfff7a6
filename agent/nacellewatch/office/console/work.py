"""What people do about alarms, and the record of who did it."""

import sqlite3
from dataclasses import dataclass

from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import BLIND
from nacellewatch.office.console import alarms, payloads, trends
from nacellewatch.office.console.alarms import Alarm
from nacellewatch.office.console.database import DAY_S, Db

MAX_NOTE_CHARACTERS = 2_000
MAX_SHELF_DAYS = 366
RETURN_FACTOR = 1.5
"""A handled alarm comes back once its smoothed trend is so many times what it was. Single captures scatter by 30%."""


@dataclass(frozen=True)
class Entry:
    """Who writes what into the work log, and when."""

    user: str
    note: str
    time_s: float

    def __post_init__(self) -> None:
        if len(self.note) > MAX_NOTE_CHARACTERS:
            raise InputError(f"a note may have at most {MAX_NOTE_CHARACTERS:,} characters")


def as_seen(db: Db, message: int) -> Alarm:
    """The alarm of which somebody has seen this message. InputError if it has changed: they did not mean that one."""
    seen = db.execute("SELECT * FROM messages WHERE id = ?", (message,)).fetchone()
    alarm = seen and alarms.find(db, (seen["turbine"], seen["monitor"], seen["component"]))
    if not alarm or alarm["since_s"] is None:
        raise InputError("this alarm no longer stands")
    if (alarm["level"], alarm["fault"]) != (seen["level"], seen["fault"]):
        raise InputError(f"this alarm has changed meanwhile, to {alarm['level']}: {alarm['text']}")
    found: Alarm = alarm
    return found


def acknowledge(db: Db, alarm: Alarm, entry: Entry) -> None:
    _handle(db, alarm, _log(db, alarm, "acknowledged", entry))


def shelve(db: Db, alarm: Alarm, until_s: float, entry: Entry) -> None:
    if not entry.time_s < until_s <= entry.time_s + MAX_SHELF_DAYS * DAY_S:
        raise InputError(f"shelve until a date within the next {MAX_SHELF_DAYS} days")
    _handle(db, alarm, _log(db, alarm, "shelved", entry, until_s))


def note(db: Db, alarm: Alarm, entry: Entry) -> None:
    _log(db, alarm, "noted", entry)


def reopen(db: Db, alarm: Alarm, entry: Entry) -> None:
    _log(db, alarm, "reopened", entry)
    db.execute("UPDATE alarms SET handled = NULL WHERE id = ?", (alarm["id"],))


def report_repair(db: Db, turbine: str, monitor: str, entry: Entry) -> None:
    """Only the turbine clears the monitor's alarms. Until it has, they stand as `repaired`."""
    own = [one for one in alarms.standing(db, turbine) if one["monitor"] == monitor and one["component"] != BLIND]
    # A shelf was meant for the old part, and must not hide the new one's first alarm.
    db.execute(
        "UPDATE alarms SET handled = NULL WHERE turbine = ? AND monitor = ? AND component != ?",
        (turbine, monitor, BLIND),
    )
    for alarm in own:
        _handle(db, alarm, _log(db, alarm, "repaired", entry))
    if not own:
        log(db, turbine, monitor, "repaired", entry)


def repair_failed(db: Db, turbine: str, monitor: str, reason: str, now_s: float) -> None:
    for alarm in alarms.standing(db, turbine):
        if alarm["monitor"] == monitor and alarm["action"] == "repaired":
            alarms.come_back(db, alarm, f"the baseline was not reset: {reason}", now_s)


def log(db: Db, turbine: str, monitor: str, action: str, entry: Entry) -> None:
    db.execute(
        "INSERT INTO work (turbine, monitor, component, time_s, user, action, note) VALUES (?, ?, '', ?, ?, ?, ?)",
        (turbine, monitor, entry.time_s, entry.user, action, entry.note),
    )


def entries(db: Db, turbine: str, count: int, skip: int) -> list[sqlite3.Row]:
    query = "SELECT * FROM work WHERE turbine = ? ORDER BY id DESC LIMIT ? OFFSET ?"
    return db.execute(query, (turbine, count, skip)).fetchall()


def _log(db: Db, alarm: Alarm, action: str, entry: Entry, until_s: float | None = None) -> int | None:
    forecast = payloads.forecast(alarms.figures_of(alarm))
    where = (alarm["turbine"], alarm["monitor"], alarm["component"])
    state = (alarm["seq"], alarm["level"], alarm["fault"], forecast.likely_s if forecast else None)
    values = (*where, entry.time_s, entry.user, action, entry.note, until_s, *state)
    return db.execute("INSERT INTO work VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values).lastrowid


def _handle(db: Db, alarm: Alarm, work: int | None) -> None:
    series = trends.series_behind(trends.series_of(db, alarm["turbine"], alarm["monitor"]), alarm["component"])
    watched, returns_at = None, None
    if series:
        # The alarm's own figure may be newer than the hourly trend.
        stated = payloads.number(alarms.figures_of(alarm).get(series["name"].rpartition(".")[2]))
        level = max(series["last"], series["smoothed"], series["lower_limit"] or 0, stated or 0)
        watched, returns_at = series["id"], RETURN_FACTOR * level if level > 0 else None
    db.execute(
        "UPDATE alarms SET handled = ?, watched_series = ?, returns_at = ?, came_back = NULL WHERE id = ?",
        (work, watched, returns_at, alarm["id"]),
    )
