"""Which of a table's columns tell the time, and how."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import SPECTRUM, DateOrderError, Recording, Times, Values
from nacellewatch.recordings.tables.layout import TIME_KINDS, Column
from nacellewatch.recordings.tables.selection import TurbineTable
from nacellewatch.recordings.timing.dates import DAY_S, from_local, from_parts, parse_times, settle_order, time_in_name
from nacellewatch.recordings.timing.stamps import (
    find_time_encoding,
    is_frequency_axis,
    is_time,
    is_unix_time,
    looks_like_time,
)

_COUNTER = re.compile(r"|unnamed0|index|idx|n|no|nr|i|row|samples?(?:no|nr|number|index)?|indexlevel0")
_PARTS = (
    "year|yyyy|jahr",
    "month|mo|monat",
    "day|dd|tag",
    "hour|hh|hr|stunde",
    "minute|min|mi",
    "second|sec|ss|sekunde",
)


@dataclass(frozen=True)
class TimeColumns:
    """The columns that tell the time, and how."""

    numbers: tuple[Column, ...]
    texts: tuple[Column, ...]
    seconds: Callable[[Values, list[list[str]]], Times]
    dated: bool
    assumed: bool = False
    wraps: bool = False
    """A time of day with no date."""
    date_doubt: str | None = None


def find_time_columns(table: TurbineTable, head: dict[Column, Values]) -> tuple[TimeColumns | None, list[Column]]:
    """The columns that give the time, if any, and all columns of numbers that are no channels."""
    recording, columns = table.recording, table.layout.columns
    chosen = recording.options.time_column
    if chosen is not None and chosen.lower() == "none":
        return None, []
    excluded = [c for c in head if _is_counter(c, head[c]) and len(head) > 1]
    elapsed = [
        column
        for column, values in head.items()
        if names.time_unit(column.name, column.unit) is not None and is_time(column.name, values)
    ]
    dates = [column for column in columns if column.kind in TIME_KINDS]
    if chosen is not None:
        column = table.column(chosen)
        if column.kind in TIME_KINDS:
            return _calendar_time(table, dates[dates.index(column) :]), excluded + elapsed
        if column not in head:
            raise InputError(f"--time-column: {chosen!r} holds neither dates nor numbers")
        return _numeric_time(table, column, head[column]), [*excluded, *elapsed, column]
    for column, values in head.items():
        if not elapsed and is_frequency_axis(column.name, column.unit, values) and (len(values) >= 16 or not dates):
            raise InputError(f"column {column.name!r} is a frequency axis: {SPECTRUM}")
    if dates:
        dates.sort(key=lambda column: names.time_unit(column.name, None) is None and column.kind == "stamp")
        clock = _calendar_time(table, dates)
        return (_refined(table, clock, elapsed[0], head) if elapsed else clock), excluded + elapsed
    if parts := _date_parts(head):

        def seconds(numbers: Values, _: list[list[str]]) -> Times:
            return from_local(from_parts(*numbers), recording.options.zone())

        return TimeColumns(parts, (), seconds, dated=True), [*excluded, *elapsed, *parts]
    if elapsed:
        column = max(elapsed, key=lambda column: len(np.unique(head[column])))
        return _numeric_time(table, column, head[column]), excluded + elapsed
    for column in columns:
        if column.kind == "text" and len(column.name) > 1 and names.time_unit(column.name, column.unit) is not None:
            example = next(table.read([], [column])).texts[0][0]
            raise InputError(
                f"column {column.name!r}: {example[:40]!r} is not a time that can be read; "
                "write it as 2024-05-31 14:30:00, or give --time-column none"
            )
    rest = [column for column in head if column not in excluded]
    if len(rest) > 1 and _may_be_time(rest[0], head[rest[0]]) and looks_like_time(head[rest[0]]):
        first = rest[0]
        label = first.name or first.index + 1
        recording.note(f"column {label!r} rises evenly, so it was taken as time; if not, give --time-column none")
        return _numeric_time(table, first, head[first]), [*excluded, first]
    return None, excluded


def _may_be_time(column: Column, values: Values) -> bool:
    if column.unit:
        return bool(names.time_unit("time", column.unit))
    word = names.squeeze(column.name)
    return word in ("", "x") or bool(re.search("time|zeit|stamp|dat[eu]|sec|sek", word)) or is_unix_time(values)


def _date_parts(head: dict[Column, Values]) -> tuple[Column, ...]:
    """Year, month, day, and as much of the time of day as has a column."""
    parts: list[Column] = []
    for pattern in _PARTS:
        if not (found := [column for column in head if re.fullmatch(pattern, names.squeeze(column.name))]):
            break
        parts.append(found[0])
    return tuple(parts) if len(parts) >= 3 and np.isfinite(from_parts(*(head[c] for c in parts))).any() else ()


def _is_counter(column: Column, values: Values) -> bool:
    counts = len(values) > 2 and np.all(np.diff(values) == 1) and (bool(column.name) or values[0] in (0, 1))
    return bool(counts and (column.name or not column.index) and _COUNTER.fullmatch(names.squeeze(column.name)))


def _numeric_time(table: TurbineTable, column: Column, values: Values) -> TimeColumns:
    unit = names.unit_of_time(column.name, column.unit)
    encoding = find_time_encoding(table.recording, column.name or "1", unit, values, table.layout.rate_hz)

    def seconds(numbers: Values, _: list[list[str]]) -> Times:
        return encoding.seconds(numbers[0], table.recording)

    return TimeColumns((column,), (), seconds, encoding.dated, encoding.assumed)


def _calendar_time(table: TurbineTable, dates: list[Column]) -> TimeColumns:
    options = table.recording.options
    texts = (dates[0],)
    day, hour = (next((c for c in dates if c.kind == kind), None) for kind in ("date", "clock"))
    if dates[0].kind != "stamp" and day and hour:
        texts = (day, hour)  # type: ignore[assignment]

    def joined(cells: list[list[str]]) -> list[str]:
        return cells[0] if len(cells) == 1 else [f"{a.strip()} {b.strip()}" for a, b in zip(*cells, strict=True)]

    order, date_doubt = options.date_order, None
    if order is None:
        example = joined(next(table.read([], texts)).texts)[0].strip()
        order = settle_order(joined(batch.texts) for batch in table.read([], texts))
        order = order or _order_by_name(table.recording, example)
        table.recording.date_order = None if order == "ymd" else order
    if order is None:
        date_doubt = f"in {example!r} day and month cannot be told apart; give --date-order dmy or --date-order mdy"
        days = set[float]()
        for batch in table.read([], texts):
            times_s = parse_times(joined(batch.texts))
            days.update(np.unique(times_s[np.isfinite(times_s)] // DAY_S))
            if len(days) > 1:  # Within one day the rate and the values are sure all the same.
                raise DateOrderError(date_doubt)

    def seconds(_: Values, cells: list[list[str]]) -> Times:
        return parse_times(joined(cells), order or "dmy", options.zone())

    dated = texts[0].kind != "clock"
    return TimeColumns((), texts, seconds, dated, wraps=not dated, date_doubt=date_doubt)


def _order_by_name(recording: Recording, first: str) -> str | None:
    named_s = time_in_name(recording.origin.name, UTC, day_only=True)
    days = {order: parse_times([first], order)[0] // DAY_S * DAY_S for order in ("dmy", "mdy")}
    return next((order for order, day_s in days.items() if day_s == named_s), None)


def _refined(table: TurbineTable, clock: TimeColumns, elapsed: Column, head: dict[Column, Values]) -> TimeColumns:
    """Take the time from an elapsed-time column if that is finer than the dates.

    Where the dates are coarser than the elapsed time beside them, they only give its origin.
    """
    batch = next(table.read([elapsed], clock.texts))
    coarse = clock.seconds(batch.numbers, batch.texts)
    if len(np.unique(batch.numbers[0])) < 1.5 * len(np.unique(coarse)) or not np.isfinite(coarse).any():
        return clock
    fine = _numeric_time(table, elapsed, head[elapsed])
    if fine.dated:
        return fine
    first = int(np.argmax(np.isfinite(coarse + batch.numbers[0])))
    origin_s = coarse[first] - fine.seconds(batch.numbers, [])[first]
    return replace(
        fine,
        seconds=lambda numbers, _: fine.seconds(numbers, []) + origin_s,
        dated=clock.dated,
        date_doubt=clock.date_doubt,
    )
