"""The messages of a Luna (Micron Optics) Hyperion interrogator. ValueError for bytes that are none."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nacellewatch.dsp.gratings import Peaks

MAX_CONTENT_BYTES = 1 << 20
_HEADER = struct.Struct("<BBHI")  # options or status, type, length of the text, length of what follows it
_PEAKS_HEADER = struct.Struct("<HHIQII")  # its length, version, reserved, scan number, seconds, nanoseconds


class Reply(NamedTuple):
    failed: bool
    message: str
    content: bytes


class Scan(NamedTuple):
    number: int
    counts: tuple[int, ...]
    """Of the peaks on each fibre."""
    peaks: bytes
    """Their wavelengths in nm, as little-endian float64."""


def request(command: str, argument: str = "") -> bytes:
    return _HEADER.pack(0, 0, len(command), len(argument)) + (command + argument).encode("ascii")


def split_replies(buffer: bytes) -> tuple[list[Reply], bytes]:
    """The whole replies, and the bytes after them."""
    replies, position = [], 0
    while len(buffer) - position >= _HEADER.size:
        status, _, message_bytes, content_bytes = _HEADER.unpack_from(buffer, position)
        if content_bytes > MAX_CONTENT_BYTES:
            raise ValueError("what it sends is not the Hyperion protocol")
        content_at = position + _HEADER.size + message_bytes
        if content_at + content_bytes > len(buffer):
            break
        message = buffer[position + _HEADER.size : content_at].decode("ascii", "replace")
        position = content_at + content_bytes
        replies.append(Reply(status != 0, message, buffer[content_at:position]))
    return replies, buffer[position:]


def parse_scan(content: bytes) -> Scan:
    if len(content) < _PEAKS_HEADER.size:
        raise ValueError("a scan is too short")
    header_bytes, _, _, number, _, _ = _PEAKS_HEADER.unpack_from(content)
    if not _PEAKS_HEADER.size <= header_bytes <= len(content):
        raise ValueError("a scan's header has a wrong length")
    counts = struct.unpack_from(f"<{(header_bytes - _PEAKS_HEADER.size) // 2}H", content, _PEAKS_HEADER.size)
    if len(content) != header_bytes + 8 * sum(counts):
        raise ValueError("a scan's length does not fit its count of peaks")
    return Scan(number, counts, content[header_bytes:])


def peaks_of(scans: Sequence[Scan]) -> Peaks:
    """Fibres are counted from 1."""
    counts = {scan.counts for scan in scans}  # Mostly one, since the same peaks are found in each scan.
    fibres = {own: np.repeat(np.arange(1, len(own) + 1), np.array(own, np.intp)) for own in counts}
    return Peaks(
        len(scans),
        np.repeat(np.arange(len(scans)), [len(scan.peaks) // 8 for scan in scans]),
        np.concatenate([fibres[scan.counts] for scan in scans]),
        np.frombuffer(b"".join([scan.peaks for scan in scans]), "<f8"),
    )
