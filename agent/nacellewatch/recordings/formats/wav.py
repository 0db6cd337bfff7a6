"""WAV, RIFX and RF64, scaled so that full range is 1. Integer and float samples need no library."""

import struct
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from nacellewatch.core.errors import InputError, require
from nacellewatch.recordings.base import Chunk, Recording, Stream, Values, numbered, require_present

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
"""What programs write when they cannot go back to the header, as in a pipe."""
_MAX_SECTIONS = 1000


def read(recording: Recording) -> list[Stream]:
    file = recording.open()
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    description, start, size = _sections(recording, file, order)
    code, count, rate_hz, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", description)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(f"{order}I", description, 24)
    names = numbered(count)
    if code not in (_PCM, _FLOAT):
        return _read_encoded(recording)
    width = frame // max(count, 1)
    if width * count != frame or bits > 8 * width or width not in ((4, 8) if code == _FLOAT else range(1, 9)):
        raise InputError(f"its header is damaged: {count} channels of {bits} bits in frames of {frame} bytes")

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        for first, stop in recording.spans(size // frame, count):
            file.seek(start + first * frame)
            samples = _decode(file.read((stop - first) * frame), code, width, order)
            yield Chunk(samples.reshape(stop - first, count).T[list(wanted)])

    return [Stream(names, (None,) * count, chunks, float(rate_hz), named=False)] if size >= frame else []


def _sections(recording: Recording, file: IO[bytes], order: str) -> tuple[bytes, int, int]:
    """The format's description, and where the samples start and how many bytes they take."""
    description, long_size, end = None, None, recording.path.stat().st_size
    for _ in range(_MAX_SECTIONS):
        if len(header := file.read(8)) < 8:
            raise EOFError
        (size,), start = struct.unpack(f"{order}I", header[4:]), file.tell()
        if header.startswith(b"fmt "):
            description = file.read(min(size, 40))
        elif header.startswith(b"ds64"):
            _, long_size = struct.unpack("<QQ", file.read(16))
        elif header.startswith(b"data") and description:
            if long_size is not None and size == 0xFFFFFFFF:
                size = long_size
            elif (size in _UNKNOWN_SIZES and size > end - start and _open_ended(file, size, order)) or (
                not size and not file.read(4).isalpha()
            ):
                size = end - start
                recording.note("its header states no length, so it was read to its end")
            require_present(size, end - start)
            return description, start, size
        file.seek(start + size + size % 2)
    raise InputError("it has no samples after a description of their format")


def _open_ended(file: IO[bytes], size: int, order: str) -> bool:
    """Whether the length of the whole file is a placeholder too."""
    file.seek(4)
    return bool(struct.unpack(f"{order}I", file.read(4))[0] >= size)


def _decode(raw: bytes, code: int, width: int, order: str) -> Values:
    if code == _FLOAT:
        return np.frombuffer(raw, f"{order}f{width}")
    if width == 1:
        return (np.frombuffer(raw, np.uint8) - np.float32(128)) / 128
    if width == 2:
        return np.frombuffer(raw, f"{order}i2") / np.float32(1 << 15)
    whole = 4 if width <= 4 else 8
    padded, octets = np.zeros((len(raw) // width, whole), np.uint8), np.frombuffer(raw, np.uint8).reshape(-1, width)
    padded[:, whole - width :] = octets if order == "<" else octets[:, ::-1]
    return padded.view(f"<i{whole}")[:, 0] / 2.0 ** (8 * whole - 1)


def _read_encoded(recording: Recording) -> list[Stream]:
    """Read A-law, ADPCM and the like through soundfile."""
    soundfile = require("soundfile", "formats")
    info = soundfile.info(recording.path)

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        with soundfile.SoundFile(recording.path) as sound:
            for first, stop in recording.spans(info.frames, info.channels):
                yield Chunk(sound.read(stop - first, "float32", always_2d=True).T[list(wanted)])

    return [Stream(numbered(info.channels), (None,) * info.channels, chunks, float(info.samplerate), named=False)]
