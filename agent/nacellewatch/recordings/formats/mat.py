"""MATLAB files of versions 5 to 7. SciPy's reader would load each array whole, and trusts the sizes in the file."""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import count, cycle
from typing import IO, NamedTuple

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording, Stream, require_present
from nacellewatch.recordings.formats.arrays import MAX_DEPTH, MAX_VARIABLES, Variable, stored
from nacellewatch.recordings.formats.structs import MAX_TEXT_BYTES, mat_streams
from nacellewatch.recordings.unpack import PIECE_BYTES, UnpackBuffer

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_TEXTS = {2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16"}
_CELL, _STRUCT, _CHAR, _OPAQUE, _NUMERIC = 1, 2, 4, 17, range(6, 16)
_COMPLEX = 0x800
_MAX_HEADER_BYTES = 1 << 20


class _MatDataElement(NamedTuple):
    """One tagged element of the file: its data type, and where its bytes lie."""

    file: IO[bytes]
    kind: int
    start: int
    stop: int

    def content(self) -> bytes:
        self.file.seek(self.start)
        return self.file.read(min(self.stop - self.start, _MAX_HEADER_BYTES))


def read(recording: Recording) -> list[Stream]:
    reader = _MatFileReader(recording)
    return mat_streams(recording, list(reader.variables()), reader.texts)


class _MatFileReader:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._file, self._seen = recording, recording.open(), count()
        self._order = "<" if self._file.read(128).endswith(b"IM") else ">"
        self.texts: dict[str, str] = {}

    def variables(self) -> Iterator[Variable]:
        unpacked = UnpackBuffer(self._recording)
        for element in self._elements(self._file, 128, self._recording.path.stat().st_size):
            if element.kind == _COMPRESSED:
                element = next(self._elements(unpacked.file, *unpacked.add(_inflated(element))))
            yield from self._matrix(element, None, 0)

    def _elements(self, file: IO[bytes], start: int, stop: int) -> Iterator[_MatDataElement]:
        while start < stop:
            file.seek(start)
            if len(tag := file.read(8)) < 8:
                raise EOFError
            kind, size = struct.unpack(f"{self._order}II", tag)
            if kind >> 16:  # Up to four bytes of data share the tag.
                yield _MatDataElement(file, kind & 0xFFFF, start + 4, start + 4 + min(kind >> 16, 4))
                start += 8
            else:
                require_present(size, stop - start - 8)
                yield _MatDataElement(file, kind, start + 8, start + 8 + size)
                start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _matrix(self, element: _MatDataElement, name: str | None, depth: int) -> Iterator[Variable]:
        if next(self._seen) > MAX_VARIABLES or depth > MAX_DEPTH:
            raise InputError(f"it has over {MAX_VARIABLES:,} variables, or nests them over {MAX_DEPTH} deep")
        if element.kind != _MATRIX:
            raise ValueError(f"an element of type {element.kind} stands where an array should")
        if element.start == element.stop:
            return
        parts = self._elements(element.file, element.start, element.stop)
        flags = int(self._integers(next(parts))[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            name = name or next(parts).content().decode(errors="replace")
            self._recording.note(f"{name} is a MATLAB object, such as a table; save its columns as plain arrays")
            return
        shape = [int(side) for side in self._integers(next(parts))]
        own = next(parts).content().decode(errors="replace")
        name = own if name is None else name
        if not name or not math.prod(shape):  # Without a name it is MATLAB's own workspace for objects.
            return
        if kind in _NUMERIC:
            data = next(parts)
            dtype = np.dtype(self._order + _NUMBERS[data.kind])
            if flags & _COMPLEX:
                dtype, shape = np.dtype(complex), [0]
            yield from stored(self._recording, name, data.file, (data.start, data.stop), dtype, shape[::-1])
        elif kind == _CHAR and (data := next(parts)).kind in _TEXTS and data.stop - data.start <= MAX_TEXT_BYTES:
            encoding = _TEXTS[data.kind].replace("16", "16-le" if self._order == "<" else "16-be")
            self.texts[name] = data.content().decode(encoding, "replace")
        elif kind == _CELL:
            for number, part in enumerate(parts, 1):
                yield from self._matrix(part, f"{name}{{{number}}}", depth + 1)
        elif kind == _STRUCT:
            width, text = int(self._integers(next(parts))[0]), next(parts).content()
            fields = [text[i : i + width].split(b"\0")[0].decode(errors="replace") for i in range(0, len(text), width)]
            for index, (part, field) in enumerate(zip(parts, cycle(fields))):
                item = f"({index // len(fields) + 1})" if math.prod(shape) > 1 else ""
                yield from self._matrix(part, f"{name}{item}.{field}", depth + 1)

    def _integers(self, element: _MatDataElement) -> np.ndarray:
        return np.frombuffer(element.content()[:256], f"{self._order}i4")


def _inflated(element: _MatDataElement) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for first in range(element.start, element.stop, PIECE_BYTES):
        element.file.seek(first)
        packed = element.file.read(min(PIECE_BYTES, element.stop - first))
        while packed and not inflater.eof:
            yield inflater.decompress(packed, PIECE_BYTES)
            packed = inflater.unconsumed_tail
    yield inflater.flush()
