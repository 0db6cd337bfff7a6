"""Excel workbooks, through python-calamine. Each sheet is read as a text table."""

import json
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from nacellewatch.core.errors import InputError, choices, require
from nacellewatch.core.reading import DECIMALS
from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.formats import text
from nacellewatch.recordings.unpack import PIECE_BYTES, require_sane_ratio

MAX_UNPACKED_BYTES = 512 << 20
MAX_PARTS = 2000
_BASE_MEMORY_BYTES = 256 << 20
_MEMORY_A_BYTE = 6
"""A cell takes about 30 bytes in the file, and up to 120 while it is read."""


def read(recording: Recording) -> list[Stream]:
    require("python_calamine", "formats")
    sheets = _sheets(recording)
    if not sheets:
        raise InputError("its sheets are empty")
    largest = max(sheets, key=lambda name: sheets[name].path.stat().st_size)
    tables: dict[str, list[Stream]] = {}
    errors: dict[str, InputError] = {}
    for name, sheet in sheets.items():
        try:
            tables[name] = text.read(sheet)
        except InputError as error:
            errors[name] = error
    timed = {name: streams for name, streams in tables.items() if any(s.stamped or s.rate_hz for s in streams)}
    # A small sheet of remarks or totals must not stand in for the data, nor the data fail for its sake.
    if largest in errors and (not timed or "--" in str(errors[largest])):
        errors[largest].args = (f"sheet {largest!r}: {errors[largest]}",)
        raise errors[largest]
    tables = timed | {name: tables[name] for name in tables if name == largest or not timed}
    for name in sheets:
        if name not in tables:
            recording.note(f"the sheet {name!r} was left out: {errors.get(name, 'it has no times')}")
    recording.date_order = sheets[largest].date_order
    if len(tables) == 1:
        return next(iter(tables.values()))
    return [
        replace(stream, names=tuple(f"{name}/{channel}" for channel in stream.names))
        for name, streams in tables.items()
        for stream in streams
    ]


def _sheets(recording: Recording) -> dict[str, Recording]:
    """The sheet that the options name, or all that are visible and not empty, each as a text file."""
    memory_bytes = _BASE_MEMORY_BYTES + _MEMORY_A_BYTE * _unpacked_bytes(recording.path)
    folder = Path(recording.stack.enter_context(TemporaryDirectory(prefix="nacellewatch-")))
    options, program = recording.options, Path(__file__).with_name("sheet_export.py")
    arguments = (program, recording.path, folder, memory_bytes, DECIMALS[options.decimal or "point"])
    done = subprocess.run([sys.executable, "-P", *map(str, arguments)], capture_output=True, text=True, check=False)
    if done.returncode < 0 or re.search("MemoryError|limit exceeded", done.stderr):
        raise InputError(
            f"a sheet needs over {memory_bytes >> 20:,} MB of memory, which is the limit for a workbook of this size; "
            "delete cells that lie far from the table, or save the sheet as CSV"
        )
    if done.returncode:
        raise ValueError(done.stderr.strip().rpartition("\n")[2].partition(": ")[2])
    found = {name: (folder / str(number), *rest) for number, (name, *rest) in enumerate(json.loads(done.stdout))}
    chosen = [name for name, (path, visible, _) in found.items() if visible and path.stat().st_size]
    if options.sheet is not None and not (chosen := [n for n in found if n.casefold() == options.sheet.casefold()]):
        raise InputError(f"--sheet {options.sheet!r}: {choices(options.sheet, found, 'sheets')}")
    return {
        name: replace(
            recording,
            path=found[name][0],
            options=replace(options, encoding="utf-8", delimiter="tab" if found[name][2] else options.delimiter),
        )
        for name in chosen
    }


def _unpacked_bytes(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        require_sane_ratio(total := sum(part.file_size for part in parts), path.stat().st_size)
        if total > MAX_UNPACKED_BYTES or len(parts) > MAX_PARTS:
            raise InputError(
                f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MB or {MAX_PARTS:,} parts, which is over the "
                "limit for a workbook; save the sheet as CSV"
            )
        for part in parts:  # This fails for a part that is longer than it says.
            with archive.open(part) as file:
                while file.read(PIECE_BYTES):
                    pass
    return total
