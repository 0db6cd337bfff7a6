"""A text table's rows as arrays: by NumPy's parser where they are plain, cell by cell where they are not."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording, Values
from nacellewatch.recordings.tables.cells import classify, is_comment, is_missing, parse_number, split
from nacellewatch.recordings.tables.layout import Column, Layout
from nacellewatch.recordings.tables.lines import line_batches

_SUMMARY = re.compile(r"(?i)\s*((grand |sub)?totals?|summe?|gesamt|mean|average|avg|min(imum)?|max(imum)?|count)\W*")


@dataclass(frozen=True)
class Batch:
    numbers: Values
    """float64, one row a column."""
    texts: list[list[str]]


def read_rows(
    recording: Recording, layout: Layout, numbers: Sequence[Column], texts: Sequence[Column] = ()
) -> Iterator[Batch]:
    return parse_batches(recording, layout, data_lines(recording, layout.skip), numbers, texts)


def data_lines(recording: Recording, skip: int) -> Iterator[tuple[int, list[str]]]:
    before = 0
    for lines in line_batches(recording):
        first = max(skip - before, 0)
        if first < len(lines):
            yield before + first + 1, lines[first:]
        before += len(lines)


def parse_batches(
    recording: Recording,
    layout: Layout,
    batches: Iterable[tuple[int, list[str]]],
    numbers: Sequence[Column],
    texts: Sequence[Column] = (),
) -> Iterator[Batch]:
    """Parse the chosen columns of `batches`, each of which is the number of its first line, and its lines."""
    usual = 0
    for number, lines in batches:
        if len(lines) == 1 and lines[0].strip() and len(split(lines[0], layout.delimiter)) < usual:
            recording.note(f"line {number} is cut short, and was left out")
            continue
        usual = min(len(split(lines[-1], layout.delimiter)), layout.width)
        yield _parse_with_numpy(layout, lines, numbers, texts) or _parse_by_cell(
            recording, layout, number, lines, numbers, texts
        )


def _parse_with_numpy(
    layout: Layout, lines: list[str], numbers: Sequence[Column], texts: Sequence[Column]
) -> Batch | None:
    text, delimiter = "\n".join(lines), layout.delimiter
    marks = {column.decimal for column in numbers}
    if not numbers or len(marks) > 1 or not text.isascii() or not text.strip() or "#" in text:
        return None
    if delimiter == " ":
        if any(len(line.split()) != layout.width for line in lines):
            return None
    elif text.count(delimiter) != len(lines) * (layout.width - 1):
        return None
    if layout.columns[0].kind != "number" and _SUMMARY.match(lines[-1]):
        return None
    pointed = lines
    if marks == {","}:
        if delimiter == ",":
            return None
        pointed = text.replace(".", "?").replace(",", ".").split("\n")

    def load(source: list[str], columns: Sequence[Column], dtype: type) -> Values:
        mark, wanted = None if delimiter == " " else delimiter, [column.index for column in columns]
        return np.loadtxt(source, dtype, comments=None, delimiter=mark, usecols=wanted, ndmin=2, quotechar='"').T

    try:
        batch = Batch(load(pointed, numbers, float), load(lines, texts, object).tolist() if texts else [])
    except ValueError:
        return None
    return batch if batch.numbers.shape[1] == len(lines) else None


def _parse_by_cell(
    recording: Recording,
    layout: Layout,
    first_number: int,
    lines: list[str],
    numbers: Sequence[Column],
    texts: Sequence[Column],
) -> Batch:
    count = len(layout.columns)
    typed = [column.index for column in layout.columns if column.kind not in ("text", "missing")]
    header = [column.name for column in layout.columns]
    rows, places, too_wide = [], [], 0
    for number, line in enumerate(lines, first_number):
        if not line.strip(' \t,;|"\xa0') or is_comment(line):
            continue
        row = split(line, layout.delimiter)
        if not line.lstrip('" -')[:1].isdigit() and _is_no_data(row, typed, header):
            recording.note(f"line {number} is not a row of data, and was left out: {line[:60]!r}", "no data")
            continue
        if len(row) > count and any(cell.strip() for cell in row[count:]) and layout.columns[-1].kind != "text":
            problem = f"line {number} has {len(row)} cells, and the table {count} columns"
            too_wide += 1
            if too_wide > max(10, len(lines) / 10):
                raise InputError(f"{problem}; check --delimiter and --decimal")
            recording.note(f"{problem}; its values count as missing", "too wide")
            row = row[:1] if typed[:1] == [0] and count > 1 and layout.columns[0].kind != "number" else []
        rows.append(row + [""] * (count - len(row)))
        places.append(number)
    values = np.empty((len(numbers), len(rows)))
    for target, column in zip(values, numbers, strict=True):
        target[:] = _numbers(recording, column, [row[column.index] for row in rows], places)
    return Batch(values, [[row[column.index] for row in rows] for column in texts])


def _is_no_data(row: list[str], typed: list[int], header: list[str]) -> bool:
    """Whether a row is a footer, a row of totals, or the header again."""
    if typed[:1] == [0] and _SUMMARY.fullmatch(row[0]):
        return True
    kinds = {classify(row[index]) for index in typed if index < len(row)}
    if len(header) == 1:  # Leaving out a lone bad cell would shift all samples after it.
        return kinds == {"text"} and (not re.search(r"\d", row[0]) or row[0].startswith(header[0] or "\n"))
    return kinds <= {"text", "missing"} and not all(map(is_missing, row))


def _numbers(recording: Recording, column: Column, cells: list[str], places: list[int]) -> list[float]:
    values = []
    for cell, number in zip(cells, places, strict=True):
        try:
            value: float | None = float(cell if column.decimal == "." else cell.replace(".", "?").replace(",", "."))
        except ValueError:
            value = parse_number(cell, column.decimal) if cell else math.nan
        if value is None:
            where = f"line {number}, column {column.name or column.index + 1!r}"
            recording.note(f"{where}: {cell[:40]!r} is not a number; such cells count as missing", "not a number")
        values.append(math.nan if value is None else value)
    return values
