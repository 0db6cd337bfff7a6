"""NI's TDMS, through npTDMS, which applies the file's scaling."""

import io
import logging
import os
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from nacellewatch.core.errors import InputError, require
from nacellewatch.recordings import names
from nacellewatch.recordings.base import SPECTRUM, Recording, Stream, Values, require_few_channels, require_present
from nacellewatch.recordings.formats.arrays import Variable, group_stream, in_order, numbers, rate_among
from nacellewatch.recordings.timing.sample_rate import rate_of_step

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_CUT_SHORT = "it is cut short, or its writer stopped without closing it; it was read as far as it goes"
_PLAIN_MASK = _BIG_ENDIAN | 1 << 5 | 1 << 7  # Nor interleaved, nor raw from DAQmx.
_PART_SAMPLES = 1 << 16

_Parts = Callable[[Any], Iterator[Values]]


class _FileStart(io.FileIO):
    """A file that seems to end after `size` bytes."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(path)
        self._size = size

    def readinto(self, buffer: Any, /) -> int:
        return super().readinto(memoryview(buffer)[: max(self._size - self.tell(), 0)]) or 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return super().seek(self._size + offset) if whence == os.SEEK_END else super().seek(offset, whence)


class _BoundedReader(io.BufferedReader):
    """A file that refuses a large read beyond its end.

    Python reserves as much memory as a read asks for, and npTDMS asks for whatever length the file states.
    """

    def __init__(self, raw: io.FileIO, size: int) -> None:
        super().__init__(raw)
        self._size = size

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > io.DEFAULT_BUFFER_SIZE:
            require_present(size, self._size - self.tell())
        return super().read(size)


def read(recording: Recording) -> list[Stream]:
    nptdms = require("nptdms", "formats")
    nptdms.log.log_manager.set_level(logging.ERROR)
    with recording.path.open("rb") as whole:
        size = _readable_bytes(recording, whole, recording.path.stat().st_size)
    file = recording.stack.enter_context(_BoundedReader(_FileStart(recording.path, size), size))
    tdms = nptdms.TdmsFile.open(file)
    channels = [c for group in tdms.groups() for c in group.channels() if len(c) and c.dtype.kind in "biufM"]
    require_few_channels(len(channels))
    require_present(max(map(len, channels), default=0), size, "samples")
    several = len({channel.group_name for channel in channels}) > 1
    groups: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
    for channel in channels:
        axis = channel.properties
        if names.is_frequency(str(axis.get("wf_xname", "x")), str(axis.get("wf_xunit_string", ""))):
            recording.note(f"left out {channel.name}: {SPECTRUM}")
        else:
            groups[channel.group_name, len(channel)].append(channel)
    if not groups and recording.notes:
        raise InputError(SPECTRUM)
    streams = []
    for (group, _), members in groups.items():
        shared = {**tdms.properties, **tdms[group].properties}
        streams += _streams(recording, members, several, shared, partial(_parts, tdms, file))
    return streams


def _streams(
    recording: Recording, channels: list[Any], with_group: bool, shared: dict[str, Any], parts: _Parts
) -> list[Stream]:
    """The streams of one group's channels of one length, one for each time base."""
    bases: dict[tuple[float | None, float, bool], list[Variable]] = defaultdict(list)
    for channel in channels:
        bases[_time_base(shared | channel.properties)].append(_variable(channel, with_group, parts))
    # LabVIEW writes a step of 1 where it was told none.
    if all(rate_hz in (None, 1) for rate_hz, _, _ in bases):
        together = group_stream(recording, [variable for group in bases.values() for variable in group])
        if not together or together[0].stamped:
            return together
    streams = []
    for (rate_hz, start_s, dated), variables in bases.items():
        for stream in group_stream(recording, variables, timed=rate_hz is not None):
            streams.append(stream if stream.stamped else replace(stream, rate_hz=rate_hz, start_s=start_s, dated=dated))
    return streams


def _time_base(properties: dict[str, Any]) -> tuple[float | None, float, bool]:
    step, start = properties.get("wf_increment"), properties.get("wf_start_time")
    factor = names.seconds_in(str(properties.get("wf_xunit_string", "s")))
    start_s = float(numbers(np.asarray(start))) if isinstance(start, np.datetime64) else 0.0
    dated = start_s > 0  # A relative time counts from 1904.
    offset_s = float(properties.get("wf_start_offset", 0)) * factor
    rate_hz = rate_of_step(float(step) * factor) if step else None
    if rate_hz in (None, 1):
        rate_hz = rate_among(properties) or rate_hz
    return rate_hz, offset_s + (start_s if dated else 0), dated


def _variable(channel: Any, with_group: bool, parts: _Parts) -> Variable:
    stated = (channel.properties.get(key) for key in ("unit_string", "NI_UnitDescription", "Unit", "unit"))
    return Variable(
        f"{channel.group_name}/{channel.name}" if with_group else channel.name,
        len(channel),
        1,
        in_order(partial(parts, channel)),
        names.clean_unit(next(filter(None, stated), None)),
        dates=channel.dtype.kind == "M",
        own_name=channel.name,
    )


def _parts(tdms: Any, file: IO[bytes], channel: Any) -> Iterator[Values]:
    """Yield a channel's samples in parts.

    npTDMS loads each write whole, and a converted file is often one write. So plain samples are read directly.
    """
    try:
        runs = _plain_runs(tdms, channel)
    except AttributeError:  # It does not promise its index of segments.
        runs = []
    if sum(count for _, count in runs) != len(channel):
        yield from (numbers(chunk[:]) for chunk in channel.data_chunks())
        return
    dtype = channel.dtype.newbyteorder("<")
    for start, count in runs:
        for first in range(0, count, _PART_SAMPLES):
            file.seek(start + first * dtype.itemsize)
            yield np.frombuffer(file.read(min(_PART_SAMPLES, count - first) * dtype.itemsize), dtype)


def _plain_runs(tdms: Any, channel: Any) -> list[tuple[int, int]]:
    """Where each run of the channel's samples starts, and their number. Empty if they need scaling or decoding."""
    segments, runs = tdms._reader._segments, []
    if channel._scaling is not None or channel.dtype.kind not in "iuf" or len(channel) < _PART_SAMPLES:
        return []
    for segment in segments:
        if segment.toc_mask & _PLAIN_MASK or segment.final_chunk_lengths_override or segment.num_chunks > 1:
            return []
        position = segment.data_position
        for entry in segment.ordered_objects if segment.num_chunks else ():
            if entry.has_data and entry.path == channel.path:
                runs.append((position, entry.number_values))
            position += entry.data_size if entry.has_data else 0
    return runs


def _readable_bytes(recording: Recording, file: IO[bytes], size: int) -> int:
    """How much of the file can be read. A power loss cuts it off anywhere, and may leave zeros after the cut.

    npTDMS reads what there is of the last segment's samples, but fails where its description is cut.
    """
    position = 0
    while position < size:
        file.seek(position)
        lead_in = file.read(_LEAD_IN_BYTES)
        if position and (len(lead_in) < _LEAD_IN_BYTES or not any(lead_in[12:])):
            break
        if len(lead_in) < _LEAD_IN_BYTES:
            raise EOFError
        if not lead_in.startswith(b"TDSm"):
            raise ValueError(f"no segment starts at byte {position:,}")
        length, described = struct.unpack_from(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in, 12)
        left = size - position - _LEAD_IN_BYTES
        if position and described > left:
            break
        require_present(described, left)
        if length > left:
            recording.note(_CUT_SHORT)
            return size
        position += _LEAD_IN_BYTES + length
    if position < size:
        recording.note(_CUT_SHORT)
    return position
