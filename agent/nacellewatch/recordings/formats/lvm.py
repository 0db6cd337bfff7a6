"""LabVIEW measurement files: one or many segments, each a header and a table, with no, one or many time columns."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import SPECTRUM, Chunk, Recording, Stream, Times, Values, require_few_channels
from nacellewatch.recordings.tables.cells import split
from nacellewatch.recordings.tables.layout import Column, Layout
from nacellewatch.recordings.tables.lines import line_batches
from nacellewatch.recordings.tables.rows import parse_batches
from nacellewatch.recordings.timing.dates import parse_times
from nacellewatch.recordings.timing.sample_rate import rate_of_step
from nacellewatch.recordings.timing.stamps import find_time_encoding, stamped_stream

_NOT_DATA = re.compile(r'\n(?!NaN|Inf)"?[A-Za-z*]')
_KEYS = ("Samples", "Date", "Time", "Y_Unit_Label", "X_Dimension", "X0", "Delta_X", "X_Value", "X_Columns")

Header = dict[str, list[str]]
"""Whole rows by their first cell, so that an index is a column of the table."""


@dataclass(frozen=True)
class _LvmFile:
    recording: Recording
    delimiter: str
    decimal: str

    def runs(self) -> Iterator[tuple[Header, int, list[str]]]:
        """Rows of data, with their segment's header and the number of their first line."""
        header: Header = {}
        special, before = False, 0
        for lines in line_batches(self.recording):
            first, plain = 0, not special and not _NOT_DATA.search("\n" + "\n".join(lines))
            for index, line in enumerate(() if plain else lines):
                if not special and not _NOT_DATA.match(f"\n{line}"):
                    continue
                if "X_Value" in header and any(map(str.strip, lines[first:index])):
                    yield header, before + first + 1, lines[first:index]
                first, row = index + 1, split(line, self.delimiter) or [""]
                special = row[0] == "***Start_Special***" or (special and row[0] != "***End_Special***")
                if row[0] in _KEYS and not special:
                    header = header | {row[0]: row}
            if "X_Value" in header and any(map(str.strip, lines[first:])):
                yield header, before + first + 1, lines[first:]
            before += len(lines)

    def start_s(self, header: Header, column: int) -> float:
        """The Unix time at which a column's segment starts; NaN if the header has no date."""
        stamp = f"{_cell(header, 'Date', column)} {_cell(header, 'Time', column)}"
        time_s = float(
            parse_times([stamp], self.recording.options.date_order or "dmy", self.recording.options.zone())[0]
        )
        return time_s if time_s > 86400 else np.nan  # Without a clock, LabVIEW writes 1904.


def read(recording: Recording, lines: Sequence[str]) -> list[Stream]:
    stated = (re.match(r'"?Separator"?(\W)', line) for line in lines[:30])
    delimiter = next((match[1] for match in stated if match), "\t")
    decimal = "," if any(re.match(r'"?Decimal_Separator"?\W"?,', line) for line in lines[:30]) else "."
    if not any("Decimal_Separator" in line for line in lines[:30]) and delimiter == "\t":  # Older files lack the line.
        decimal = "," if any(re.match(r"(Delta_X|X0)\t\d+,", line) for line in lines) else "."
    file = _LvmFile(recording, delimiter, decimal)
    if (run := next(file.runs(), None)) is None:
        raise InputError("there are no rows of data under a line that starts with X_Value")
    header, titles = run[0], [title.strip() for title in run[0]["X_Value"]]
    require_few_channels(len(titles))
    with_times = bool(split(next(line for line in run[2] if line.strip()), delimiter)[0].strip())
    groups: dict[tuple[int | None, str, str], list[Column]] = defaultdict(list)
    clock = None
    for index, title in enumerate(titles):
        if title == "X_Value":
            clock = index if with_times or index else None
        elif title and (title != "Comment" or any(titles[index + 1 :])):
            own = index if clock is None or clock == 0 or _cell(header, "Delta_X", index) else clock
            name, unit = names.split_unit(title)
            if names.is_frequency(_cell(header, "X_Dimension", own) or "time", None):
                recording.note(f"left out {title}: {SPECTRUM}")
                continue
            column = Column(
                index, name, names.clean_unit(_cell(header, "Y_Unit_Label", own)) or unit, "number", decimal
            )
            key = (_cell(header, "Delta_X", own), _cell(header, "Samples", own)) if clock is None else ("", "")
            groups[clock, *key].append(column)
    if not groups:
        raise InputError(SPECTRUM if recording.notes else "it names no channels")
    labels = iter(names.distinct(column.name for group in groups.values() for column in group))
    return [
        _stream(file, header, clock, [replace(column, name=next(labels)) for column in group])
        for (clock, _, _), group in groups.items()
    ]


def _cell(header: Header, key: str, column: int) -> str:
    return "".join(header.get(key, [])[column : column + 1]).strip()


def _number(header: Header, key: str, column: int) -> float:
    return float(_cell(header, key, column).replace(",", ".") or 0)


def _stream(file: _LvmFile, top: Header, clock: int | None, channels: list[Column]) -> Stream:
    recording, own = file.recording, channels[0].index
    labels, units = tuple(column.name for column in channels), tuple(column.unit for column in channels)
    top_s = file.start_s(top, own)
    dated, origin_s = bool(np.isfinite(top_s)), float(np.nan_to_num(top_s))
    table = (
        *(Column(index, "", None, "number") for index in range(len(top["X_Value"]) - 1)),
        Column(0, "", None, "text"),
    )

    def batches(columns: list[Column]) -> Iterator[tuple[Header, Values]]:
        count = 0
        for header, number, lines in file.runs():
            if any(_cell(header, "X_Value", c.index) != _cell(top, "X_Value", c.index) for c in channels):
                raise InputError(f"the segment at line {number} has other channels than the first")
            cells = len(split(lines[0], file.delimiter))
            if len(lines) == 1 and count and cells <= max(column.index for column in columns):
                recording.note(f"line {number} is cut short, and was left out")
                continue
            for batch in parse_batches(recording, Layout(file.delimiter, 0, table, cells), [(number, lines)], columns):
                count += batch.numbers.shape[1]
                yield header, batch.numbers
        if count < (promised := _number(top, "Samples", own)):
            recording.note(f"its header promises {promised:,.0f} samples, and only {count:,} follow")

    def zero_s(header: Header) -> float:
        """What X counts from: it runs on from segment to segment, or starts again with each."""
        if header is top or _number(header, "X0", own) != _number(top, "X0", own) or not dated:
            return origin_s
        return float(np.nan_to_num(file.start_s(header, own), nan=origin_s))

    if clock is not None:
        time = Column(clock, "X_Value", None, "number", file.decimal)
        encoding = find_time_encoding(recording, time.name, "s", next(batches([time]))[1][0])

        def pieces(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
            for header, rows in batches([time, *(channels[index] for index in wanted)]):
                rows = rows[:, ~np.isnan(rows[0])]
                yield rows[1:], encoding.seconds(rows[0], recording) + (0 if encoding.dated else zero_s(header))

        return stamped_stream(recording, labels, units, pieces, dated or encoding.dated)

    step_s = _number(top, "Delta_X", own)
    short = _number(top, "Samples", own) < max(_number(top, "Samples", index) for index in range(1, len(table) + 1))

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        segment, next_s, length = top, origin_s + _number(top, "X0", own), 0
        for header, rows in batches([channels[0], *(channels[index] for index in wanted)]):
            rows, gap = rows[1:, ~np.isnan(rows[0])] if short else rows[1:], False
            if header is not segment:
                if _number(header, "Delta_X", own) != step_s:
                    raise InputError(f"the time step of {labels[0]!r} changes from one segment to another")
                start_s = zero_s(header) + _number(header, "X0", own)
                # The step is rounded, so a long segment does not end quite where it says.
                gap = abs(start_s - next_s) > (1.5 + 0.01 * length) * step_s
                segment, next_s, length = header, max(start_s, next_s) if gap else next_s, 0
            yield Chunk(rows, next_s if gap else None, gap=gap)
            next_s, length = next_s + rows.shape[1] * step_s, length + rows.shape[1]

    rate_hz = rate_of_step(step_s, digits=7) if step_s else None
    return Stream(labels, units, chunks, rate_hz, origin_s + _number(top, "X0", own), dated)
