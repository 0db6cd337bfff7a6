"""A text table as a stream: which column is time, and which are channels."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial

import numpy as np

from nacellewatch.errors import InputError, choices
from nacellewatch.recordings import names
from nacellewatch.recordings.base import SPECTRUM, Chunk, DateOrderError, Recording, Stream, Times, Values
from nacellewatch.recordings.dates import DAY_S, parse_times, settle_order, time_in_name
from nacellewatch.recordings.layout import TIME_KINDS, Column, Layout
from nacellewatch.recordings.rows import Batch, read_rows
from nacellewatch.recordings.stamps import find_scale, is_time, looks_like_time, stamped_stream

_TURBINE = re.compile(r"(?:wind)?(?:turbine|wtg|wec|asset)(?:id|name|no|number)?|turbid")
_COUNTER = re.compile(r"|unnamed0|index|idx|n|no|nr|i|row|samples?(?:no|nr|number|index)?|indexlevel0")

Rows = Callable[[Sequence[Column], Sequence[Column]], Iterator[Batch]]
"""Reads some columns as numbers and some as text."""


@dataclass(frozen=True)
class _Clock:
    """The columns that tell the time, and how."""

    numbers: tuple[Column, ...]
    texts: tuple[Column, ...]
    seconds: Callable[[Values, list[list[str]]], Times]
    dated: bool
    assumed: bool = False
    wraps: bool = False
    """A time of day with no date."""
    doubt: str | None = None


class _Table:
    def __init__(self, recording: Recording, layout: Layout, rows: Rows) -> None:
        self.recording, self.layout, self._rows = recording, layout, rows
        self._turbine: str | None = None
        self._key = next((c for c in layout.columns if _TURBINE.fullmatch(names.squeeze(c.name))), None)
        self._only: str | None = None
        if recording.options.rows is not None:
            name, _, value = recording.options.rows.partition("=")
            found = names.find(name.strip(), [c.name for c in layout.columns], [c.unit for c in layout.columns])
            if found:
                self._key, self._only = layout.columns[found[0]], value.strip().casefold()
            else:
                recording.note(f"there is no column {name!r}, so --rows does not apply")

    def column(self, name: str) -> Column:
        labels = [column.name or str(column.index + 1) for column in self.layout.columns]
        if found := names.find(name, labels, [column.unit for column in self.layout.columns]):
            return self.layout.columns[found[0]]
        raise InputError(f"--time-column: no column {name!r}; {choices(name, labels, 'columns')}")

    def read(self, numbers: Sequence[Column], texts: Sequence[Column] = ()) -> Iterator[Batch]:
        """Batches that are not empty, of one turbine's rows."""
        found = False
        for batch in self._rows(numbers, [*texts, self._key] if self._key else texts):
            if self._key:
                batch = self._one_turbine(batch, self._key.name)
            if batch.numbers.shape[1]:
                found = True
                yield batch
        if not found:
            raise InputError(f"no row has {self.recording.options.rows}" if self._only else "there are no rows of data")

    def _one_turbine(self, batch: Batch, name: str) -> Batch:
        *texts, keys = batch.texts
        if self._only is not None:
            keep = np.flatnonzero([key.strip().casefold() == self._only for key in keys])
            return Batch(batch.numbers[:, keep], [[cells[row] for row in keep] for cells in texts])
        for key in sorted({key.strip() for key in keys} - {""}):
            self._turbine = self._turbine or key
            if key != self._turbine:
                raise InputError(
                    f"column {name!r} names several turbines ({self._turbine}, {key}); "
                    f"choose one with --rows '{name}={self._turbine}'"
                )
        return Batch(batch.numbers, texts)


def table_stream(
    recording: Recording, layout: Layout, rows: Rows | None = None, invalid: float | None = None
) -> Stream:
    """`rows` is for a table that is not text. `invalid` is the number that the logger writes where it has no value."""
    table = _Table(recording, layout, rows or partial(read_rows, recording, layout))
    numeric = [c for c in layout.columns if c.kind == "number" or (c.kind == "missing" and c.name)]
    head = dict(zip(numeric, next(table.read(numeric)).numbers, strict=True))
    clock, spent = _find_clock(table, head)
    channels = [column for column in numeric if column not in spent]
    if not channels:
        raise InputError("there is no column of numbers beside the time")
    labels = names.distinct(column.name or str(column.index + 1) for column in channels)
    units, named = tuple(column.unit for column in channels), any(column.name for column in channels)

    def values(batch: Batch, count: int) -> Values:
        samples = batch.numbers[:count]
        return samples if invalid is None else np.where(samples == invalid, np.nan, samples)

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        return (Chunk(values(batch, len(wanted))) for batch in table.read([channels[index] for index in wanted]))

    if clock is None:
        return Stream(labels, units, chunks, layout.rate_hz, named=named)

    def pieces(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
        last_s = np.nan
        # With no column of numbers to read, the quick parser could not tell that a batch is plain.
        numbers = [*(channels[index] for index in wanted), *clock.numbers] or channels[:1]
        for batch in table.read(numbers, clock.texts):
            times_s = clock.seconds(batch.numbers[len(wanted) :], batch.texts)
            if clock.wraps and (known := np.isfinite(times_s)).any():
                before = [times_s[known][0] if np.isnan(last_s) else last_s]
                times_s[known] = np.unwrap(np.concatenate([before, times_s[known]]), period=DAY_S)[1:]
                last_s = times_s[known][-1]
            yield values(batch, len(wanted)), times_s

    stream = stamped_stream(recording, labels, units, pieces, clock.dated and not clock.doubt)
    return replace(stream, named=named, unit_assumed=clock.assumed, date_doubt=clock.doubt)


def _find_clock(table: _Table, head: dict[Column, Values]) -> tuple[_Clock | None, list[Column]]:
    """Also the columns of numbers that are no channels."""
    recording, columns = table.recording, table.layout.columns
    chosen = recording.options.time_column
    if chosen is not None and chosen.lower() == "none":
        return None, []
    spent = [c for c in head if _is_counter(c, head[c]) and len(head) > 1]
    elapsed = [
        column
        for column, values in head.items()
        if names.time_unit(column.name, column.unit) is not None and is_time(column.name, values)
    ]
    dates = [column for column in columns if column.kind in TIME_KINDS]
    if chosen is not None:
        column = table.column(chosen)
        if column.kind in TIME_KINDS:
            return _date_clock(table, dates[dates.index(column) :]), spent + elapsed
        if column not in head:
            raise InputError(f"--time-column: {chosen!r} holds neither dates nor numbers")
        return _number_clock(table, column, head[column]), [*spent, *elapsed, column]
    if dates:
        dates.sort(key=lambda column: names.time_unit(column.name, None) is None and column.kind == "stamp")
        clock = _date_clock(table, dates)
        return (_refined(table, clock, elapsed[0], head) if elapsed else clock), spent + elapsed
    if elapsed:
        column = max(elapsed, key=lambda column: len(np.unique(head[column])))
        return _number_clock(table, column, head[column]), spent + elapsed
    for column, values in head.items():
        if names.is_frequency(column.name, column.unit) and len(values) > 2 and np.all(np.diff(values) > 0):
            raise InputError(f"column {column.name!r} is a frequency axis: {SPECTRUM}")
    for column in columns:
        if column.kind == "text" and len(column.name) > 1 and names.time_unit(column.name, column.unit) is not None:
            example = next(table.read([], [column])).texts[0][0]
            raise InputError(
                f"column {column.name!r}: {example[:40]!r} is not a time that can be read; "
                "write it as 2024-05-31 14:30:00, or give --time-column none"
            )
    first = columns[0]
    nameless = names.squeeze(first.name) in ("", "x") and not first.unit
    if nameless and first in head and first not in spent and len(head) > 1 and looks_like_time(head[first]):
        recording.note(f"column {first.name or 1!r} rises evenly, so it was taken as time; if not, --time-column none")
        return _number_clock(table, first, head[first]), [*spent, first]
    return None, spent


def _is_counter(column: Column, values: Values) -> bool:
    counts = len(values) > 2 and np.all(np.diff(values) == 1) and (bool(column.name) or values[0] in (0, 1))
    return bool(counts and (column.name or not column.index) and _COUNTER.fullmatch(names.squeeze(column.name)))


def _number_clock(table: _Table, column: Column, values: Values) -> _Clock:
    unit = names.time_unit(column.name, column.unit) or names.time_unit("time", column.unit) or ""
    scale = find_scale(table.recording, column.name or "1", unit, values, table.layout.rate_hz)

    def seconds(numbers: Values, _: list[list[str]]) -> Times:
        return scale.seconds(numbers[0], table.recording)

    return _Clock((column,), (), seconds, scale.dated, scale.assumed)


def _date_clock(table: _Table, dates: list[Column]) -> _Clock:
    options = table.recording.options
    texts = (dates[0],)
    day, hour = (next((c for c in dates if c.kind == kind), None) for kind in ("date", "clock"))
    if dates[0].kind != "stamp" and day and hour:
        texts = (day, hour)  # type: ignore[assignment]

    def joined(cells: list[list[str]]) -> list[str]:
        return cells[0] if len(cells) == 1 else [f"{a.strip()} {b.strip()}" for a, b in zip(*cells, strict=True)]

    order, doubt = options.date_order, None
    if order is None:
        example = joined(next(table.read([], texts)).texts)[0].strip()
        order = settle_order(joined(batch.texts) for batch in table.read([], texts))
        order = order or _order_by_name(table.recording, example)
        table.recording.date_order = None if order == "ymd" else order
    if order is None:
        doubt = f"in {example!r} day and month cannot be told apart; give --date-order dmy or --date-order mdy"
        days = set()
        for batch in table.read([], texts):
            times_s = parse_times(joined(batch.texts))
            days.update(np.unique(times_s[np.isfinite(times_s)] // DAY_S))
            if len(days) > 1:  # Within one day the rate and the values are sure all the same.
                raise DateOrderError(doubt)

    def seconds(_: Values, cells: list[list[str]]) -> Times:
        return parse_times(joined(cells), order or "dmy", options.zone())

    dated = texts[0].kind != "clock"
    return _Clock((), texts, seconds, dated, wraps=not dated, doubt=doubt)


def _order_by_name(recording: Recording, first: str) -> str | None:
    named_s = time_in_name(recording.origin.name, UTC, day_only=True)
    days = {order: parse_times([first], order)[0] // DAY_S * DAY_S for order in ("dmy", "mdy")}
    return next((order for order, day_s in days.items() if day_s == named_s), None)


def _refined(table: _Table, clock: _Clock, elapsed: Column, head: dict[Column, Values]) -> _Clock:
    """Where the dates are coarser than the elapsed time beside them, they only give its origin."""
    batch = next(table.read([elapsed], clock.texts))
    coarse = clock.seconds(batch.numbers, batch.texts)
    if len(np.unique(batch.numbers[0])) < 1.5 * len(np.unique(coarse)) or not np.isfinite(coarse).any():
        return clock
    fine = _number_clock(table, elapsed, head[elapsed])
    if fine.dated:
        return fine
    first = int(np.argmax(np.isfinite(coarse + batch.numbers[0])))
    origin_s = coarse[first] - fine.seconds(batch.numbers, [])[first]
    return replace(
        fine, seconds=lambda numbers, _: fine.seconds(numbers, []) + origin_s, dated=clock.dated, doubt=clock.doubt
    )
