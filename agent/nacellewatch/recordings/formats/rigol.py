"""A Rigol oscilloscope's CSV: names, then units, with the time axis as two more cells, `Start` and `Increment`."""

import re
from collections.abc import Iterator, Sequence

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Chunk, Recording, Stream, require_few_channels
from nacellewatch.recordings.tables.cells import parse_number, split
from nacellewatch.recordings.tables.layout import Column, Layout, kinds_of
from nacellewatch.recordings.tables.rows import read_rows
from nacellewatch.recordings.timing.sample_rate import rate_of_step

_AXIS = ("start", "increment")
_START = re.compile(r'(?i)([,;\t]) *"?(?:start|increment)"? *(?:\1|$)')
_TITLE_LINES = 10


def _table(lines: Sequence[str]) -> tuple[str, list[int], list[int]] | None:
    """The delimiter, the numbers of the filled lines from the header on, and the columns of _AXIS."""
    for place, line in enumerate(lines[:_TITLE_LINES]):
        if "increment" in line.lower() and (found := _START.search(line)):
            header = [cell.strip().lower() for cell in split(line, found[1])]
            if set(_AXIS) <= set(header):
                filled = [number for number in range(place, len(lines)) if lines[number].strip(" \t,;")]
                return found[1], filled, [header.index(name) for name in _AXIS]
    return None


def _cell(row: Sequence[str], index: int) -> str:
    return row[index].strip() if index < len(row) else ""


def recognises(lines: Sequence[str]) -> bool:
    """An ordinary table may have columns of those names too, but then they go on below the second line."""
    if (table := _table(lines)) is None:
        return False
    delimiter, filled, axis = table
    return not any(_cell(split(lines[number], delimiter), index) for number in filled[2:3] for index in axis)


def read(recording: Recording, lines: Sequence[str]) -> list[Stream]:
    delimiter, filled, axis = _table(lines) or (",", [], [])
    if len(filled) < 3:
        raise InputError("there are no rows of data")
    header, units, *rows = (split(lines[number], delimiter) for number in filled[:50])
    require_few_channels(len(header))
    decimal = "," if delimiter != "," and any("," in lines[number] for number in filled[1:50]) else "."
    start_s, step_s = (parse_number(_cell(units, index), decimal) for index in axis)
    if start_s is None or not (step_s or 0) > 0:
        raise InputError("its second line should give the Start and the Increment in seconds")
    kinds = dict(enumerate(kinds_of(rows)))
    columns = tuple(
        Column(
            n,
            name.strip(),
            names.clean_unit(_cell(units, n)),
            "text" if n in axis or kinds.get(n) == "text" else "number",
            decimal,
        )
        for n, name in enumerate(header)
    )
    # X counts the samples.
    channels = [column for column in columns if column.kind == "number" and column.name.upper() not in ("X", "")]
    layout = Layout(delimiter, filled[2], columns, len(rows[0]))

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        return (Chunk(batch.numbers) for batch in read_rows(recording, layout, [channels[index] for index in wanted]))

    labels, rate_hz = names.distinct(column.name for column in channels), rate_of_step(step_s or 0, digits=6)
    return [Stream(labels, tuple(column.unit for column in channels), chunks, rate_hz, start_s)] if channels else []
