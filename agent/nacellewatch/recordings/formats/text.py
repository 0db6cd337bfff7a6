"""Text files: those that a known logger wrote, and any other table."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from nacellewatch.recordings.base import Recording, Stream, Values
from nacellewatch.recordings.formats import catman, femto, lvm, peak_log, rigol, toa5
from nacellewatch.recordings.formats.arrays import Variable, streams_of
from nacellewatch.recordings.tables.layout import find_layout
from nacellewatch.recordings.tables.lines import first_lines, line_batches
from nacellewatch.recordings.tables.table import table_streams

_MOST_ROWS, _FEWEST_COLUMNS = 8, 500


def _starts_with(signature: str) -> Callable[[Sequence[str]], bool]:
    return lambda lines: bool(lines) and lines[0].lstrip('"').startswith(signature)


_DIALECTS = (
    ("LVM", _starts_with("LabVIEW Measurement"), lvm.read),
    ("TOA5", _starts_with("TOA5"), toa5.read),
    ("catman", _starts_with("HBM_CATMAN_DATAFILE"), catman.read),
    ("Rigol", rigol.recognises, rigol.read),
    ("FBG peak log", peak_log.recognises, peak_log.read),
)


def read(recording: Recording) -> list[Stream]:
    lines = first_lines(recording)
    for name, recognises, reader in _DIALECTS:
        if recognises(lines):
            recording.format = name
            return reader(recording, lines)
    if streams := _channels_in_rows(recording, lines):
        return streams
    layout = find_layout(lines, recording.options)
    if clocked := femto.with_clock(layout, lines):
        recording.format, layout = "PRONOSTIA", clocked
    return table_streams(recording, layout)


def _channels_in_rows(recording: Recording, lines: list[str]) -> list[Stream]:
    """Read a few very long lines as one channel each, as MATLAB writes row vectors. Empty for any other file."""
    if len(lines) > 2 * _MOST_ROWS or not any(len(line) > 2 * _FEWEST_COLUMNS for line in lines):
        return []
    rows: list[Values] = []
    for line in (line for batch in line_batches(recording) for line in batch if line.strip()):
        cells = (
            re.sub("[;\t]", " ", line.replace(",", ".")) if re.search("[;\t]", line) else line.replace(",", " ")
        ).split()
        try:
            rows.append(np.array(cells, float))
        except ValueError:
            return []
        if len(rows) > _MOST_ROWS or len(cells) < _FEWEST_COLUMNS or len(cells) != len(rows[0]):
            return []
    recording.note("each line was taken as one channel")
    matrix = np.array(rows)
    return streams_of(recording, [Variable("", len(rows[0]), len(rows), lambda first, stop: matrix[:, first:stop])])
