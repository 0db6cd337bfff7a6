"""What the pages show of a turbine's components and trends."""

import sqlite3
from dataclasses import dataclass
from typing import Any

from nacellewatch.office.console import trends
from nacellewatch.office.console.conditions import CONDITIONS, StandingAlarm, TurbineCondition
from nacellewatch.office.console.database import DAY_S, Db
from nacellewatch.office.console.trends import Series, TrendChange
from nacellewatch.office.console.wording import KindWording, explain, wording_of

_SPARK_DAYS = 30
_SPARK_WIDTH, _SPARK_HEIGHT = 120, 30
_MAX_MARKS = 200
_STATUS_TABLES = ("alarms", "sources", "dropped", "problems", "unjudged", "kinds", "learning")


@dataclass(frozen=True)
class Course:
    """How one trend has gone lately."""

    series: Series
    title: str
    growth: TrendChange | None
    line: str
    """The last month's daily means, as the points of an SVG polyline."""
    limit_y: float | None
    old: bool
    """It has had no value for a day."""


@dataclass(frozen=True)
class Component:
    """A monitor, as its row on the turbine's page shows it."""

    name: str
    kind: str | None
    wording: KindWording
    condition: str
    remarks: list[str]
    course: Course | None
    series: list[Series]


def course_behind(db: Db, turbine: TurbineCondition, alarm: StandingAlarm, now_s: float) -> Course | None:
    if not alarm.words.damage:
        return None
    monitor = alarm.row["monitor"]
    series = trends.series_behind(trends.series_of(db, turbine.name, monitor), alarm.row["component"])
    return None if series is None else _course(db, series, wording_of(turbine.table("kinds").get(monitor)), now_s)


def shows_damage(turbine: TurbineCondition, message: sqlite3.Row) -> bool:
    """The message is about a part of the turbine, and not about a sensor or a monitor's sight."""
    kind = turbine.table("kinds").get(message["monitor"])
    return explain(kind, message["component"], message["level"], message["fault"], False).damage


def monitor_names(db: Db, turbine: TurbineCondition) -> list[str]:
    """Those that the turbine has now, and any other of which something is kept."""
    query = "SELECT monitor FROM series WHERE turbine = :name UNION SELECT monitor FROM alarms WHERE turbine = :name"
    kept = [row[0] for row in db.execute(query, {"name": turbine.name})]
    return list(dict.fromkeys([*turbine.table("kinds"), *turbine.table("unjudged"), *kept]))


def components(db: Db, turbine: TurbineCondition, now_s: float) -> list[Component]:
    found = [_component(db, turbine, name, now_s) for name in monitor_names(db, turbine)]
    return sorted(found, key=lambda one: (*CONDITIONS, "removed").index(one.condition))


def _component(db: Db, turbine: TurbineCondition, name: str, now_s: float) -> Component:
    kind, series = turbine.table("kinds").get(name), trends.series_of(db, turbine.name, name)
    own = [alarm for alarm in turbine.alarms if alarm.row["monitor"] == name]
    why, learned = turbine.table("unjudged").get(name), turbine.table("learning").get(name)
    remarks = list(dict.fromkeys(alarm.words.title for alarm in own))
    remarks += [f"Not judged: {why}"] * (why is not None)
    remarks += [f"Learning its normal: {learned}%"] * (learned is not None)
    # What else a monitor tells of its progress, such as the travel that it still needs.
    tables = (key for key in turbine.status if key not in _STATUS_TABLES and name in turbine.table(key))
    remarks += [_progress(key, turbine.table(key)[name]) for key in tables]
    applies = {
        own[0].condition if own else None: True,
        "removed": "kinds" in turbine.status and kind is None,
        "stale": not turbine.current,
        "unwell": f"monitor/{name}" in turbine.table("problems"),
        "not judged": why is not None,
        "learning": learned is not None,
    }
    condition = next((one for one, true in applies.items() if one and true), "ok")
    wording = wording_of(kind)
    main = trends.series_behind(series, own[0].row["component"] if own else "") or next(iter(series), None)
    course = None if main is None else _course(db, main, wording, now_s)
    series.sort(key=lambda one: one is not main)
    return Component(name, kind and str(kind), wording, condition, remarks, course, series)


def _progress(key: str, value: object) -> str:
    """A key of the status and its value in words: `travel_needed_deg` gives "Travel needed: 40°"."""
    words = key.removesuffix("_deg")
    return f"{words.replace('_', ' ').capitalize()}: {value}{'°' * (words != key)}"


def _course(db: Db, series: Series, wording: KindWording, now_s: float) -> Course:
    means, limit = trends.daily_means(db, series, _SPARK_DAYS), series["lower_limit"]
    levels = [0.0, limit or 0.0, *(mean for _, mean in means)]  # From zero, so that scatter does not look like change.
    low, span = min(levels), max(levels) - min(levels) or 1.0

    def y(value: float) -> float:
        return round(_SPARK_HEIGHT * (1 - (value - low) / span), 1)

    line = " ".join(f"{_SPARK_WIDTH * (1 + (day - means[-1][0]) / _SPARK_DAYS):.0f},{y(mean)}" for day, mean in means)
    title, old = wording.trend_titles.get(series["name"], series["name"]), now_s - series["last_s"] > DAY_S
    limit_y = None if limit is None else y(limit)
    return Course(series, title, trends.growth(means, limit), line if len(means) > 1 else "", limit_y, old)


def chart(db: Db, turbine: TurbineCondition, series: Series, first_s: float, last_s: float) -> dict[str, Any]:
    """All that a trend's chart draws: its values, limits, alarm messages and forecast, and the rest of the fleet."""
    monitor, lower, upper = series["monitor"], series["lower_limit"], series["upper_limit"]
    names = ("Limit", "") if upper is None else ("Warning", wording_of(turbine.table("kinds").get(monitor)).upper_limit)
    limits = zip(names, ("warning", "alarm"), (lower, upper), strict=True)
    siblings = trends.series_of(db, turbine.name, monitor)
    query = "SELECT component FROM alarms WHERE turbine = ? AND monitor = ?"
    shown = [
        row[0] for row in db.execute(query, (turbine.name, monitor)) if trends.series_behind(siblings, row[0]) == series
    ]
    marks = db.execute(
        "SELECT time_s, level, seq FROM messages WHERE turbine = ? AND monitor = ? AND time_s BETWEEN ? AND ? "
        f"AND component IN ({','.join('?' * len(shown))}) ORDER BY id DESC LIMIT {_MAX_MARKS}",
        (turbine.name, monitor, first_s, last_s, *shown),
    )
    own = (one for one in turbine.alarms if one.row["monitor"] == monitor and one.row["component"] in shown)
    forecast = next((one.forecast._asdict() for one in own if one.forecast), None)
    return {
        "own": trends.curve(db, series["id"], first_s, last_s),
        "fleet": trends.fleet_band(db, series, first_s, last_s),
        "limits": [
            {"name": name, "level": level, "value": value} for name, level, value in limits if value is not None
        ],
        "messages": [dict(mark) for mark in marks],
        "forecast": forecast,
    }
