"""Campbell Scientific's TOA5: a table under four lines, which give the station, names, units and processing."""

from collections.abc import Sequence
from dataclasses import replace

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.tables.cells import is_missing, split
from nacellewatch.recordings.tables.layout import Layout, describe_columns
from nacellewatch.recordings.tables.table import table_streams

_HEADER_LINES = 3  # Names, units and processing.
_TITLE_LINES = 10


def read(recording: Recording, lines: Sequence[str]) -> list[Stream]:
    delimiter = next((mark for mark in lines[0] if mark in ",;\t"), ",")
    filled = [number for number, line in enumerate(lines) if line.strip(' \t,;"')]
    # Titles may have been typed in below the station's line. They have fewer cells than the line of names.
    widths = [
        sum(bool(cell.strip()) for cell in split(lines[number], delimiter)) for number in filled[1 : 1 + _TITLE_LINES]
    ]
    filled = filled[1 + next((at for at, width in enumerate(widths) if 2 * width > max(widths)), 0) :]
    if len(filled) <= _HEADER_LINES:
        raise InputError("there are no rows of data")
    header, units = (split(lines[number], delimiter) for number in filled[:2])
    data = [split(lines[number], delimiter) for number in filled[_HEADER_LINES:]]
    columns = list(describe_columns(header, units, data, delimiter, recording.options))
    # The logger quotes strings, even those that hold only digits, and no number but NAN.
    raw = lines[filled[_HEADER_LINES]].split(delimiter)
    if len(raw) == len(columns) and not all(cell.startswith('"') for cell in raw):
        for column, cell in zip(tuple(columns), raw, strict=True):
            if column.kind == "number" and cell.startswith('"') and not is_missing(cell.strip('"')):
                columns[column.index] = replace(column, kind="text")
    return table_streams(recording, Layout(delimiter, filled[_HEADER_LINES], tuple(columns), len(data[0])))
