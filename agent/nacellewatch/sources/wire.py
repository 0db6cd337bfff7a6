"""The serial protocols. A parser takes bytes in any portions and returns unbroken runs of samples."""

import struct
import zlib
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from nacellewatch.dsp.types import Signal

MAX_LINE_BYTES = 8192
MAX_PAYLOAD_BYTES = 8192
SYNC = b"\xa5\x5a"
FRAME_VERSION = 1
_HEADER = struct.Struct("<2sBBHHI")  # sync, version, sample type, channels, scans, number of the first scan
_SAMPLE_TYPES: dict[int, np.dtype] = {1: np.dtype("<i2"), 2: np.dtype("<i4"), 3: np.dtype("<f4")}
_CRC_BYTES = 4
_COUNTER_WRAP = 1 << 32


@dataclass(frozen=True, eq=False)
class Run:
    samples: Signal
    """One row a channel."""
    gap: bool = False
    lost: int = 0
    """Scans missing before it, as far as can be told."""


class LineParser:
    """One scan a line, channels separated by commas."""

    def __init__(self, channels: int) -> None:
        self.garbage = 0
        self._channels = channels
        self._rest = b""
        self._torn = False
        self._skipped = 0

    def joined_midway(self) -> None:
        """The device was already talking: the tail of a number would read as another number."""
        self._torn = True

    def feed(self, data: bytes) -> list[Run]:
        *lines, self._rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        if self._torn and lines:
            self._torn = False
            del lines[0]
        runs = self._parse([line for line in lines if line])
        if len(self._rest) > MAX_LINE_BYTES:
            if not self._torn:
                self._skip(1)
            self._rest, self._torn = b"", True
        return runs

    def _parse(self, lines: list[bytes]) -> list[Run]:
        if not lines:
            return []
        if (scans := self._scans(lines)) is not None:
            return [self._run(scans)]
        runs = []
        for good, group in groupby((self._scans([line]) for line in lines), key=lambda scan: scan is not None):
            if good:
                runs.append(self._run(np.concatenate([scan for scan in group if scan is not None])))
            else:
                self._skip(len(list(group)))
        return runs

    def _scans(self, lines: list[bytes]) -> Signal | None:
        if max(map(len, lines)) > MAX_LINE_BYTES or any(line.count(b",") != self._channels - 1 for line in lines):
            return None
        text = b",".join(lines)
        if b"_" in text:  # Python would read 1_0 as ten.
            return None
        try:
            values = np.fromiter(map(float, text.split(b",")), np.float64, len(lines) * self._channels)
        except ValueError:
            return None
        with np.errstate(over="ignore"):
            return values.astype(np.float32).reshape(-1, self._channels)

    def _skip(self, lines: int) -> None:
        self.garbage += lines
        self._skipped += lines

    def _run(self, scans: Signal) -> Run:
        skipped, self._skipped = self._skipped, 0
        return Run(scans.T, gap=skipped > 0, lost=skipped)


def encode_frames(samples: np.ndarray, first_scan: int = 0) -> bytes:
    """Frames for int16, int32 or float32 `samples`, one row a channel: the reference for a device's firmware."""
    code = {dtype: code for code, dtype in _SAMPLE_TYPES.items()}[samples.dtype]
    channels, count = samples.shape
    per_frame = MAX_PAYLOAD_BYTES // (channels * samples.itemsize)
    frames = []
    for first in range(0, count, per_frame):
        scans = samples[:, first : first + per_frame].T
        header = _HEADER.pack(SYNC, FRAME_VERSION, code, channels, len(scans), (first_scan + first) % _COUNTER_WRAP)
        body = header + scans.tobytes()
        frames.append(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little"))
    return b"".join(frames)


class FrameParser:
    """Binary frames with a scan counter and a CRC."""

    def __init__(self, channels: int) -> None:
        self.garbage = 0
        self._channels = channels
        self._rest = b""
        self._expected: int | None = None
        self._in_garbage = False

    def joined_midway(self) -> None:
        self._in_garbage = True  # The tail of a frame is no fault of the line.

    def feed(self, data: bytes) -> list[Run]:
        buffer, position = self._rest + data, 0
        runs: list[tuple[list[np.ndarray], bool, int]] = []
        while len(buffer) - position >= _HEADER.size:
            sync, version, code, channels, count, counter = _HEADER.unpack_from(buffer, position)
            size = count * channels * _SAMPLE_TYPES[code].itemsize if code in _SAMPLE_TYPES else 0
            end = position + _HEADER.size + size + _CRC_BYTES
            plausible = (sync, version, channels) == (
                SYNC,
                FRAME_VERSION,
                self._channels,
            ) and 0 < size <= MAX_PAYLOAD_BYTES
            if plausible and end > len(buffer):
                break
            crc = int.from_bytes(buffer[end - _CRC_BYTES : end], "little")
            if not plausible or zlib.crc32(buffer[position : end - _CRC_BYTES]) != crc:
                self.garbage += not self._in_garbage
                self._in_garbage = True
                found = buffer.find(SYNC, position + 1)
                position = found if found >= 0 else len(buffer) - 1
                continue
            jump = 0 if self._expected is None else (counter - self._expected) % _COUNTER_WRAP
            if jump or not runs:  # A counter that went back means that the device restarted: a gap of unknown size.
                runs.append(([], jump > 0, jump if jump < _COUNTER_WRAP // 2 else 0))
            values = np.frombuffer(buffer, _SAMPLE_TYPES[code], count * channels, position + _HEADER.size)
            runs[-1][0].append(values.reshape(count, channels))
            self._expected, self._in_garbage, position = (counter + count) % _COUNTER_WRAP, False, end
        self._rest = buffer[position:]
        return [Run(np.concatenate(scans).astype(np.float32).T, gap, lost) for scans, gap, lost in runs]
