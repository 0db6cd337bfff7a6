"""What is known of each turbine, from its status and alarm messages."""

import math
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import unquote

from rich.console import Group
from rich.table import Table
from rich.text import Text

from nacellewatch.core.display import LEVEL_STYLES, alarm_line, printable
from nacellewatch.core.findings import BLIND
from nacellewatch.core.messages import Message, split
from nacellewatch.office.broker import json_object

MAX_TURBINES = 100_000
_MAX_ALARMS = 1_000
_UNITS_S = (("d", 86_400), ("h", 3600))
_URGENCY = ("alarm", "warning", "blind", "down", "unwell", "ok")
_STYLES = LEVEL_STYLES | {"blind": "bold magenta", "down": "bold magenta", "unwell": "yellow"}


@dataclass
class _TurbineState:
    status: dict[str, Any] = field(default_factory=dict)
    alarms: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Those that stand, by monitor or monitor/sensor."""
    heard: set[str] = field(default_factory=set)
    """Each alarm topic that has had a message."""
    condition: str = "down"

    def unheard(self) -> list[str]:
        """Alarms that the status names, and whose message has not come: the broker may not retain it."""
        named = self.status.get("alarms")
        standing = (unquote(str(where)) for where in named[:_MAX_ALARMS]) if isinstance(named, list) else ()
        return [where for where in standing if where not in self.heard]

    def assess(self) -> None:
        if levels := {alarm["level"] for alarm in self.alarms.values() if alarm.get("fault") != BLIND}:
            self.condition = "alarm" if "alarm" in levels else "warning"
        elif self.unheard():
            self.condition = "warning"
        elif self.alarms:
            self.condition = "blind"
        else:
            self.condition = "down" if self.status.get("state") != "up" else "unwell" if problems(self.status) else "ok"


def problems(status: dict[str, Any]) -> list[str]:
    """What is wrong with the gateway or its sources, as opposed to the turbine."""
    sources = {name: health for name, health in _table(status, "sources").items() if isinstance(health, dict)}
    unwell = {name: health for name, health in sources.items() if health.get("state") != "ok" or "warning" in health}
    return [
        *(
            f"source {name}: {health.get('error') or health.get('warning') or health.get('state')}"
            for name, health in unwell.items()
        ),
        *(f"{key}: {text}" for key, text in _table(status, "problems").items()),
    ]


def _table(status: dict[str, Any], key: str) -> dict[str, Any]:
    return status[key] if isinstance(status.get(key), dict) else {}


class Fleet:
    def __init__(self) -> None:
        self._turbines: dict[str, _TurbineState] = {}

    def update(self, message: Message) -> Text | None:
        """Apply a status or alarm message, and return a line that says what changed. None for a duplicate."""
        name, (kind, *levels) = split(message.topic)
        payload = json_object(message) if message.payload else {}
        if payload is None or (name not in self._turbines and (not payload or len(self._turbines) >= MAX_TURBINES)):
            return None
        turbine = self._turbines.setdefault(name, _TurbineState())
        line = _status(name, turbine, payload) if kind == "status" else _alarm(name, turbine, "/".join(levels), payload)
        turbine.assess()
        if not (turbine.status or turbine.alarms):  # Its retained messages were deleted.
            del self._turbines[name]
        return line

    def summary(self) -> str:
        counts = Counter(turbine.condition for turbine in self._turbines.values())
        parts = ", ".join(f"{counts[condition]:,} {condition}" for condition in _URGENCY if counts[condition])
        return f"{len(self._turbines):,} turbine{'s' * (len(self._turbines) != 1)}" + (f": {parts}" if parts else "")

    def table(self, rows: int | None = None) -> Group:
        """The fleet as a table, the most urgent first. With `rows`, only that many turbines, on one line each."""
        table = Table(box=None, pad_edge=False, header_style="bold", expand=rows is not None)
        for title in ("Turbine", "Condition", "Agent", "Revision", "Heard"):
            table.add_column(title, no_wrap=True, max_width=32)
        table.add_column("Alarms and problems", no_wrap=rows is not None, ratio=1)
        ranked = sorted(self._turbines.items(), key=lambda item: (_URGENCY.index(item[1].condition), item[0]))
        for name, turbine in ranked[:rows]:
            alarms = sorted(turbine.alarms.items(), key=lambda item: (item[1]["level"], item[0]))
            notes = [f"{where}{particulars(alarm)}: {alarm.get('text')}" for where, alarm in alarms] + problems(
                turbine.status
            )
            notes += [
                f"{where}: a warning or alarm stands, but its message has not come" for where in turbine.unheard()
            ]
            # No trouble in itself, since turbines stand still. But `ok` must not hide that nobody is looking.
            notes += [f"{where} is not judged: {why}" for where, why in _table(turbine.status, "unjudged").items()]
            heard = str(turbine.status.get("time", ""))[5:16].replace("T", " ")
            cells = (turbine.status.get("state", "?"), turbine.status.get("revision", ""), heard)
            table.add_row(
                Text(printable(name)),
                Text(turbine.condition, _STYLES[turbine.condition]),
                *(Text(printable(cell)) for cell in cells),
                Text(("; " if rows else "\n").join(printable(note[:300]) for note in notes)),
            )
        hidden = len(ranked) - len(table.rows)
        return Group(table, Text(self.summary() + (f" ({hidden:,} not shown)" if hidden else ""), "bold"))


def _status(name: str, turbine: _TurbineState, payload: dict[str, Any]) -> Text | None:
    before = turbine.status.get("state"), problems(turbine.status)
    # The last will says no more than `down`.
    last_known = {key: turbine.status[key] for key in ("time", "revision") if payload and key in turbine.status}
    turbine.status = last_known | payload
    state, troubles = payload.get("state"), problems(turbine.status)
    if not payload or (state, troubles) == before:
        return None
    return Text.assemble(
        (f"{printable(payload.get('time', '')):<20}", "dim"),
        "  ",
        (f"{printable(state).upper():<8}", _STYLES["ok" if state == "up" else "down"]),
        (printable(name), "bold"),
        printable(f": {'; '.join(troubles)}" if troubles else ""),
    )


def _alarm(name: str, turbine: _TurbineState, where: str, payload: dict[str, Any]) -> Text | None:
    before = turbine.alarms.pop(where, None)
    if len(turbine.heard) < _MAX_ALARMS:
        turbine.heard.add(where)
    if payload.get("level") in ("warning", "alarm") and len(turbine.alarms) < _MAX_ALARMS:
        turbine.alarms[where] = payload
    if not payload or turbine.alarms.get(where) == before:
        return None
    return alarm_line(f"{name}/{where}", payload).append(particulars(payload), "dim")


def particulars(alarm: Mapping[str, Any]) -> str:
    """An alarm's `seq`, age and severity in brackets, as far as it has them: ` (seq 12, 3 h old, severity 5.2)`."""
    parts = [f"seq {alarm['seq']}"] if type(alarm.get("seq")) is int else []
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        parts.append(f"{_age(time.time() - datetime.fromisoformat(alarm['time']).timestamp())} old")
    if type(severity := alarm.get("severity")) in (int, float) and abs(severity or 0) < 1e9:
        parts.append(f"severity {severity:.3g}")
    return f" ({', '.join(parts)})" if parts else ""


def _age(seconds: float) -> str:
    """In the largest unit of which there are two. A gateway's clock may be ahead of ours."""
    unit, unit_s = next(((unit, unit_s) for unit, unit_s in _UNITS_S if seconds >= 2 * unit_s), ("min", 60))
    return f"{max(math.floor(seconds / unit_s), 0)} {unit}"
