"""Trend values, stored as one row a series and day: a year of a fleet's hours would be too many rows."""

import math
import sqlite3
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean, linear_regression

import numpy as np

from nacellewatch.office.console.database import DAY_S, Db
from nacellewatch.office.console.payloads import SkippedMessageError

MAX_SERIES_A_TURBINE = 2_000
MAX_POINTS_A_DAY = 1_440
MAX_PEERS = 100
SEVERITY = "severity"
"""Its warning limit is 1, also as `<component>.severity`. That is known even if a gateway sends no limits."""

_POINT = struct.Struct("<If")
_MAX_DRAWN_POINTS = 5_000
_SMOOTHING = 0.1  # The weight of the newest value: one stray hour moves the mean by a tenth of its excess.
_GROWTH_DAYS = 7
_STEADY_SHARE = 0.1

Series = sqlite3.Row


@dataclass(frozen=True)
class TrendChange:
    """The ends of a straight line through the last week's daily means."""

    start: float
    end: float
    days: int
    direction: str
    """`rising`, `steady` or `falling`."""


def add(db: Db, turbine: str, monitor: str, name: str, points: Sequence[tuple[float, float]]) -> None:
    """Store pairs of time and value, oldest first. Of two in one second the later counts, so a repeat does no harm."""
    key = (turbine, monitor, name)
    query = "SELECT id, last_s, smoothed FROM series WHERE turbine = ? AND monitor = ? AND name = ?"
    if (row := db.execute(query, key).fetchone()) is None:
        if db.execute("SELECT count(*) FROM series WHERE turbine = ?", key[:1]).fetchone()[0] >= MAX_SERIES_A_TURBINE:
            raise SkippedMessageError(f"its turbine has {MAX_SERIES_A_TURBINE:,} trends already", "too_many")
        db.execute("INSERT INTO series VALUES (NULL, ?, ?, ?, ?, NULL, NULL, NULL, NULL)", (*key, _known_limit(name)))
        row = db.execute(query, key).fetchone()
    series, last_s, smoothed = row
    for day, own in groupby(points, lambda point: int(point[0] // DAY_S)):
        _add_to_day(db, series, day, {int(time_s % DAY_S): value for time_s, value in own})
    for time_s, value in points:
        if time_s != last_s:
            smoothed = value if smoothed is None else smoothed + _SMOOTHING * (value - smoothed)
    db.execute("UPDATE series SET last_s = ?, last = ?, smoothed = ? WHERE id = ?", (*points[-1], smoothed, series))


def _known_limit(name: str) -> float | None:
    return 1.0 if name.rpartition(".")[2] == SEVERITY else None


def _add_to_day(db: Db, series: int, day: int, new: dict[int, float]) -> None:
    stored = db.execute("SELECT points FROM days WHERE series = ? AND day = ?", (series, day)).fetchone()
    points = sorted((dict(_POINT.iter_unpack(stored[0]) if stored else ()) | new).items())
    if len(points) > MAX_POINTS_A_DAY:
        points = [max(own, key=lambda point: point[1]) for _, own in groupby(points, lambda point: point[0] // 120)]
    packed = b"".join([_POINT.pack(*point) for point in points])
    db.execute("REPLACE INTO days VALUES (?, ?, ?, ?)", (series, day, fmean([value for _, value in points]), packed))


def set_limits(db: Db, turbine: str, monitor: str, name: str, limits: Sequence[float]) -> None:
    db.execute(
        "UPDATE series SET lower_limit = ?, upper_limit = ? WHERE turbine = ? AND monitor = ? AND name = ?",
        (limits[0], limits[1] if len(limits) > 1 else None, turbine, monitor, name),
    )


def series_of(db: Db, turbine: str, monitor: str) -> list[Series]:
    """Severity first, then those with limits, each in the order in which they first came."""
    return db.execute(
        "SELECT * FROM series WHERE turbine = ? AND monitor = ? ORDER BY name != ?, lower_limit IS NULL, id",
        (turbine, monitor, SEVERITY),
    ).fetchall()


def series_behind(candidates: Iterable[Series], component: str) -> Series | None:
    """Of a monitor's series, the one that shows how bad the alarm on `component` is."""
    for series in candidates:
        named = not component or component in (series["name"], series["name"].rpartition(".")[0])
        if named and (series["lower_limit"] is not None or series["name"] == component):
            return series
    return None


def daily_means(db: Db, series: Series, days: int) -> list[tuple[int, float]]:
    """Day number and mean, of the last so many days up to the series' newest value."""
    last = int(series["last_s"] // DAY_S)
    query = "SELECT day, mean FROM days WHERE series = ? AND day BETWEEN ? AND ?"
    return [(day, mean) for day, mean in db.execute(query, (series["id"], last - days, last))]


def growth(means: Sequence[tuple[int, float]], limit: float | None) -> TrendChange | None:
    """None with under two days. A change of less than a tenth of the level, or of the limit, is `steady`."""
    week = [(day, mean) for day, mean in means if day >= means[-1][0] - _GROWTH_DAYS]
    if len(week) < 2:
        return None
    days, values = zip(*week, strict=True)
    slope, intercept = linear_regression([day - days[0] for day in days], values)
    # A line through a step overshoots, to values that never were.
    start, end = (min(max(intercept + slope * at, min(values)), max(values)) for at in (0, days[-1] - days[0]))
    steady = abs(end - start) <= _STEADY_SHARE * max(abs(start), abs(limit or 0))
    return TrendChange(start, end, days[-1] - days[0], "steady" if steady else "rising" if end > start else "falling")


def points(db: Db, series: int, first_s: float = 0, last_s: float = math.inf) -> Iterator[tuple[int, float]]:
    """Time and value, of all days that touch the span."""
    for day, _, packed in _days(db, series, first_s, last_s):
        yield from ((day * DAY_S + second, value) for second, value in _POINT.iter_unpack(packed))


def first_time(db: Db, series: int) -> float:
    return next(points(db, series), (0, 0))[0]


def curve(db: Db, series: int, first_s: float, last_s: float) -> dict[str, list[float]]:
    """`time_s` and `value` for a chart. Where they would be too many: each day's mean, with its `low` and `high`."""
    days = _days(db, series, first_s, last_s).fetchall()
    if sum(len(packed) for *_, packed in days) <= _MAX_DRAWN_POINTS * _POINT.size:
        each = list(points(db, series, first_s, last_s))
        return {"time_s": [time_s for time_s, _ in each], "value": _rounded(value for _, value in each)}
    values = [np.frombuffer(packed, "<f4")[1::2].tolist() for *_, packed in days]
    return {
        "time_s": [(day + 0.5) * DAY_S for day, *_ in days],
        "value": _rounded(mean for _, mean, _ in days),
        "low": _rounded(map(min, values)),
        "high": _rounded(map(max, values)),
    }


def fleet_band(db: Db, series: Series, first_s: float, last_s: float) -> dict[str, object] | None:
    """The same indicator of the same monitor on other turbines: the median of their daily means, and the middle 80%.

    In a large fleet, those are the MAX_PEERS whose names sort nearest, which are mostly the same site's.
    """
    query = "SELECT turbine, id FROM series WHERE monitor = ? AND name = ? ORDER BY turbine"
    ids = [one for _, one in db.execute(query, (series["monitor"], series["name"]))]
    first = max(min(ids.index(series["id"]) - MAX_PEERS // 2, len(ids) - MAX_PEERS - 1), 0)
    peers = [one for one in ids[first : first + MAX_PEERS + 1] if one != series["id"]]
    by_day: dict[int, list[float]] = defaultdict(list)
    query = f"SELECT day, mean FROM days WHERE series IN ({','.join('?' * len(peers))}) AND day BETWEEN ? AND ?"
    for day, mean in db.execute(query, (*peers, *_day_span(first_s, last_s))):
        by_day[day].append(mean)
    if not by_day:
        return None
    days = [sorted(by_day[day]) for day in sorted(by_day)]
    band = {
        key: _rounded(means[round(share * (len(means) - 1))] for means in days)
        for key, share in (("low", 0.1), ("value", 0.5), ("high", 0.9))
    }
    return {"turbines": len(peers), "time_s": [(day + 0.5) * DAY_S for day in sorted(by_day)], **band}


def _days(db: Db, series: int, first_s: float, last_s: float) -> sqlite3.Cursor:
    query = "SELECT day, mean, points FROM days WHERE series = ? AND day BETWEEN ? AND ?"
    return db.execute(query, (series, *_day_span(first_s, last_s)))


def _day_span(first_s: float, last_s: float) -> tuple[int, int]:
    first, last = (int(min(max(time_s, 0), 1e12) // DAY_S) for time_s in (first_s, last_s))
    return first, last


def _rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
