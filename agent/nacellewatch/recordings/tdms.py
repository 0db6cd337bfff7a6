"""NI's TDMS, through npTDMS, which applies the file's scaling. Memory is that of the file's largest write."""

import logging
import struct
from collections import defaultdict
from dataclasses import replace
from typing import IO, Any

import numpy as np

from nacellewatch.errors import InputError, require
from nacellewatch.recordings import names
from nacellewatch.recordings.arrays import Variable, group_stream, in_order, numbers, rate_among
from nacellewatch.recordings.base import SPECTRUM, Recording, Stream, require_few_channels, require_present
from nacellewatch.recordings.pace import rate_of_step

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_UNFINISHED = (1 << 64) - 1


def read(recording: Recording) -> list[Stream]:
    nptdms = require("nptdms", "formats")
    nptdms.log.log_manager.set_level(logging.ERROR)
    file, size = recording.open(), recording.path.stat().st_size
    _check_segments(recording, file, size)
    file.seek(0)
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
        stated_hz = rate_among({**tdms.properties, **tdms[group].properties, **members[0].properties})
        streams += _streams(recording, members, several, stated_hz)
    return streams


def _streams(recording: Recording, channels: list[Any], with_group: bool, stated_hz: float | None) -> list[Stream]:
    """Of one group's channels of one length."""
    bases: dict[tuple[float | None, float, bool], list[Variable]] = defaultdict(list)
    for channel in channels:
        bases[_time_base(channel.properties)].append(_variable(channel, with_group))
    # LabVIEW writes a step of 1 where it was told none.
    if all(rate_hz in (None, 1) for rate_hz, _, _ in bases):
        together = group_stream(recording, [variable for group in bases.values() for variable in group])
        if not together or together[0].stamped:
            return together
    streams = []
    for (rate_hz, start_s, dated), variables in bases.items():
        rate_hz = stated_hz or rate_hz if rate_hz in (None, 1) else rate_hz
        for stream in group_stream(recording, variables, timed=rate_hz is not None):
            streams.append(stream if stream.stamped else replace(stream, rate_hz=rate_hz, start_s=start_s, dated=dated))
    return streams


def _time_base(properties: dict[str, Any]) -> tuple[float | None, float, bool]:
    step, start = properties.get("wf_increment"), properties.get("wf_start_time")
    factor = names.seconds_in(str(properties.get("wf_xunit_string", "s")))
    start_s = float(numbers(np.asarray(start))) if isinstance(start, np.datetime64) else 0.0
    dated = start_s > 0  # A relative time counts from 1904.
    offset_s = float(properties.get("wf_start_offset", 0)) * factor
    return rate_of_step(float(step) * factor) if step else None, offset_s + (start_s if dated else 0), dated


def _variable(channel: Any, with_group: bool) -> Variable:
    stated = (channel.properties.get(key) for key in ("unit_string", "NI_UnitDescription", "Unit", "unit"))
    return Variable(
        f"{channel.group_name}/{channel.name}" if with_group else channel.name,
        len(channel),
        1,
        in_order(lambda: (numbers(chunk[:]) for chunk in channel.data_chunks())),
        names.clean_unit(next(filter(None, stated), None)),
        dates=channel.dtype.kind == "M",
        own_name=channel.name,
    )


def _check_segments(recording: Recording, file: IO[bytes], size: int) -> None:
    """npTDMS reads what there is of a file that was cut short, and only logs it."""
    position = 0
    while position < size:
        file.seek(position)
        if len(lead_in := file.read(_LEAD_IN_BYTES)) < _LEAD_IN_BYTES:
            raise EOFError
        if not lead_in.startswith(b"TDSm"):
            raise ValueError(f"no segment starts at byte {position:,}")
        length, described = struct.unpack_from(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in, 12)
        position += _LEAD_IN_BYTES
        require_present(described, size - position)
        if length == _UNFINISHED:
            recording.note("its writer stopped without closing it; it was read as far as it goes")
            return
        require_present(length, size - position)
        position += length
