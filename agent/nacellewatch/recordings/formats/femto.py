"""FEMTO-ST's PRONOSTIA rig: no header; hour, minute, second and a part of the second, then the channels."""

import re
from collections.abc import Sequence
from itertools import pairwise

from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.tables.layout import Column, Layout
from nacellewatch.recordings.tables.table import table_streams

_ROW = re.compile(r"([01]?\d|2[0-3])([,;\t])([0-5]?\d)\2([0-5]?\d)\2(\d+(?:\.\d+)?(?:[eE]\+?0*\d)?)((?:\2[-+.\deE]+)+)")
_ROWS_COMPARED = 200


def _fraction(lines: Sequence[str]) -> str | None:
    """What the fourth column counts, if the first four are a clock that runs: a vibration's or a temperature's."""
    rows = [_ROW.fullmatch(line.replace(" ", "")) for line in lines[:_ROWS_COMPARED] if line.strip()]
    if len(rows) < 8 or not all(rows):
        return None
    clocks = [(3600 * int(row[1]) + 60 * int(row[3]) + int(row[4]), float(row[5])) for row in rows if row]
    name, unit_s = ("tenth", 0.1) if max(part for _, part in clocks) < 10 else ("microsecond", 1e-6)
    times_s = [second + part * unit_s for second, part in clocks]
    steady = sum(0 < later - earlier < 0.11 for earlier, later in pairwise(times_s))
    return name if steady > 0.9 * (len(rows) - 1) and any(second for second, _ in clocks) else None


def recognises(lines: Sequence[str]) -> bool:
    return _fraction(lines) is not None


def read(recording: Recording, lines: Sequence[str]) -> list[Stream]:
    first = next(line for line in lines if line.strip())
    delimiter = next(mark for mark in first if mark in ",;\t")
    names = ["hour", "minute", "second", str(_fraction(lines)), *[""] * (first.count(delimiter) - 3)]
    columns = tuple(Column(index, name, None, "number") for index, name in enumerate(names))
    return table_streams(recording, Layout(delimiter, 0, columns, len(columns)))
