"""NumPy's NPY and NPZ, read a piece at a time. Nothing is ever unpickled."""

import struct
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO

from numpy.lib import format as npy_format

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Chunk, Recording, Stream
from nacellewatch.recordings.formats import recorded
from nacellewatch.recordings.formats.arrays import MAX_VARIABLES, Variable, stored, streams_of
from nacellewatch.recordings.unpack import PIECE_BYTES, UnpackBuffer, require_sane_ratio


def read(recording: Recording) -> list[Stream]:
    file = recording.open()
    if recording.format == "NPY":
        return streams_of(recording, _array(recording, "", file, (0, recording.path.stat().st_size)))
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if len(members) > MAX_VARIABLES:
            raise InputError(f"it has {len(members):,} arrays, and the limit is {MAX_VARIABLES:,}")
        require_sane_ratio(sum(member.file_size for member in members), recording.path.stat().st_size)
        if f"{recorded.MARK}.npy" in archive.namelist():
            return _recorded(recording)
        return streams_of(recording, list(_members(recording, archive, file)))


def _recorded(recording: Recording) -> list[Stream]:
    """Read the agent's own recording, with the times and gaps of the live blocks."""
    recording.format = "nacellewatch recording"
    if (first := next(recorded.read_blocks(recording.path), None)) is None:
        return []

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        for block in recorded.read_blocks(recording.path):
            yield Chunk(
                block.samples[list(wanted)],
                block.start_s,
                block.times_s,
                block.gap,
                block.measured_hz,
                block.low_cut_hz,
            )

    return [Stream(first.names, first.units, chunks, first.rate_hz, first.start_s, dated=True, continues=not first.gap)]


def _members(recording: Recording, archive: zipfile.ZipFile, file: IO[bytes]) -> Iterator[Variable]:
    unpacked = UnpackBuffer(recording)
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        with archive.open(member) as content:
            parts = iter(partial(content.read, PIECE_BYTES), b"")
            if member.compress_type != zipfile.ZIP_STORED:
                yield from _array(recording, name, unpacked.file, unpacked.add(parts))
                continue
            size = sum(map(len, parts))  # Reading it through checks its CRC.
        file.seek(member.header_offset + 26)
        start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
        yield from _array(recording, name, file, (start, start + size))


def _array(recording: Recording, name: str, file: IO[bytes], span: tuple[int, int]) -> list[Variable]:
    file.seek(span[0])
    first = npy_format.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(file)
    if dtype.hasobject:
        recording.note(f"{name or 'the array'} holds pickled objects, which are never loaded")
        return []
    return stored(recording, name, file, (file.tell(), span[1]), dtype, shape[::-1] if fortran else shape)
