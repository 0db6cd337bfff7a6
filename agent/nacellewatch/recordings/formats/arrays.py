"""Named arrays, as in MAT, NPZ and HDF5 files: which are channels, which is their time, which number is their rate."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from nacellewatch.core.errors import InputError, choices, listed
from nacellewatch.recordings import names
from nacellewatch.recordings.base import (
    SPECTRUM,
    Chunk,
    Recording,
    Stream,
    Times,
    Values,
    numbered,
    require_few_channels,
    require_present,
)
from nacellewatch.recordings.timing.sample_rate import rate_of_step
from nacellewatch.recordings.timing.stamps import (
    TimeEncoding,
    find_time_encoding,
    is_frequency_axis,
    is_time,
    looks_like_time,
    stamped_stream,
)

MAX_DEPTH = 16
MAX_VARIABLES = 20_000
_HEAD = 4096
_RATE = re.compile(r"(?:fs|sr|srate|fsamp|ratehz|(?:sample|sampling|scan)(?:rate|freq|frequency))(?:hz)?")
_STEP = re.compile(r"dt|ts|deltat|tinterval|(?:sample|sampling)(?:interval|period)")
_NO_NAME = re.compile(r"(?i).+:\d+|arr_\d+|data|samples|signal|values|waveform")
_SLOWEST_BARE_RATE_HZ = 500
"""A number that is only called `rate` may be the shaft's."""


@dataclass(frozen=True)
class Variable:
    name: str
    """Fields of a struct follow a dot. Empty if the file gives none."""
    length: int
    width: int
    read: Callable[[int, int], Values]
    """Samples from first up to stop, one row for each of `width` channels."""
    unit: str | None = None
    dates: bool = False
    """The values are Unix seconds."""
    own_name: str | None = None
    """Without its group, where no dot sets that apart."""


def matrix_shape(recording: Recording, name: str, shape: Sequence[int], dtype: np.dtype) -> tuple[int, int] | None:
    """The shape as that of a matrix, or None for an array that cannot be channels."""
    long = [side for side in shape if side != 1]
    if dtype.kind == "c":
        recording.note(f"{name or 'the array'} is complex, and was left out: {SPECTRUM}")
    elif len(long) > 2 and all(long):
        recording.note(f"{name or 'the array'} has {len(long)} dimensions, and was left out")
    elif dtype.kind in "biufMm" and all(long):
        return (*long, 1, 1)[:2]  # type: ignore[return-value]
    return None


def stored(
    recording: Recording, name: str, file: IO[bytes], span: tuple[int, int], dtype: np.dtype, shape: Sequence[int]
) -> list[Variable]:
    """The variables of an array that is stored uncompressed.

    An array that lies in `file` within `span`, with its last index running fastest. The longer side is time.
    """
    require_present(math.prod(shape) * dtype.itemsize, span[1] - span[0])

    def items(first: int, count: int) -> Values:
        file.seek(span[0] + first * dtype.itemsize)
        return np.frombuffer(file.read(count * dtype.itemsize), dtype, count)

    def field(key: str) -> Variable:
        def read(first: int, stop: int) -> Values:
            return numbers(items(first, stop - first)[key])[None]

        return Variable(f"{name}.{key}" if name else key, math.prod(shape), 1, read, dates=dtype[key].kind == "M")

    if dtype.names:
        return [field(key) for key in dtype.names if dtype[key].kind in "biufMm" and all(shape)]
    if (matrix := matrix_shape(recording, name, shape, dtype)) is None:
        return []
    rows, columns = matrix

    def read(first: int, stop: int) -> Values:
        if rows >= columns:
            return numbers(items(first * columns, (stop - first) * columns).reshape(-1, columns).T)
        return numbers(np.stack([items(row * columns + first, stop - first) for row in range(rows)]))

    unit = "s" if dtype.kind == "m" else None
    return [Variable(name, max(matrix), min(matrix), read, unit, dtype.kind == "M")]


def in_order(parts: Callable[[], Iterator[Values]]) -> Callable[[int, int], Values]:
    """The `read` of one channel that can only be taken from its start on, in parts of any size."""
    source, held, held_from = parts(), np.empty(0), 0

    def read(first: int, stop: int) -> Values:
        nonlocal source, held, held_from
        if first < held_from:
            source, held, held_from = parts(), np.empty(0), 0
        taken = [held[first - held_from : stop - held_from]] if len(held) else []
        while held_from + len(held) < stop:
            if (part := next(source, None)) is None:
                raise EOFError
            held, held_from = part, held_from + len(held)
            taken.append(held[max(first - held_from, 0) : stop - held_from])
        return np.concatenate(taken)[None]

    return read


def numbers(values: Values) -> Values:
    """The values as plain numbers, with dates and durations in seconds."""
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def streams_of(recording: Recording, variables: Sequence[Variable]) -> list[Stream]:
    """One stream for the arrays of each length in each struct."""
    groups: dict[tuple[str, int], list[Variable]] = defaultdict(list)
    for variable in variables:
        if variable.length == 1:
            recording.constants[variable.name] = float(variable.read(0, 1)[0, 0])
        else:
            groups[variable.name.rpartition(".")[0], variable.length].append(variable)
    require_few_channels(sum(variable.width for group in groups.values() for variable in group))
    if not groups:
        raise InputError("; ".join(["it holds no array of real numbers", *recording.notes.values()]))
    streams, spectra = [], []
    for group in groups.values():
        try:
            streams += group_stream(recording, group)
        except _SpectrumError as error:
            spectra.append(str(error))
            recording.note(f"left out {listed((variable.name for variable in group), 5)}, since {error}")
    if spectra and not streams:
        raise InputError(spectra[0])
    chosen = recording.options.time_column
    if chosen and chosen.lower() != "none" and not any(stream.stamped for stream in streams):
        known = [name for stream in streams for name in stream.names]
        raise InputError(f"--time-column: no array {chosen!r}; {choices(chosen, known, 'arrays')}")
    if len(streams) == 1 and all(_NO_NAME.fullmatch(name) for name in streams[0].names):
        return [replace(streams[0], named=False)]
    return streams


class _SpectrumError(InputError):
    pass


@dataclass(frozen=True)
class _ArrayChannel:
    variable: Variable
    index: int
    label: str
    head: Values

    @property
    def leaf(self) -> str:
        variable = self.variable
        return variable.own_name or variable.name.rpartition(".")[2] if variable.width == 1 else ""


def group_stream(recording: Recording, group: Sequence[Variable], timed: bool = False) -> list[Stream]:
    """The stream of arrays of one length; none if there is only a time. With `timed`, the caller knows their times."""
    rows, length = [], group[0].length
    for variable in group:
        head = variable.read(0, min(length, _HEAD, max((1 << 20) // variable.width, 16))).astype(np.float64)
        head[np.isinf(head)] = np.nan
        for index, number in enumerate(numbered(variable.width)):
            label = f"{variable.name}:{number}".lstrip(":") if variable.width > 1 else variable.name or "1"
            rows.append(_ArrayChannel(variable, index, label, head[index]))
    clock = None if timed and not recording.options.time_column else _time_channel(recording, rows)
    channels = [row for row in rows if row is not clock and not row.variable.dates]
    if not channels:
        return []
    labels, units = names.distinct(row.label for row in channels), tuple(row.variable.unit for row in channels)
    rate_hz, named = _stated_rate(recording, group[0].name), bool(group[0].name)

    def read(wanted: Sequence[_ArrayChannel]) -> Iterator[list[Values]]:
        needed = {id(row.variable): row.variable for row in wanted}
        for first, stop in recording.spans(length, sum(variable.width for variable in needed.values())):
            parts = {key: variable.read(first, stop) for key, variable in needed.items()}
            yield [parts[id(row.variable)][row.index] for row in wanted]

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        return (Chunk(np.stack(part)) for part in read([channels[index] for index in wanted]))

    if clock is None:
        start_s = recording.constants.get("start_s")
        return [Stream(labels, units, chunks, rate_hz, start_s, dated=(start_s or 0) > 1e8, named=named)]
    unit = names.unit_of_time(clock.leaf, clock.variable.unit)
    encoding = (
        TimeEncoding(dated=True)
        if clock.variable.dates
        else find_time_encoding(recording, clock.label, unit, clock.head, rate_hz)
    )

    def pieces(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
        for *samples, times in read([*(channels[index] for index in wanted), clock]):
            yield np.stack(samples) if samples else np.empty((0, len(times))), encoding.seconds(times, recording)

    stream = stamped_stream(recording, labels, units, pieces, encoding.dated, encoding.local)
    return [replace(stream, named=named, unit_assumed=encoding.assumed)]


def _time_channel(recording: Recording, rows: Sequence[_ArrayChannel]) -> _ArrayChannel | None:
    chosen = recording.options.time_column
    if chosen is not None:
        found = names.find(chosen, [row.label for row in rows], [row.variable.unit for row in rows])
        return rows[found[0]] if found else None
    for row in sorted(rows, key=lambda row: not row.variable.dates):
        named = row.leaf and names.time_unit(row.leaf, row.variable.unit) is not None
        if row.variable.dates or (named and is_time(row.leaf, row.head)):
            return row
    for row in rows:
        if is_frequency_axis(row.leaf, row.variable.unit, row.head):
            raise _SpectrumError(f"{row.label!r} is a frequency axis: {SPECTRUM}")
    if rows[0].variable.width > 1 and looks_like_time(rows[0].head):
        recording.note(f"{rows[0].label!r} rises evenly, so it was taken as time; if not, give --time-column none")
        return rows[0]
    return None


def rate_among(properties: Mapping[str, Any]) -> float | None:
    """The sample rate, if one of these is named like it, or like the time step."""
    guesses = []
    for key in properties:
        word = names.squeeze(key)
        rank = 0 if _RATE.fullmatch(word) else 1 if _STEP.fullmatch(word) else 2 if word == "rate" else None
        try:
            value = math.nan if rank is None else float(np.asarray(properties[key]).item())
        except (TypeError, ValueError):
            continue
        if value and (_SLOWEST_BARE_RATE_HZ if rank == 2 else 0) <= value < (1 if rank == 1 else math.inf):
            guesses.append((rank, rate_of_step(value, digits=7) if rank == 1 else value))
    return min(guesses)[1] if guesses else None


def _stated_rate(recording: Recording, name: str) -> float | None:
    """The sample rate in the array's own struct or the nearest around it; else in any struct, if all agree."""
    by_struct: dict[str, dict[str, float]] = defaultdict(dict)
    for key, value in recording.constants.items():
        parent, _, leaf = key.rpartition(".")
        by_struct[parent][leaf] = value
    found = {parent: rate_hz for parent, constants in by_struct.items() if (rate_hz := rate_among(constants))}
    while name and name not in found:
        name = name.rpartition(".")[0]
    return found.get(name) or (next(iter(found.values())) if len(set(found.values())) == 1 else None)
