"""A table as a stream."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Chunk, Recording, Stream, Times, Values
from nacellewatch.recordings.tables.layout import Layout
from nacellewatch.recordings.tables.rows import Batch, read_rows
from nacellewatch.recordings.tables.selection import RowReader, TurbineTable
from nacellewatch.recordings.timing.clocks import TimeColumns, find_time_columns
from nacellewatch.recordings.timing.dates import DAY_S
from nacellewatch.recordings.timing.stamps import stamped_stream


def table_stream(
    recording: Recording, layout: Layout, rows: RowReader | None = None, invalid: float | None = None
) -> Stream:
    """The stream of a table's numeric columns, timed by its time columns if it has any.

    `rows` is for a table that is not text. `invalid` is the number that the logger writes where it has no value.
    """
    table = TurbineTable(recording, layout, rows or partial(read_rows, recording, layout))
    numeric = [c for c in layout.columns if c.kind == "number" or (c.kind == "missing" and c.name)]
    first = next(table.read(numeric)).numbers
    head = dict(zip(numeric, np.where(np.isinf(first), np.nan, first), strict=True))
    clock, excluded = find_time_columns(table, head)
    channels = [column for column in numeric if column not in excluded and column != table.key]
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

    _refuse_mixed_series(table, clock)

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

    stream = stamped_stream(recording, labels, units, pieces, clock.dated and not clock.date_doubt)
    return replace(stream, named=named, unit_assumed=clock.assumed, date_doubt=clock.date_doubt)


def _refuse_mixed_series(table: TurbineTable, clock: TimeColumns) -> None:
    """Refuse a table of time, tag and value, whose values are of many signals."""
    for column in [column for column in table.layout.columns if column.kind == "text" and column.name][:8]:
        batch = next(table.read(clock.numbers, [*clock.texts, column]))
        times_s, keys = clock.seconds(batch.numbers, batch.texts[:-1]).tolist(), batch.texts[-1]
        if len(set(times_s)) > 0.7 * len(times_s):
            return
        if len(set(zip(times_s, keys, strict=True))) > 0.95 * len(keys) and len(set(keys)) <= len(keys) / 2:
            raise InputError(
                f"each time has several rows, told apart by column {column.name!r}; "
                f"choose one series with --rows '{column.name}={keys[0].strip()}'"
            )
