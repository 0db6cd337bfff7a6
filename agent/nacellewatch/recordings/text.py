"""Text files: those that a known logger wrote, and any other table."""

from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.layout import find_layout
from nacellewatch.recordings.lines import first_lines
from nacellewatch.recordings.table import table_stream


def read(recording: Recording) -> list[Stream]:
    lines = first_lines(recording)
    return [table_stream(recording, find_layout(lines, recording.options))]
