"""A Rigol oscilloscope's CSV: names, then units, with the time axis as two more cells, `Start` and `Increment`."""

import re
from collections.abc import Iterator, Sequence

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Chunk, Recording, Stream, require_few_channels
from nacellewatch.recordings.tables.cells import parse_number, split
from nacellewatch.recordings.tables.layout import Column, Layout
from nacellewatch.recordings.tables.rows import read_rows
from nacellewatch.recordings.timing.sample_rate import rate_of_step

_HEADER = re.compile(r'(?i)([,;\t]) *"?start"? *\1 *"?increment[" ,;\t]*$')
_TITLE_LINES = 10


def _header_line(lines: Sequence[str]) -> tuple[int, str] | None:
    found = ((number, _HEADER.search(line[-200:])) for number, line in enumerate(lines[:_TITLE_LINES]))
    return next(((number, match[1]) for number, match in found if match), None)


def recognises(lines: Sequence[str]) -> bool:
    return _header_line(lines) is not None


def read(recording: Recording, lines: Sequence[str]) -> list[Stream]:
    place, delimiter = _header_line(lines) or (0, ",")
    filled = [number for number in range(place, len(lines)) if lines[number].strip(" \t,;")]
    if len(filled) < 3:
        raise InputError("there are no rows of data")
    header, units, first = ([cell.strip() for cell in split(lines[number], delimiter)] for number in filled[:3])
    require_few_channels(count := [name.lower() for name in header].index("start"))
    decimal = "," if delimiter != "," and any("," in lines[number] for number in filled[1:50]) else "."
    start_s, step_s = (parse_number("".join(units[index : index + 1]), decimal) for index in (count, count + 1))
    if start_s is None or not (step_s or 0) > 0:
        raise InputError("its second line should give the Start and the Increment in seconds")
    columns = tuple(Column(n, header[n], names.clean_unit(units[n]), "number", decimal) for n in range(count))
    channels = [column for column in columns if column.name.upper() not in ("X", "")]  # X counts the samples.
    layout = Layout(delimiter, filled[2], columns, len(first))

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        return (Chunk(batch.numbers) for batch in read_rows(recording, layout, [channels[index] for index in wanted]))

    labels, rate_hz = names.distinct(column.name for column in channels), rate_of_step(step_s or 0, digits=6)
    return [Stream(labels, tuple(column.unit for column in channels), chunks, rate_hz, start_s)] if channels else []
