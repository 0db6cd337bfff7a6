"""The messages of a Luna (Micron Optics) Hyperion interrogator. ValueError for bytes that are none."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.gratings import Peaks, assign_peaks
from nacellewatch.sources.hyperion.config import Grating

MAX_CONTENT_BYTES = 1 << 20
_HEADER = struct.Struct("<BBHI")  # options or status, type, length of the text, length of what follows it
_PEAKS_HEADER = struct.Struct("<HHIQII")  # its length, version, reserved, scan number, seconds, nanoseconds


@dataclass(frozen=True)
class Reply:
    failed: bool
    message: str
    content: bytes


@dataclass(frozen=True, eq=False)
class Scan:
    number: int
    fibres: NDArray[np.int64]
    """That of each peak, counted from 1."""
    peaks_nm: NDArray[np.float64]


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
    counts = np.frombuffer(content, "<u2", (header_bytes - _PEAKS_HEADER.size) // 2, _PEAKS_HEADER.size)
    if len(content) != header_bytes + 8 * int(counts.sum()):
        raise ValueError("a scan's length does not fit its count of peaks")
    peaks_nm = np.frombuffer(content[header_bytes:], "<f8")
    return Scan(number, np.repeat(np.arange(1, len(counts) + 1), counts), peaks_nm)


def assign(scans: Sequence[Scan], gratings: Sequence[Grating]) -> NDArray[np.float64]:
    """Each grating's wavelength in nm, one row a grating; NaN unless its window holds just one peak.

    Peaks are matched by window, since by position one lost peak would shift the rest.
    """
    scan_of = np.repeat(np.arange(len(scans)), [len(scan.peaks_nm) for scan in scans])
    fibres = np.concatenate([scan.fibres for scan in scans])
    peaks_nm = np.concatenate([scan.peaks_nm for scan in scans])
    windows = [(grating.fibre, *grating.window_nm) for grating in gratings]
    return assign_peaks(Peaks(len(scans), scan_of, fibres, peaks_nm), windows)
