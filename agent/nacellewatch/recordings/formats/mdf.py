"""ASAM MDF, versions 3 and 4, through asammdf, which applies the file's conversions."""

import gc
import logging
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from typing import IO, Any

import numpy as np

from nacellewatch.core.errors import InputError, require
from nacellewatch.recordings import names
from nacellewatch.recordings.base import (
    Recording,
    Stream,
    Times,
    Values,
    require_few_channels,
    require_present,
)
from nacellewatch.recordings.timing.dates import from_local
from nacellewatch.recordings.timing.stamps import stamped_stream
from nacellewatch.recordings.unpack import require_sane_ratio

MAX_BLOCKS = 1_000_000
_HEADER_AT = 64
_SYNC_TIME = 1
_CHAINED = (b"##DG", b"##CG", b"##CN", b"##DL", b"##LD", b"##FH", b"##AT", b"##EV", b"##SR", b"##CH")
"""Blocks whose first link is the next of their kind."""
_FIRST_DATE_S = 1e8


def read(recording: Recording) -> list[Stream]:
    asammdf = require("asammdf", "formats")
    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    file, size = recording.open(), recording.path.stat().st_size
    start = file.read(16)
    if start.startswith(b"UnFinMF"):
        recording.note("its writer stopped without closing it; it was read as far as it goes")
    if start[8:9] == b"4":
        _check_blocks(file, size, finished=start.startswith(b"MDF"))
    else:
        _check_old_blocks(file, size)
    mdf = _opened(asammdf, recording)
    recording.stack.callback(mdf.close)
    require_few_channels(sum(len(group.channels) for group in mdf.groups))
    groups = {number: indexes for number in range(len(mdf.groups)) if (indexes := _channels(recording, mdf, number))}
    if not groups:
        raise InputError("; ".join(["it holds no channel of numbers", *recording.notes.values()]))
    seen = Counter(mdf.groups[number].channels[index].name for number, indexes in groups.items() for index in indexes)
    return [_stream(recording, mdf, number, indexes, seen) for number, indexes in groups.items()]


def _opened(asammdf: Any, recording: Recording) -> Any:
    """asammdf prints tracebacks for a damaged file: before it raises, and when its half-made object is collected."""
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        try:
            return asammdf.MDF(recording.path, process_bus_logging=False)
        except Exception as error:
            reason = str(error) or repr(error)
        gc.collect()
    raise ValueError(reason)


def _channels(recording: Recording, mdf: Any, number: int) -> list[int]:
    """Those of a group's channels that hold one number a record."""
    group, master = mdf.groups[number], mdf.masters_db.get(number)
    records, found = group.channel_group, []
    require_sane_ratio(records.cycles_nr * max(records.samples_byte_nr, 1), recording.path.stat().st_size)
    if not records.cycles_nr:
        return []
    if master is None or getattr(group.channels[master], "sync_type", _SYNC_TIME) != _SYNC_TIME:
        recording.note(f"channel group {number + 1} is not recorded against time, and was left out")
        return []
    if any(name.name.startswith(("CAN_", "LIN_")) and "Frame" in name.name for name in group.channels):
        recording.note("raw bus frames were left out; decode them with the bus's database, and export the signals")
        return []
    for index, channel in enumerate(group.channels):
        if index != master:
            samples = _get(mdf, number, index, 0, 1).samples
            if samples.dtype.kind in "biuf" and samples.ndim == 1:
                found.append(index)
            else:
                recording.note(f"channels of text or arrays were left out, such as {channel.name!r}", "no numbers")
    return found


def _get(mdf: Any, group: int, index: int, first: int, count: int) -> Any:
    """A state keeps its number, where the file would turn it into a word."""
    wanted = {"record_offset": first, "record_count": count, "ignore_invalidation_bits": True, "raw": True}
    if mdf.version < "4":
        del wanted["ignore_invalidation_bits"]
    return mdf.get(group=group, index=index, **wanted).physical(copy=False, ignore_value2text_conversions=True)


def _stream(recording: Recording, mdf: Any, number: int, indexes: list[int], seen: Counter[str]) -> Stream:
    group = mdf.groups[number]
    prefix = getattr(group.channel_group, "acq_name", "") or str(number + 1)
    own = [group.channels[index].name for index in indexes]
    labels = names.distinct(name if seen[name] == 1 else f"{prefix}/{name}" for name in own)
    units = tuple(names.clean_unit(mdf.get_channel_unit(group=number, index=index)) for index in indexes)
    start_s = _start_s(recording, mdf)

    def pieces(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
        for first, stop in recording.spans(group.channel_group.cycles_nr, len(wanted)):
            times_s = mdf.get_master(number, record_offset=first, record_count=stop - first)
            require_present(stop, first + len(times_s), "records")
            samples = np.empty((len(wanted), stop - first))
            for row, index in zip(samples, wanted, strict=True):
                signal = _get(mdf, number, indexes[index], first, stop - first)
                row[:] = signal.samples
                if signal.invalidation_bits is not None:
                    row[np.asarray(signal.invalidation_bits, bool)] = np.nan
            yield samples, times_s[: stop - first] + start_s

    return stamped_stream(recording, labels, units, pieces, dated=start_s > 0)


def _start_s(recording: Recording, mdf: Any) -> float:
    """In Unix seconds; 0 for a logger that had no clock."""
    start = mdf.header.start_time
    local = start.tzinfo is None or (mdf.version >= "4" and mdf.header.time_flags & 1)
    wall_s = (start.replace(tzinfo=None) - type(start)(1970, 1, 1)).total_seconds()
    start_s = float(from_local(np.array([wall_s]), recording.options.zone())[0]) if local else start.timestamp()
    return start_s if start_s > _FIRST_DATE_S else 0.0


def _check_old_blocks(file: IO[bytes], size: int) -> None:
    """Check that no list of an MDF 3 file runs in a circle. A group links to the next, then to its first member."""
    waiting, seen = [_HEADER_AT], set[int]()
    while waiting:
        if (address := waiting.pop()) in seen:
            raise ValueError(f"the blocks from byte {address:,} on run in a circle")
        seen.add(address)
        require_present(address + 12, size)
        file.seek(address)
        kind, *links = struct.unpack("<2s2xII", file.read(12))
        waiting += filter(None, links if kind in (b"DG", b"CG") else links[:1])


def _check_blocks(file: IO[bytes], size: int, finished: bool) -> None:
    """Check that every block of an MDF 4 file is whole and that no list of them runs in a circle, as asammdf trusts."""
    waiting, unpacked = [_HEADER_AT], 0
    following: dict[int, int] = {}
    while waiting:
        if (address := waiting.pop()) in following:
            continue
        require_present(address + 24, size)
        file.seek(address)
        kind, length, count = struct.unpack("<4s4xQQ", file.read(24))
        if not kind.startswith(b"##") or (finished and 24 + 8 * count > length):
            raise ValueError(f"no block starts at byte {address:,}")
        require_present(address + (length if finished else 24 + 8 * count), size)
        links = struct.unpack(f"<{count}Q", file.read(8 * count))
        if kind == b"##DZ":
            require_sane_ratio(unpacked := unpacked + struct.unpack("<8xQ", file.read(16))[0], size)
        following[address] = links[0] if links and kind in _CHAINED else 0
        waiting += filter(None, links)
        if len(following) > MAX_BLOCKS:
            raise InputError(f"it has over {MAX_BLOCKS:,} blocks, which is the limit")
    walked: dict[int, int] = {}
    for first in following:
        address = first
        while address and address not in walked:
            walked[address], address = first, following[address]
        if address and walked[address] == first:
            raise ValueError(f"the blocks from byte {address:,} on run in a circle")
