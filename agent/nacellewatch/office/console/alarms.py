"""Each alarm message exactly once, which alarms stand, and when one that was handled comes back."""

import json
import math
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from nacellewatch.core.findings import LEVELS
from nacellewatch.office.console import payloads
from nacellewatch.office.console.database import DAY_S, Db
from nacellewatch.office.console.payloads import AlarmMessage, SkippedMessageError

MAX_TOPICS_A_TURBINE = 2_000
NEARER_SHARE = 0.5
"""A handled alarm comes back once its forecast leaves only this share of the time that it left then."""

# One turbine's monitors stamp their findings up to some hours apart, so seq and time need not rise together.
_STAMP_SPREAD_S = 6 * 3600
# A message that is overtaken is not late by more than this: beyond it, a new gateway's clock is not set yet.
_LATE_S = 30 * DAY_S

_ALARMS = """
SELECT alarms.*, m.seq, m.numbering, m.time_s, m.level, m.fault, m.text, m.figures,
       w.action, w.user, w.note, w.until_s, w.time_s AS handled_s,
       w.level AS handled_level, w.fault AS handled_fault, w.failure_s AS handled_failure_s
FROM alarms JOIN messages AS m ON m.id = message LEFT JOIN work AS w ON w.id = handled
"""

Alarm = sqlite3.Row
"""A row of `alarms`, with its newest message and the work that has handled it."""
Topic = tuple[str, str, str]
"""Turbine, monitor and component."""


@dataclass(frozen=True)
class Gap:
    """Numbers between two messages that the console never got, or no longer keeps."""

    first: int
    last: int


def find(db: Db, where: Topic) -> Alarm | None:
    query = f"{_ALARMS} WHERE (alarms.turbine, alarms.monitor, alarms.component) = (?, ?, ?)"
    found: Alarm | None = db.execute(query, where).fetchone()
    return found


def standing(db: Db, turbine: str | None = None) -> list[Alarm]:
    own = "" if turbine is None else "AND alarms.turbine = :turbine"
    return db.execute(f"{_ALARMS} WHERE since_s IS NOT NULL {own}", {"turbine": turbine}).fetchall()


def handling(alarm: Alarm, now_s: float) -> str | None:
    """`acknowledged`, `shelved` or `repaired`; None if it waits for somebody."""
    action: str | None = alarm["action"]
    return None if action == "shelved" and alarm["until_s"] <= now_s else action


def newest(db: Db, turbine: str) -> sqlite3.Row | None:
    query = "SELECT * FROM messages WHERE turbine = ? ORDER BY numbering DESC, seq DESC LIMIT 1"
    found: sqlite3.Row | None = db.execute(query, (turbine,)).fetchone()
    return found


def take(db: Db, where: Topic, message: AlarmMessage, retained: bool, now_s: float) -> str | None:
    """Store a message unless it is known. Returns `raised` or `worsened` if somebody should be told."""
    before = find(db, where)
    if before is None:
        count = db.execute("SELECT count(*) FROM alarms WHERE turbine = ?", where[:1]).fetchone()[0]
        if count >= MAX_TOPICS_A_TURBINE:
            raise SkippedMessageError(f"its turbine has {MAX_TOPICS_A_TURBINE:,} alarm topics already", "too_many")
    row, numbering = _stored(db, where, message, before, retained, now_s)
    if before and (numbering, message.seq) < (before["numbering"], before["seq"]):
        return None
    stood = before is not None and before["since_s"] is not None
    since_s = None if message.level == "ok" else before["since_s"] if before and stood else message.time_s
    if before and (before["message"], before["since_s"]) == (row, since_s):
        return None
    db.execute(
        "INSERT INTO alarms (turbine, monitor, component, message, since_s) VALUES (?, ?, ?, ?, ?) "
        "ON CONFLICT (turbine, monitor, component) "
        "DO UPDATE SET message = excluded.message, since_s = excluded.since_s",
        (*where, row, since_s),
    )
    if message.level == "ok":
        end(db, where)
        return None
    if before and handling(before, now_s):
        if reason := _worse_than_handled(before, message):
            come_back(db, before, reason, now_s)
        return "worsened" if reason else None
    if not (before and stood):
        return "raised"
    return "worsened" if _worse(before["level"], before["fault"], message) else None


def end(db: Db, where: Topic) -> None:
    """The alarm no longer stands. A shelf outlasts that, since it is meant for an alarm that comes and goes."""
    db.execute(
        "UPDATE alarms SET since_s = NULL, came_back = NULL, "
        "handled = (SELECT id FROM work WHERE id = handled AND action = 'shelved') "
        "WHERE (turbine, monitor, component) = (?, ?, ?)",
        where,
    )


def come_back(db: Db, alarm: Alarm, reason: str, now_s: float) -> None:
    db.execute("UPDATE alarms SET handled = NULL, came_back = ? WHERE id = ?", (reason, alarm["id"]))
    db.execute(
        "INSERT INTO work (turbine, monitor, component, time_s, user, action, note) VALUES (?, ?, ?, ?, '', ?, ?)",
        (alarm["turbine"], alarm["monitor"], alarm["component"], now_s, "came back", reason),
    )


def outgrown(db: Db, turbine: str, monitor: str, now_s: float) -> Iterator[Alarm]:
    """Bring back, and yield, the handled alarms whose trend has passed their mark.

    A gateway sends nothing more once an alarm has its highest level, however the damage grows.
    """
    query = (
        f"{_ALARMS} WHERE alarms.turbine = ? AND alarms.monitor = ? AND since_s IS NOT NULL AND handled IS NOT NULL "
        "AND returns_at <= (SELECT smoothed FROM series WHERE id = watched_series)"
    )
    for alarm in db.execute(query, (turbine, monitor)).fetchall():
        if handling(alarm, now_s):
            come_back(db, alarm, f"its trend has grown past {alarm['returns_at']:.3g}", now_s)
            yield alarm


def history(db: Db, turbine: str, count: int, skip: int) -> tuple[list[sqlite3.Row | Gap | None], bool]:
    """Messages, newest first, with a Gap where seq skips and None where it starts over; and whether more follow."""
    query = "SELECT * FROM messages WHERE turbine = ? ORDER BY numbering DESC, seq DESC, id DESC LIMIT ? OFFSET ?"
    rows = db.execute(query, (turbine, count + 1, skip)).fetchall()
    entries: list[sqlite3.Row | Gap | None] = []
    for row, earlier in zip(rows[:count], [*rows[1:], None], strict=False):
        entries.append(row)
        restarted = earlier is not None and earlier["numbering"] != row["numbering"]
        first = 1 if earlier is None or restarted else earlier["seq"] + 1
        entries += [Gap(first, row["seq"] - 1)] * (first < row["seq"]) + [None] * restarted
    return entries, len(rows) > count


def figures_of(row: sqlite3.Row) -> dict[str, Any]:
    figures: dict[str, Any] = json.loads(row["figures"])
    return figures


def _stored(
    db: Db, where: Topic, message: AlarmMessage, before: Alarm | None, retained: bool, now_s: float
) -> tuple[int, int]:
    """The message's row and its numbering. A repeat is told by its seq and time."""
    key = (*where, message.seq, message.time_s)
    query = "SELECT id, numbering FROM messages WHERE (turbine, monitor, component, seq, time_s) = (?, ?, ?, ?, ?)"
    if (row := db.execute(query, key).fetchone()) is None:
        numbering = _numbering(db, where[0], message, before, retained)
        rest = (message.level, message.fault, message.text, json.dumps(message.figures), now_s)
        db.execute(
            "INSERT INTO messages (turbine, monitor, component, seq, time_s, numbering, level, fault, text, figures, "
            "received_s) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*key, numbering, *rest),
        )
        row = db.execute(query, key).fetchone()
    return row[0], row[1]


def _numbering(db: Db, turbine: str, message: AlarmMessage, before: Alarm | None, retained: bool) -> int:
    """Which of the turbine's runs of seq a new message belongs to. After a connection, they come in any order."""
    if (top := newest(db, turbine)) is None:
        return 0
    numbering, later_s = int(top["numbering"]), message.time_s - top["time_s"]
    query = "SELECT min(time_s) FROM messages WHERE turbine = ? AND numbering = ?"
    twin_s = db.execute(f"{query} AND seq = ?", (turbine, numbering, message.seq)).fetchone()[0]
    # What a replaced gateway has said stays retained, on the topics that the new one has not used yet.
    if twin_s is not None:
        numbering += -1 if retained and message.time_s < twin_s else 1
    elif message.seq < top["seq"]:
        numbering += later_s > _STAMP_SPREAD_S
    elif retained and later_s < -_STAMP_SPREAD_S:
        numbering -= message.time_s < db.execute(query, (turbine, numbering)).fetchone()[0]
    if before is None:
        return numbering
    # Whatever the guess above, it is its topic's news unless it is the older by both seq and time.
    earlier_s = before["time_s"] - message.time_s
    overtaken = message.seq < before["seq"] and earlier_s >= 0 and (retained or earlier_s < _LATE_S)
    return numbering if overtaken else max(numbering, before["numbering"] + (message.seq <= before["seq"]))


def _worse(level: str, fault: str | None, message: AlarmMessage) -> str | None:
    if LEVELS.index(message.level) > LEVELS.index(level):
        return f"it has risen from {level} to {message.level}"
    return f"the fault has changed from {fault} to {message.fault}" if message.fault != fault else None


def _worse_than_handled(alarm: Alarm, message: AlarmMessage) -> str | None:
    if reason := _worse(alarm["handled_level"], alarm["handled_fault"], message):
        return reason
    if (forecast := payloads.forecast(message.figures)) is None:
        return None
    left_s = (alarm["handled_failure_s"] or math.inf) - alarm["handled_s"]
    if math.isinf(left_s):
        return "it now has a forecast"
    nearer = left_s > 0 and forecast.likely_s - alarm["handled_s"] < NEARER_SHARE * left_s
    return "its forecast has come much nearer" if nearer else None
