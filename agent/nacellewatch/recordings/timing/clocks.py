"""Which of a table's columns tell the time, and how."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from itertools import takewhile

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import SPECTRUM, DateOrderError, Recording, Stream, Times, Values
from nacellewatch.recordings.tables.layout import TIME_KINDS, Column
from nacellewatch.recordings.tables.rows import Batch
from nacellewatch.recordings.tables.selection import TurbineTable
from nacellewatch.recordings.timing.dates import (
    DAY_S,
    counted_digits,
    from_local,
    from_parts,
    parse_times,
    settle_order,
    states_zone,
    time_in_name,
)
from nacellewatch.recordings.timing.stamps import (
    Pieces,
    find_time_encoding,
    is_frequency_axis,
    is_time,
    is_unix_time,
    looks_like_time,
    stamped_stream,
)
from nacellewatch.recordings.timing.zones import ZONE_LABEL, adopt_zone, adopt_zone_of_titles

_COUNTER = re.compile(r"|unnamed0|index|idx|n|no|nr|i|row|samples?(?:no|nr|number|index)?|indexlevel0")
_PARTS = (
    "year|yyyy|jahr",
    "month|mo|monat",
    "day|dd|tag",
    "hour|hh|hr|stunde",
    "minute|min|mi",
    "second|sec|ss|sekunde",
)
_HOUR = 3
_FRACTIONS_S = {"milliseconds?|msec|ms": 1e-3, "microseconds?|usec|us": 1e-6, "nanoseconds?|ns": 1e-9, "tenths?": 0.1}
_CELLS_COMPARED = 500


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
    local: bool = False
    """Dates that state no zone."""

    def timed(
        self, table: TurbineTable, numbers: Sequence[Column], texts: Sequence[Column] = ()
    ) -> Iterator[tuple[Batch, Times]]:
        """Yield batches of these columns, each with its rows' times in seconds."""
        last_s = np.nan
        for batch in table.read([*numbers, *self.numbers], [*texts, *self.texts]):
            times_s = self.seconds(batch.numbers[len(numbers) :], batch.texts[len(texts) :])
            if self.wraps and (known := np.isfinite(times_s)).any():
                before = [times_s[known][0] if np.isnan(last_s) else last_s]
                times_s[known] = np.unwrap(np.concatenate([before, times_s[known]]), period=DAY_S)[1:]
                last_s = times_s[known][-1]
            yield Batch(batch.numbers[: len(numbers)], batch.texts[: len(texts)]), times_s

    def stream(
        self, recording: Recording, labels: tuple[str, ...], units: tuple[str | None, ...], pieces: Pieces
    ) -> Stream:
        dated = self.dated and not self.date_doubt
        stream = stamped_stream(recording, labels, units, pieces, dated, self.local and dated)
        return replace(stream, unit_assumed=self.assumed, date_doubt=self.date_doubt)


def find_time_columns(table: TurbineTable, head: dict[Column, Values]) -> tuple[TimeColumns | None, list[Column]]:
    """The columns that give the time, if any, and all columns of numbers that are no channels."""
    clock, excluded = _time_columns(table, head)
    if clock or table.recording.options.time_column is None:
        excluded += [column for column in head if _is_index(column, table.layout.columns, head, clock)]
    return clock, excluded


def _is_index(column: Column, columns: Sequence[Column], head: dict[Column, Values], clock: TimeColumns | None) -> bool:
    """Whether a column is pandas' row index, which has holes where rows were dropped, and may fall."""
    if names.squeeze(column.name) not in ("", "unnamed0", "index") or len(head) < 2:
        return False
    others = [other for other in columns if other != column]
    if not all(other.name for other in (others if column.index else others[:2])):
        return False
    values, steps = head[column], np.diff(head[column])
    ordered = np.all(steps != 0) if clock and not column.index else np.all(steps > 0) or np.all(steps < 0)
    return bool(ordered and np.all((values >= 0) & (values % 1 == 0)))


def _time_columns(table: TurbineTable, head: dict[Column, Values]) -> tuple[TimeColumns | None, list[Column]]:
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
        dates.sort(key=_preference)
        clock = _calendar_time(table, dates)
        return (_refined(table, clock, elapsed[0], head) if elapsed else clock), excluded + elapsed
    if (in_parts := _time_in_parts(recording, head)) and (in_parts.dated or set(elapsed) <= set(in_parts.numbers)):
        return in_parts, [*excluded, *elapsed, *in_parts.numbers]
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


def _preference(column: Column) -> tuple[bool, bool]:
    """Of several columns of dates, one that is named as the time comes first, and one in UTC before the others."""
    other = column.kind == "stamp" and names.time_unit(column.name, None) is None
    return other, not (column.kind == "stamp" and "utc" in f"{column.name}{column.unit}".lower())


def _time_in_parts(recording: Recording, head: dict[Column, Values]) -> TimeColumns | None:
    """A column each for year, month, day and so on, or from the hour on; then perhaps one for parts of a second."""

    def named(pattern: str) -> Column | None:
        return next((column for column in head if re.fullmatch(pattern, names.squeeze(column.name))), None)

    found = [named(pattern) for pattern in _PARTS]
    dated = all(found[:_HOUR])
    parts = [column for column in takewhile(bool, found if dated else found[_HOUR:]) if column]
    if len(parts) < 3:
        return None
    fractions = [(column, unit_s) for pattern, unit_s in _FRACTIONS_S.items() if (column := named(pattern))]
    fractions = [(c, unit_s) for c, unit_s in fractions if parts[-1] == found[-1] and np.all(~(head[c] * unit_s > 1))]

    def seconds(numbers: Values, _: list[list[str]]) -> Times:
        day = [] if dated else [np.full(numbers.shape[1], part) for part in (1970, 1, 1)]
        wall_s = from_parts(*day, *numbers[: len(parts)])
        wall_s += np.array([unit_s for _, unit_s in fractions]) @ numbers[len(parts) :]
        return from_local(wall_s, recording.options.zone()) if dated else wall_s

    columns = (*parts, *(column for column, _ in fractions))
    if not np.isfinite(seconds(np.array([head[column] for column in columns]), [])).any():
        return None
    return TimeColumns(columns, (), seconds, dated, wraps=not dated, local=dated)


def _is_counter(column: Column, values: Values) -> bool:
    counts = len(values) > 2 and np.all(np.diff(values) == 1) and (bool(column.name) or values[0] in (0, 1))
    return bool(counts and (column.name or not column.index) and _COUNTER.fullmatch(names.squeeze(column.name)))


def _numeric_time(table: TurbineTable, column: Column, values: Values) -> TimeColumns:
    unit = names.unit_of_time(column.name, column.unit)
    encoding = find_time_encoding(table.recording, column.name or "1", unit, values, table.layout.rate_hz)
    if encoding.local:
        adopt_zone(table.recording, f"{column.name} {column.unit or ''}")

    def seconds(numbers: Values, _: list[list[str]]) -> Times:
        return encoding.seconds(numbers[0], table.recording)

    return TimeColumns((column,), (), seconds, encoding.dated, encoding.assumed, local=encoding.local)


def _calendar_time(table: TurbineTable, dates: list[Column]) -> TimeColumns:
    if dates[0].seconds_by:
        return _stored_time(table, dates[0])
    texts: tuple[Column, ...] = (dates[0],)
    day, hour = (next((c for c in dates if c.kind == kind), None) for kind in ("date", "clock"))
    if dates[0].kind != "stamp" and day and hour:
        texts = (day, hour)
    adopt_zone(table.recording, " ".join(f"{column.name} {column.unit or ''}" for column in texts))
    texts += _zone_column(table, texts)
    options = table.recording.options

    def joined(cells: list[list[str]]) -> list[str]:
        return cells[0] if len(cells) == 1 else [" ".join(map(str.strip, row)) for row in zip(*cells, strict=True)]

    order, date_doubt = options.date_order, None
    first_cells = joined(next(table.read([], texts)).texts)[:_CELLS_COMPARED]
    example, counted = first_cells[0].strip(), counted_digits(first_cells)
    if order is None:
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
        return parse_times(joined(cells), order or "dmy", options.zone(), counted)

    dated = texts[0].kind != "clock"
    return TimeColumns(
        (), texts, seconds, dated, wraps=not dated, date_doubt=date_doubt, local=not states_zone(example)
    )


def _stored_time(table: TurbineTable, column: Column) -> TimeColumns:
    local = column.seconds_by == "wall clock"
    if local:
        adopt_zone(table.recording, f"{column.name} {column.unit or ''}")
    zone = table.recording.options.zone() if local else UTC
    return TimeColumns((column,), (), lambda numbers, _: from_local(numbers[0], zone), dated=True, local=local)


def _zone_column(table: TurbineTable, texts: tuple[Column, ...]) -> tuple[Column, ...]:
    """The column that gives each row's offset from UTC, if there is one. One that names a place sets the zone."""
    for column in table.layout.columns:
        if column.kind != "missing" and re.fullmatch(ZONE_LABEL, column.name, re.I):
            *time, zone = (cells[0].strip() for cells in next(table.read([], [*texts, column])).texts)
            if not states_zone(" ".join(time)) and states_zone(" ".join([*time, zone])) and column.kind == "text":
                return (column,)
            if not states_zone(" ".join(time)):
                adopt_zone_of_titles(table.recording, [f"time zone: {zone}"])
    return ()


def _order_by_name(recording: Recording, first: str) -> str | None:
    named_s = time_in_name(recording.origin.name, UTC, day_only=True)
    days = {order: parse_times([first], order)[0] // DAY_S * DAY_S for order in ("dmy", "mdy")}
    return next((order for order, day_s in days.items() if day_s == named_s), None)


def _refined(table: TurbineTable, clock: TimeColumns, elapsed: Column, head: dict[Column, Values]) -> TimeColumns:
    """Take the time from an elapsed-time column if that is finer than the dates.

    Where the dates are coarser than the elapsed time beside them, they only give its origin.
    """
    batch, coarse = next(clock.timed(table, [elapsed]))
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
        local=False,
    )
