"""Time records in the Universal File Format: data sets 58 and 58b. pyuff would load the file whole."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import IO

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import SPECTRUM, Recording, Stream, Values, require_few_channels, require_present
from nacellewatch.recordings.formats.arrays import Variable, group_stream, in_order
from nacellewatch.recordings.timing.dates import parse_times, time_in_name
from nacellewatch.recordings.timing.sample_rate import rate_of_step
from nacellewatch.recordings.unpack import PIECE_BYTES

_BORDER = re.compile(rb"\n {4}-1 *\r?(?:\n|\Z)")
_GENERAL, _TIME_RESPONSE = 0, 1
_SPECTRAL_AXES = (18, 19, 20)  # Frequency, rpm, order.
_REAL_BYTES = {2: 4, 4: 8}
_IEEE = 2
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_LINE_BYTES = 1024


@dataclass(frozen=True)
class _UffFunction:
    """One data set 58: its header, and where its values lie."""

    header: list[str]
    """Its eleven lines."""
    order: str | None
    """Of the bytes, if it is binary."""
    span: tuple[int, int]

    def field(self, index: int) -> float:
        """A number of the data form record: 0 type of number, 1 count, 2 even spacing, 3 first abscissa, 4 step."""
        line = self.header[6].upper().replace("D", "E")
        if len(line.rstrip()) in (56, 69):
            return float(line[slice(*(0, 10, 20, 30, 43, 56)[index : index + 2])])
        return float(re.sub(r"(?<=\d)-", " -", line).split()[index])  # Not every program keeps to the columns.

    @property
    def length(self) -> int:
        return int(self.field(1))

    @property
    def axis_unit(self) -> str:
        return self.header[7][46:].strip()

    @property
    def is_waveform(self) -> bool:
        spectral = int(self.header[7].split()[0]) in _SPECTRAL_AXES or names.is_frequency("", self.axis_unit)
        return int(self.header[5][:5]) in (_GENERAL, _TIME_RESPONSE) and not spectral and self.field(0) in _REAL_BYTES

    @property
    def point(self) -> str:
        """Where it was measured, as in `Gearbox 3+Z`."""
        line = self.header[5]
        entity, node, direction = line[30:41].strip(), int(line[41:51].strip() or 0), int(line[51:55].strip() or 0)
        axis = f"{'+' if direction > 0 else '-'}{_DIRECTIONS[abs(direction) % 7]}" if direction else ""
        return f"{'' if entity == 'NONE' else entity} {node or ''}{axis}".strip()


def read(recording: Recording) -> list[Stream]:
    file, functions = recording.open(), list[_UffFunction]()
    for function in _functions(file, recording.path.stat().st_size):
        functions.append(function)
        require_few_channels(len(functions))
    if not functions:
        raise InputError("it has no data set 58, so no measured signal")
    waveforms = [function for function in functions if function.is_waveform]
    if not waveforms:
        raise InputError(f"{functions[0].header[0].strip()!r}: {SPECTRUM}")
    if len(waveforms) < len(functions):
        recording.note(f"{len(functions) - len(waveforms)} of its functions are spectra or the like, and were left out")
    groups: dict[object, list[tuple[str, _UffFunction]]] = defaultdict(list)
    for name, function in zip(_names(waveforms), waveforms, strict=True):
        key = (function.length, function.field(3), function.field(4)) if function.field(2) else name
        if function.length:
            groups[key].append((name, function))
    return [stream for group in groups.values() for stream in _streams(recording, file, group)]


def _names(functions: list[_UffFunction]) -> tuple[str, ...]:
    titles = [function.header[0].strip() for function in functions]
    uses = Counter(titles)
    return names.distinct(
        title if uses[title] == 1 and title not in ("", "NONE") else function.point or str(number)
        for number, (title, function) in enumerate(zip(titles, functions, strict=True), 1)
    )


def _streams(recording: Recording, file: IO[bytes], group: list[tuple[str, _UffFunction]]) -> list[Stream]:
    def variable(name: str, function: _UffFunction, column: int, unit: str | None) -> Variable:
        read = in_order(lambda: (rows[:, column] for rows in _rows(file, function)))
        return Variable(name, function.length, 1, read, unit, own_name=name)

    first = group[0][1]
    variables = [variable(name, function, -1, names.clean_unit(function.header[8][46:])) for name, function in group]
    if not first.field(2):
        return group_stream(
            recording, [variable("time", first, 0, names.clean_unit(first.axis_unit) or "s"), *variables]
        )
    factor, zone = names.seconds_in(first.axis_unit), recording.options.zone()
    # The date may be that of the export, so one in the file's name is better.
    date_s = (
        parse_times([first.header[2]], "dmy", zone)[0] if re.match(r"\s*\d\d-[A-Za-z]", first.header[2]) else np.nan
    )
    dated = bool(np.isfinite(date_s)) and time_in_name(recording.origin.name, zone) is None
    start_s = first.field(3) * factor + (float(date_s) if dated else 0)
    rate_hz = rate_of_step(first.field(4) * factor, digits=6) if first.field(4) else None
    streams = group_stream(recording, variables, timed=True)
    return [replace(stream, rate_hz=rate_hz, start_s=start_s, dated=dated) for stream in streams]


def _functions(file: IO[bytes], size: int) -> Iterator[_UffFunction]:
    while line := file.readline(_LINE_BYTES):
        if not line.rstrip().endswith(b"-1"):
            continue
        kind = file.readline(_LINE_BYTES).lower().split() or [b""]
        header = [_decoded(file.readline(_LINE_BYTES)) for _ in range(11 if kind[0] in (b"58", b"58b") else 0)]
        if header and not header[-1]:
            raise EOFError
        start = file.tell()
        if kind[0] == b"58b":
            if int(kind[2]) != _IEEE:
                raise InputError("its numbers are in a DEC or IBM format; export it as text or IEEE 754")
            function = _UffFunction(header, "<" if int(kind[1]) == 1 else ">", (start, start + int(kind[4])))
            if function.is_waveform:  # Some programs state the wrong number of bytes.
                function = replace(function, span=(start, start + function.length * _row_type(function).itemsize))
            require_present(function.span[1] - start, size - start)
            file.seek(function.span[1])
            while (line := file.readline(_LINE_BYTES)) and not line.rstrip().endswith(b"    -1"):
                pass
        else:
            function = _UffFunction(header, None, (start, _skip_to_border(file)))
        if header:
            yield function


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _skip_to_border(file: IO[bytes]) -> int:
    """Where the line that ends this data set starts. The file is left after that line."""
    position = file.seek(-1, 1)
    while len(piece := file.read(PIECE_BYTES >> 2)) > 1:
        last = len(piece) < PIECE_BYTES >> 2
        if (match := _BORDER.search(piece)) and (last or match.end() < len(piece)):
            file.seek(position + match.end())
            return position + match.start() + 1
        if last:
            break
        position = file.seek(-128, 1)
    raise EOFError


def _row_type(function: _UffFunction) -> np.dtype:
    width = _REAL_BYTES[int(function.field(0))]
    value = ("value", f"{function.order}f{width}")
    if function.field(2):
        return np.dtype([value])
    narrow = function.span[1] - function.span[0] == function.length * (4 + width)
    return np.dtype([("time", f"{function.order}f{4 if narrow else width}"), value])


def _rows(file: IO[bytes], function: _UffFunction) -> Iterator[Values]:
    """One row a sample: its time if the spacing is uneven, and its value."""
    width, rest, count = 1 if function.field(2) else 2, np.empty(0), 0
    for values in _binary(file, function) if function.order else _text(file, function):
        values = np.concatenate([rest, values])
        whole = len(values) - len(values) % width
        rest, count = values[whole:], count + whole // width
        yield values[:whole].reshape(-1, width)
    require_present(function.length, count, "samples")


def _binary(file: IO[bytes], function: _UffFunction) -> Iterator[Values]:
    dtype, (start, stop) = _row_type(function), function.span
    step = dtype.itemsize << 12
    for first in range(start, stop, step):
        file.seek(first)
        rows = np.frombuffer(file.read(min(step, stop - first)), dtype)
        yield np.stack([rows[name] for name in dtype.names or ()], axis=1).ravel()


def _text(file: IO[bytes], function: _UffFunction) -> Iterator[Values]:
    position, stop = function.span
    apart = partial(re.compile(rb"-(?<=\d-)").sub, b" -")  # In fields of fixed width, numbers may touch.
    while position < stop:
        file.seek(position)
        text = file.read(min(PIECE_BYTES >> 2, stop - position))
        text = text[: text.rindex(b"\n") + 1]
        position += len(text)
        yield np.array(apart(text.upper().replace(b"D", b"E")).split(), float)
