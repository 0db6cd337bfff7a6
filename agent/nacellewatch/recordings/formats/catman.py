"""HBM catman's text export: each column has a header of its own, with its start and its time step."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Chunk, Recording, Stream
from nacellewatch.recordings.tables.cells import classify, split
from nacellewatch.recordings.tables.layout import Column, Layout, describe_columns
from nacellewatch.recordings.tables.rows import read_rows
from nacellewatch.recordings.tables.table import table_streams
from nacellewatch.recordings.timing.dates import parse_times, settle_order
from nacellewatch.recordings.timing.sample_rate import find_sample_grid, rate_of_step

_INVALID = -1_000_000
_STEP = re.compile(r"\s*dt\s*=\s*([\d.,]+(?:[eE][-+]?\d+)?)\s*(\S*)\s*")


def read(recording: Recording, lines: Sequence[str]) -> list[Stream]:
    stated = (re.match(r'"?SEPARATOR:\s*(\d+)', line) for line in lines[:20])
    delimiter = next((chr(int(match[1])) for match in stated if match), "\t")
    if not any(delimiter in line for line in lines):  # Saved again by a spreadsheet.
        delimiter = max("\t;,", key=lambda mark: min(line.count(mark) for line in lines[-3:]))
    rows = [split(line, delimiter) for line in lines]
    filled = [number for number, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) > 1]
    skip = next((n for n in filled if all(classify(cell) in ("number", "missing") for cell in rows[n])), None)
    if skip is None or skip < filled[0] + 2:
        raise InputError("there are no rows of data under the channels' names and units")
    columns = describe_columns(rows[filled[0]], rows[filled[0] + 1], rows[skip:], delimiter, recording.options)
    layout = Layout(delimiter, skip, columns, len(rows[skip]))
    steps, starts = (next((r for r in rows[:skip] if r and re.match(rf"{key}\s*=", r[0])), []) for key in ("dt", "T0"))
    groups: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for column in columns:
        step, start = ("".join(row[column.index : column.index + 1]) for row in (steps, starts))
        groups[step.strip(), start.partition("=")[2].strip()].append(column)
    if not all(_step_s(step) for step, _ in groups):
        return table_streams(recording, layout, invalid=_INVALID)
    streams = (_stream(recording, layout, members, _step_s(step), start) for (step, start), members in groups.items())
    return [stream for stream in streams if stream.names]


def _step_s(cell: str) -> float:
    match = _STEP.fullmatch(cell)
    return float(match[1].replace(",", ".")) * names.seconds_in(match[2] or "ms") if match else 0.0


def _stream(recording: Recording, layout: Layout, columns: list[Column], step_s: float, start: str) -> Stream:
    clocks = [column for column in columns if names.time_unit(column.name, column.unit)]
    channels = [column for column in columns if column not in clocks]
    rate_hz, first_s = rate_of_step(step_s), 0.0
    if clocks:  # The step is rounded to a few digits. So are the times, but the first thousands of them tell more.
        times_s = next(read_rows(recording, layout, clocks[:1])).numbers[0] * names.seconds_in(clocks[0].unit or "")
        times_s = times_s[np.isfinite(times_s)]
        first_s, grid = float(times_s[0]) if len(times_s) else 0.0, find_sample_grid(times_s)
        if grid and abs(grid.rate_hz * step_s - 1) > 1e-9:
            rate_hz = grid.rate_hz
    order = recording.options.date_order or settle_order([[start]])
    start_s = float(parse_times([start], order, recording.options.zone())[0]) if order else np.nan
    dated = bool(np.isfinite(start_s))

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        for batch in read_rows(recording, layout, [(clocks or channels)[0], *(channels[index] for index in wanted)]):
            samples = batch.numbers[1:, ~np.isnan(batch.numbers[0])]  # A slower channel's column ends early.
            yield Chunk(np.where(samples == _INVALID, np.nan, samples))

    return Stream(
        names.distinct(column.name for column in channels),
        tuple(column.unit for column in channels),
        chunks,
        rate_hz,
        first_s + (start_s if dated else 0),
        dated,
        date_doubt=None if order else f"in {start!r} day and month cannot be told apart; give --date-order dmy or mdy",
    )
