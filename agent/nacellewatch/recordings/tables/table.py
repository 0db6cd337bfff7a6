"""A table as streams."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Chunk, Recording, Stream, Times, Values
from nacellewatch.recordings.tables.layout import Column, Layout
from nacellewatch.recordings.tables.rows import read_rows
from nacellewatch.recordings.tables.selection import RowReader, TurbineTable
from nacellewatch.recordings.tables.tags import find_tag_columns, tag_streams
from nacellewatch.recordings.tables.titles import stated_numbers
from nacellewatch.recordings.timing.clocks import TimeColumns, find_time_columns
from nacellewatch.recordings.timing.stamps import stamped_stream
from nacellewatch.recordings.timing.zones import adopt_zone_of_titles

_MOST_ROWS_SURVEYED = 1 << 18
_FEWEST_READINGS = 4


def table_streams(
    recording: Recording, layout: Layout, rows: RowReader | None = None, invalid: float | None = None
) -> list[Stream]:
    """The streams of a table's numeric columns, timed by its time columns if it has any.

    `rows` is for a table that is not text. `invalid` is the number that the logger writes where it has no value.
    """
    adopt_zone_of_titles(recording, layout.titles)
    recording.constants |= stated_numbers(layout.titles)
    table = TurbineTable(recording, layout, rows or partial(read_rows, recording, layout))
    numeric = [c for c in layout.columns if c.kind == "number" or (c.kind == "missing" and c.name)]
    first = next(table.read(numeric)).numbers
    head = dict(zip(numeric, np.where(np.isinf(first), np.nan, first), strict=True))
    clock, excluded = find_time_columns(table, head)
    channels = [column for column in numeric if column not in excluded and column != table.key]
    if not channels:
        raise InputError("there is no column of numbers beside the time")
    if clock and (tags := find_tag_columns(table, clock, channels)):
        return tag_streams(table, clock, tags)
    labels = names.distinct(column.name or str(column.index + 1) for column in channels)
    wide = _WideTable(table, clock, dict(zip(channels, labels, strict=True)), invalid)
    if not any(column.name for column in channels):
        return [replace(wide.stream(channels), named=False)]
    slower = _slower_columns(table, {column: head[column] for column in channels})
    rate_hz = layout.rate_hz or recording.options.rate_hz
    if not slower or not (clock or rate_hz):
        return [replace(wide.stream(channels), has_slower=bool(slower))]
    streams = [wide.slower_stream(group, rate_hz) for group in slower]
    if rest := [column for column in channels if not any(column in group for group in slower)]:
        streams.insert(0, wide.stream(rest) if clock else replace(wide.stream(rest), rate_hz=rate_hz, start_s=0.0))
    return streams


@dataclass(frozen=True)
class _WideTable:
    """A table with a column for each channel."""

    table: TurbineTable
    clock: TimeColumns | None
    labels: dict[Column, str]
    invalid: float | None

    def stream(self, channels: Sequence[Column]) -> Stream:
        labels, units = tuple(self.labels[c] for c in channels), tuple(c.unit for c in channels)

        def pieces(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
            return self._pieces([channels[index] for index in wanted])

        def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
            return (Chunk(self._valid(batch.numbers)) for batch in self.table.read([channels[i] for i in wanted]))

        if self.clock is None:
            return Stream(labels, units, chunks, self.table.layout.rate_hz)
        return self.clock.stream(self.table.recording, labels, units, pieces)

    def slower_stream(self, channels: Sequence[Column], row_rate_hz: float | None) -> Stream:
        """Only the rows in which these columns have a value."""
        labels, units = tuple(self.labels[c] for c in channels), tuple(c.unit for c in channels)

        def pieces(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
            for samples, times_s in self._pieces(channels, row_rate_hz):
                filled = np.isfinite(samples).any(axis=0)
                yield samples[list(wanted)][:, filled], times_s[filled]

        if self.clock is None:
            return stamped_stream(self.table.recording, labels, units, pieces, dated=False)
        return self.clock.stream(self.table.recording, labels, units, pieces)

    def _pieces(self, columns: Sequence[Column], row_rate_hz: float | None = None) -> Iterator[tuple[Values, Times]]:
        if self.clock is not None:
            for batch, times_s in self.clock.timed(self.table, columns):
                yield self._valid(batch.numbers), times_s
            return
        assert row_rate_hz is not None
        done = 0
        for batch in self.table.read(columns):
            first, done = done, done + batch.numbers.shape[1]
            yield self._valid(batch.numbers), np.arange(first, done) / row_rate_hz

    def _valid(self, samples: Values) -> Values:
        return samples if self.invalid is None else np.where(samples == self.invalid, np.nan, samples)


def _slower_columns(table: TurbineTable, head: dict[Column, Values]) -> list[list[Column]]:
    """The columns that have a value only in every so many rows, grouped by those rows."""
    filled = {column: np.isfinite(values) for column, values in head.items()}
    if rare := [column for column, own in filled.items() if 0 < own.sum() < _FEWEST_READINGS]:
        parts: list[Values] = []
        for batch in table.read(rare):
            parts.append(np.isfinite(batch.numbers))
            if sum(part.shape[1] for part in parts) >= _MOST_ROWS_SURVEYED:
                break
        filled |= dict(zip(rare, np.hstack(parts), strict=True))
    groups: dict[bytes, list[Column]] = defaultdict(list)
    for column, own in filled.items():
        if _is_regular(np.flatnonzero(own), len(own)):
            groups[own.tobytes()].append(column)
    return list(groups.values())


def _is_regular(rows: Values, length: int) -> bool:
    """Whether these rows, of `length`, are evenly spaced and apart. Values that are missing by accident are not."""
    if not 2 <= len(rows) <= length / 2 + 1:
        return False
    steps = np.diff(rows)
    usual = float(np.median(steps))
    if len(rows) < _FEWEST_READINGS and (usual < 16 or (len(rows) + 1) * usual < length):
        return False
    return bool(np.mean(steps > 1) >= 0.95 and np.mean(np.abs(steps - usual) <= max(1, usual / 4)) >= 0.8)
