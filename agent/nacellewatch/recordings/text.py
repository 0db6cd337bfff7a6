"""Text files: those that a known logger wrote, and any other table."""

from nacellewatch.recordings import catman, lvm, toa5
from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.layout import find_layout
from nacellewatch.recordings.lines import first_lines
from nacellewatch.recordings.table import table_stream

_DIALECTS = (
    ("LVM", "LabVIEW Measurement", lvm.read),
    ("TOA5", "TOA5", toa5.read),
    ("catman", "HBM_CATMAN_DATAFILE", catman.read),
)


def read(recording: Recording) -> list[Stream]:
    lines = first_lines(recording)
    for name, start, reader in _DIALECTS:
        if lines and lines[0].lstrip('"').startswith(start):
            recording.format = name
            return reader(recording, lines)
    return [table_stream(recording, find_layout(lines, recording.options))]
