"""The serial protocols. A parser takes bytes in any portions and returns unbroken runs of samples."""

import math
import re
import struct
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from nacellewatch.sources.base import Run

MAX_LINE_BYTES = 8192
MAX_PAYLOAD_BYTES = 8192
SYNC = b"\xa5\x5a"
FRAME_VERSION = 1
_HEADER = struct.Struct("<2sBBHHI")  # sync, version, sample type, channels, scans, number of the first scan
_SAMPLE_TYPES: dict[int, np.dtype] = {1: np.dtype("<i2"), 2: np.dtype("<i4"), 3: np.dtype("<f4")}
_CRC_BYTES = 4
_COUNTER_WRAP = 1 << 32

_SLIP_ONE_IN = 100
_SLIP_IN_A_ROW = 8
_LINES_TO_START, _LINES_TO_CHANGE = 3, 50
_LABEL = re.compile(rb"(?<![\w.])([A-Za-z_]\w{0,99}) ?[:=]")
_REMARK = re.compile(rb"\s*[#A-Za-z\[{<*]|\D*$")

Labels = tuple[bytes, ...]
"""Of the values in a line; none for plain numbers."""


class Parser(ABC):
    def __init__(self, channels: int) -> None:
        self.garbage = 0
        self.slipped = 0
        """Damaged scans that were left out without declaring a gap."""
        self.held_scans = 1
        """How many scans the device gathered before it sent the first of the last `feed`."""
        self._channels = channels
        self._rest = b""
        self._midway = False
        self._runs: list[tuple[list[np.ndarray], bool, int]] = []
        self._gap, self._lost = False, 0
        self._slip_budget = _SLIP_IN_A_ROW * _SLIP_ONE_IN

    def joined_midway(self) -> None:
        """Note that the device was already sending, so that a torn beginning is not counted as damage."""
        self._midway = True

    def feed(self, data: bytes) -> list[Run]:
        self._rest = self._parse(self._rest + data)
        runs, self._runs = self._runs, []
        return [Run(np.concatenate(pieces).T, gap, lost) for pieces, gap, lost in runs]

    @abstractmethod
    def _parse(self, buffer: bytes) -> bytes:
        """Hand what is whole to `_keep`, and return what has to wait for more bytes."""

    def _keep(self, scans: np.ndarray) -> None:
        if self._gap or not self._runs:
            self._runs.append(([], self._gap, self._lost))
        self._runs[-1][0].append(scans)
        self._gap, self._lost = False, 0
        self._slip_budget = min(self._slip_budget + len(scans), _SLIP_IN_A_ROW * _SLIP_ONE_IN)

    def _damaged(self, scans: int) -> None:
        """Count damaged scans: as slipped while they are rare, else as a gap.

        A gap costs a whole capture, so a line with one bad byte in every few seconds would leave its monitor blind. A
        rare scan left out shifts the rest by less than a bearing's own slip does.
        """
        if self._slip_budget >= scans * _SLIP_ONE_IN:
            self._slip_budget -= scans * _SLIP_ONE_IN
            self.slipped += scans
        else:
            self._gap, self._lost = True, self._lost + scans


class LineParser(Parser):
    """One scan a line: numbers between commas, tabs or spaces, or each after a label, as in `x:0.1 y:0.2`.

    A log line such as `retry:1` looks like a scan with labels. So labels count only once several lines in a row have
    had the same, or if they are the channels' `names`.
    """

    def __init__(self, channels: int, names: Sequence[str] = ()) -> None:
        super().__init__(channels)
        self._names = tuple(name.encode() for name in names)
        self._labels: Labels = ()
        self._scans_so_labelled = 0
        self._rivals: list[tuple[Labels, list[float]]] = []
        """The last lines in a row that had other labels."""

    def _parse(self, buffer: bytes) -> bytes:
        *lines, rest = buffer.replace(b"\r", b"\n").split(b"\n")
        if self._midway and lines:
            self._midway = False
            if not self._is_plausible(lines[0], lines[1:200]):
                del lines[0]
        if lines := list(filter(None, lines)):
            try:
                self._keep(self._all_at_once(lines))
                self._scans_so_labelled += len(lines)
            except ValueError:
                self._one_by_one(lines)
        return rest[: MAX_LINE_BYTES + 1]

    def _is_plausible(self, first: bytes, others: list[bytes]) -> bool:
        """Whether a first line, which may be torn, lies near the following ones in value.

        The tail of a number reads as another number: 0.0123 as 123. One that lies among the next does no harm.
        """
        labels, scan = self._scan(first) or ((), None)
        following = np.array([one[1] for one in map(self._scan, filter(None, others)) if one and one[0] == labels])
        if scan is None or not len(following) or not np.isfinite(following).all():
            return False
        with np.errstate(over="ignore"):
            span = np.ptp(following, axis=0)
            return bool(np.all((following.min(0) - span <= scan) & (scan <= following.max(0) + span)))

    def _all_at_once(self, lines: list[bytes]) -> np.ndarray:
        if self._labels or self._rivals:
            raise ValueError
        if b"\t" in lines[0] and not any(b"," in line for line in lines):
            lines = [line.replace(b"\t", b",") for line in lines]
        text, commas = b",".join(lines), set(map(bytes.count, lines, repeat(b",")))
        if commas != {self._channels - 1} or max(map(len, lines)) > MAX_LINE_BYTES or b"_" in text:
            raise ValueError
        values = np.fromiter(map(float, text.split(b",")), np.float64, len(lines) * self._channels)
        return values.reshape(-1, self._channels)

    def _one_by_one(self, lines: list[bytes]) -> None:
        scans: list[list[float]] = []
        for line in lines:
            if (read := self._scan(line)) is not None:
                scans += self._admit(*read)
                continue
            self.garbage += 1
            torn = self._labels and _LABEL.search(line[:MAX_LINE_BYTES]) and any(one in line for one in self._labels)
            if not torn and _REMARK.match(line[: MAX_LINE_BYTES + 1]):  # A banner stands in no scan's place.
                continue
            if scans:
                self._keep(np.array(scans))
                scans = []
            self._damaged(1)
        if scans:
            self._keep(np.array(scans))

    def _admit(self, labels: Labels, scan: list[float]) -> list[list[float]]:
        """The scans that count now: this one, none yet, or a row whose labels have proved to be the device's."""
        if self._rivals and labels != self._rivals[0][0]:
            self.garbage, self._rivals = self.garbage + len(self._rivals), []
        if labels == self._labels:
            self._scans_so_labelled += 1
            return [scan]
        self._rivals.append((labels, scan))
        needed = _LINES_TO_CHANGE if self._scans_so_labelled >= _LINES_TO_START else _LINES_TO_START
        if len(self._rivals) < needed and not (labels and labels == self._names):
            return []
        rivals, self._rivals = self._rivals, []
        self._labels, self._scans_so_labelled = labels, len(rivals)
        return [scan for _, scan in rivals]

    def _scan(self, line: bytes) -> tuple[Labels, list[float]] | None:
        if len(line) > MAX_LINE_BYTES or not line.strip(b", \t"):
            return None
        before, *pairs = _LABEL.split(line)
        if not pairs:
            fields = line.split(b",") if b"," in line else line.split(b"\t") if b"\t" in line else line.split()
            scan = self._numbers(fields)
            return None if scan is None else ((), scan)
        values = {label: text.strip(b" \t,;|") for label, text in zip(pairs[::2], pairs[1::2], strict=True)}
        if before.strip(b" \t>") or 2 * len(values) != len(pairs) or not all(values.values()):
            return None
        labels = self._names if self._names and values.keys() >= set(self._names) else tuple(values)
        scan = self._numbers([values[label] for label in labels])
        return None if scan is None else (labels, scan)

    def _numbers(self, fields: list[bytes]) -> list[float] | None:
        if any(b"_" in field for field in fields):  # Python would read 1_0 as ten.
            return None
        if len(fields) == self._channels + 1 and not fields[-1].strip():
            del fields[-1]
        try:
            scan = [float(field) if field.strip() else math.nan for field in fields]
        except ValueError:
            return None
        return scan if len(scan) == self._channels else None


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


class FrameParser(Parser):
    """Binary frames with a scan counter and a CRC."""

    refusal: str | None = None
    """Why the last sound frame was of no use."""
    _expected: int | None = None
    _in_garbage = False

    def _parse(self, buffer: bytes) -> bytes:
        position = 0
        while len(buffer) - position >= _HEADER.size:
            sync, version, code, channels, count, counter = _HEADER.unpack_from(buffer, position)
            size = count * channels * _SAMPLE_TYPES[code].itemsize if code in _SAMPLE_TYPES else 0
            end = position + _HEADER.size + size + _CRC_BYTES
            plausible = sync == SYNC and 0 < size <= MAX_PAYLOAD_BYTES
            if plausible and end > len(buffer):
                break
            crc = int.from_bytes(buffer[end - _CRC_BYTES : end], "little")
            sound = plausible and zlib.crc32(memoryview(buffer)[position : end - _CRC_BYTES]) == crc
            if sound and self._usable(version, channels):
                values = np.frombuffer(buffer, _SAMPLE_TYPES[code], count * channels, position + _HEADER.size)
                self._frame(values.reshape(count, channels), counter)
                position = end
            else:
                self.garbage += not (self._in_garbage or self._midway)
                self._in_garbage = True
                found = buffer.find(SYNC, position + 1)
                position = found if found >= 0 else len(buffer) - 1
        return buffer[position:]

    def _usable(self, version: int, channels: int) -> bool:
        self.refusal = None
        if version != FRAME_VERSION:
            self.refusal = f"the frames are of version {version}, and this agent reads version {FRAME_VERSION}"
        elif channels != self._channels:
            self.refusal = f"the frames have {channels} channels, and the config names {self._channels}"
        return self.refusal is None

    def _frame(self, scans: np.ndarray, counter: int) -> None:
        jump = 0 if self._expected is None else (counter - self._expected) % _COUNTER_WRAP
        # A counter that went back means that the device restarted: a gap of unknown size.
        self._gap, self._lost = jump > 0, jump if jump < _COUNTER_WRAP // 2 else 0
        if not self._runs:
            self.held_scans = len(scans)
        self._keep(scans)
        self._expected = (counter + len(scans)) % _COUNTER_WRAP
        self._in_garbage = self._midway = False


class WitMotionParser(Parser):
    """The WT901's 11-byte packets. Of its kinds of packet only acceleration is kept, in g."""

    _PACKET_BYTES = 11
    _START = 0x55
    _KINDS = range(0x50, 0x60)
    _ACCELERATION = 0x51
    _G_A_COUNT = 16 / 32768

    def __init__(self, channels: int) -> None:
        super().__init__(channels)
        self._skipped_bytes = 0
        self._kinds_sent = {self._ACCELERATION}

    def _parse(self, buffer: bytes) -> bytes:
        position = 0
        while len(packet := buffer[position : position + self._PACKET_BYTES]) == self._PACKET_BYTES:
            if packet[0] != self._START or packet[1] not in self._KINDS or sum(packet[:-1]) & 0xFF != packet[-1]:
                self.garbage += not (self._skipped_bytes or self._midway)
                self._skipped_bytes += 1
                position += 1
                continue
            if self._skipped_bytes and not self._midway:  # There is no counter: judge by the length of the damage.
                self._damaged(math.ceil(self._skipped_bytes / (self._PACKET_BYTES * len(self._kinds_sent))))
            self._skipped_bytes, self._midway = 0, False
            self._kinds_sent.add(packet[1])
            if packet[1] == self._ACCELERATION:
                self._keep(np.frombuffer(packet, "<i2", 3, 2)[None] * self._G_A_COUNT)
            position += self._PACKET_BYTES
        return buffer[position:]
