"""How each turbine stands, from its status and its alarms. Pages and metrics both rest on this."""

import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from nacellewatch.core.display import printable
from nacellewatch.gateway.status import HEARTBEAT_S
from nacellewatch.office.console import alarms, payloads
from nacellewatch.office.console.alarms import Alarm
from nacellewatch.office.console.database import Db
from nacellewatch.office.console.wording import Explanation, explain
from nacellewatch.office.fleet import problems

CONDITIONS = (
    *("alarm", "warning", "sensor fault", "blind", "down", "stale", "unwell"),
    *("shelved", "not judged", "learning", "ok"),
)
"""Most urgent first: damage, then not knowing, then what needs nobody."""
STALE_S = 2.5 * HEARTBEAT_S
"""Two heartbeats are missing."""


@dataclass(frozen=True)
class StandingAlarm:
    row: Alarm
    words: Explanation
    handling: str | None
    figures: dict[str, Any]
    forecast: payloads.FailureWindow | None

    @property
    def condition(self) -> str:
        return "shelved" if self.handling == "shelved" else self.words.condition

    @property
    def urgency(self) -> tuple[float, ...]:
        likely_s = self.forecast.likely_s if self.forecast else math.inf
        severity = payloads.number(self.figures.get("severity")) or 0
        return CONDITIONS.index(self.condition), self.handling is not None, likely_s, -severity, self.row["since_s"]


@dataclass(frozen=True)
class TurbineCondition:
    row: sqlite3.Row
    status: dict[str, Any]
    alarms: list[StandingAlarm]
    """Most urgent first."""
    problems: list[str]
    conditions: list[str]
    """All that apply, most urgent first. `ok` stands alone."""

    @property
    def name(self) -> str:
        return str(self.row["name"])

    @property
    def current(self) -> bool:
        """What is known of it is up to date."""
        return "down" not in self.conditions and "stale" not in self.conditions

    @property
    def urgency(self) -> tuple[float, ...]:
        rank = CONDITIONS.index(self.conditions[0])
        return self.alarms[0].urgency if self.alarms and self.alarms[0].urgency[0] == rank else (rank,)

    def table(self, key: str) -> dict[str, Any]:
        return payloads.table(self.status, key)


def fleet(db: Db, now_s: float, listening: bool) -> list[TurbineCondition]:
    """Most urgent first, without the retired. Unless the console is `listening`, no turbine is known to be well."""
    standing = defaultdict(list)
    for alarm in alarms.standing(db):
        standing[alarm["turbine"]].append(alarm)
    rows = [row for row in db.execute("SELECT * FROM turbines ORDER BY name") if row["status"] or standing[row["name"]]]
    return sorted(
        (_assess(db, row, standing[row["name"]], now_s, listening) for row in rows), key=lambda one: one.urgency
    )


def turbine(db: Db, name: str, now_s: float, listening: bool) -> TurbineCondition | None:
    row = db.execute("SELECT * FROM turbines WHERE name = ?", (name,)).fetchone()
    return None if row is None else _assess(db, row, alarms.standing(db, name), now_s, listening)


def _assess(db: Db, row: sqlite3.Row, standing: list[Alarm], now_s: float, listening: bool) -> TurbineCondition:
    status = json.loads(row["status"] or "{}")
    kinds, unjudged = payloads.table(status, "kinds"), payloads.table(status, "unjudged")
    own = sorted((_standing(one, kinds.get(one["monitor"]), now_s) for one in standing), key=lambda one: one.urgency)
    up = status.get("state") == "up"
    troubles = [*_unheard(db, row["name"], status, standing), *problems(status)] if up else []
    applies = {alarm.condition: True for alarm in own} | {
        "down": not up,
        "stale": up and (not listening or now_s - (row["heard_s"] or 0) > STALE_S),
        "unwell": bool(troubles),
        "not judged": up and (unjudged.keys() >= kinds.keys() if "kinds" in status else bool(unjudged)),
        "learning": up and bool(payloads.table(status, "learning")),
    }
    return TurbineCondition(row, status, own, troubles, [one for one in CONDITIONS if applies.get(one)] or ["ok"])


def _unheard(db: Db, turbine: str, status: dict[str, Any], standing: list[Alarm]) -> Iterator[str]:
    """The alarms that a status names, but whose message the broker has dropped or withheld."""
    known = {"/".join(filter(None, (one["monitor"], one["component"]))) for one in standing}
    for tail in status["alarms"] if isinstance(status.get("alarms"), list) else ():
        if isinstance(tail, str) and (where := printable(unquote(tail))) not in known:
            monitor, _, component = map(unquote, tail.partition("/"))
            last = alarms.find(db, (turbine, monitor, component))
            if last is None or last["seq"] <= (
                payloads.number(status.get("last_seq")) or 0
            ):  # Else it has cleared since.
                yield f"it has an alarm on {where}, whose message has not arrived"


def _standing(alarm: Alarm, kind: object, now_s: float) -> StandingAlarm:
    figures = alarms.figures_of(alarm)
    forecast = payloads.forecast(figures)
    words = explain(kind, alarm["component"], alarm["level"], alarm["fault"], forecast is not None)
    return StandingAlarm(alarm, words, alarms.handling(alarm, now_s), figures, forecast)
