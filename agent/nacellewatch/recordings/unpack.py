"""Unpacks compressed files, with a limit on the compression ratio."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from tempfile import SpooledTemporaryFile, TemporaryDirectory
from typing import IO, Any

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording

MAX_RATIO = 200
FREE_BYTES = 64 << 20
"""Up to this size the ratio does not matter. Real signals pack 2 to 20 times."""
PIECE_BYTES = 1 << 18

_WORKBOOK_PART = "xl/workbook.xml"
_PACKERS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}


def require_sane_ratio(unpacked: int, packed: int) -> None:
    if unpacked > max(FREE_BYTES, MAX_RATIO * packed):
        raise InputError(
            f"it unpacks to more than {FREE_BYTES >> 20} MB and {MAX_RATIO} times its size, which is over the limit; "
            "if it is a real recording, store it uncompressed"
        )


def _opener(path: Path) -> Callable[[Any], Any] | None:
    with path.open("rb") as raw:
        head = raw.read(10)
    return next((opener for magic, opener in _PACKERS.items() if re.match(magic, head)), None)


def pieces(path: Path, progress: Callable[[float], None] = lambda fraction: None) -> Iterator[bytes]:
    """The file's content, unpacked if it is gzip, bzip2 or xz."""
    opener, size = _opener(path), path.stat().st_size
    with path.open("rb") as raw:
        file, total = opener(raw) if opener else raw, 0
        while piece := file.read(PIECE_BYTES):
            total += len(piece)
            require_sane_ratio(total, raw.tell())
            progress(min(raw.tell() / size, 1))
            yield piece


def refuse_bomb(path: Path) -> None:
    """Refuse a decompression bomb before it is parsed.

    Unpacking is far quicker than parsing, so this reads ahead for as long as the ratio is suspiciously high.
    """
    if opener := _opener(path):
        with path.open("rb") as raw:
            file, total = opener(raw), 0
            while raw.tell() < max(PIECE_BYTES, 2 * total / MAX_RATIO) and total <= 2 * FREE_BYTES:
                if not (piece := file.read(PIECE_BYTES)):
                    return
                total += len(piece)
                require_sane_ratio(total, raw.tell())


def unpack_whole(recording: Recording) -> None:
    """Unpack a compressed file into a temporary one, for a format that is not read from front to back."""
    if _opener(recording.path):
        _replace_content(recording, pieces(recording.path))


def is_workbook(path: Path) -> bool:
    with path.open("rb") as raw:
        if raw.read(2) != b"PK":
            return False
        with zipfile.ZipFile(raw) as archive:
            return _WORKBOOK_PART in archive.namelist()


def take_out_of_zip(recording: Recording) -> None:
    """Replace a ZIP archive of one file by that file. An NPZ or a workbook stays as it is."""
    with recording.path.open("rb") as raw:
        if raw.read(2) != b"PK" or raw.read(2) not in (b"\x03\x04", b"\x05\x06"):
            return
    if not zipfile.is_zipfile(recording.path):
        raise EOFError
    with zipfile.ZipFile(recording.path) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        if not members:
            raise InputError("the archive is empty")
        if all(member.filename.endswith(".npy") for member in members) or _WORKBOOK_PART in archive.namelist():
            return
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError("this is an office file, but no .xlsx workbook; save the sheet as .xlsx or CSV")
        if len(members) > 1:
            raise InputError(f"this is an archive of {len(members)} files; unpack it first")
        require_sane_ratio(members[0].file_size, recording.path.stat().st_size)
        with archive.open(members[0]) as file:
            _replace_content(recording, iter(lambda: file.read(PIECE_BYTES), b""))


def _replace_content(recording: Recording, parts: Iterable[bytes]) -> None:
    path = Path(recording.stack.enter_context(TemporaryDirectory(prefix="nacellewatch-"))) / recording.origin.stem
    with path.open("wb") as file:
        file.writelines(parts)
    recording.path = path


class UnpackBuffer:
    """Unpacked parts of one recording, where they can be read in any order: in memory if small, else on disk."""

    def __init__(self, recording: Recording) -> None:
        self.file: IO[bytes] = recording.stack.enter_context(SpooledTemporaryFile(1 << 20))  # noqa: SIM115
        self._packed = recording.path.stat().st_size

    def add(self, parts: Iterable[bytes]) -> tuple[int, int]:
        """Append the parts, and return the offsets at which they start and end."""
        start = self.file.seek(0, 2)
        for part in parts:
            self.file.write(part)
            require_sane_ratio(self.file.tell(), self._packed)
        return start, self.file.tell()
