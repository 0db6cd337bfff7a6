"""Where a text table's header and data are, and how its cells are separated."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from nacellewatch.core.errors import InputError
from nacellewatch.core.reading import DECIMALS, DELIMITERS
from nacellewatch.recordings import names
from nacellewatch.recordings.base import require_few_channels
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.tables.cells import classify, is_comment, likely_decimal, proven_decimal, split, unit_in
from nacellewatch.recordings.tables.headers import find_header
from nacellewatch.recordings.tables.titles import stated_rate

ONE_COLUMN = "\x1f"
"""A delimiter that no text holds."""
TIME_KINDS = ("stamp", "date", "clock")
_ANNOTATED_VALUE = re.compile(r"(?:[a-z]+\.? |[<>~≈]=? ?)[-+]?\d+[.,]\d\d+")
"""A value with a remark before it, as in `about 0.25`."""


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    """Empty if the header has none."""
    unit: str | None
    kind: str
    """As `cells.classify` says of most of its cells."""
    decimal: str = "."
    seconds_by: Literal["UTC", "wall clock"] | None = None
    """For stamps that are stored, and read, as seconds since 1970."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    skip: int
    """Lines before the data."""
    columns: tuple[Column, ...]
    width: int
    """Cells in a usual row."""
    rate_hz: float | None = None
    """If a line above the table states it."""
    titles: tuple[str, ...] = ()
    """The lines above the data."""


def find_layout(lines: Sequence[str], options: ReadOptions) -> Layout:
    """Detect a table's delimiter, header and columns from the first lines of its file."""
    filled = [number for number, line in enumerate(lines) if line.strip(' \t,;|"')]
    if not filled:
        raise InputError("the file is empty")
    body = [number for number in filled if not is_comment(lines[number])]
    sample = [lines[number] for number in body if re.search(r"\d", lines[number])]
    sample = sample[1:] if sample and stated_rate(sample[0]) else sample
    sample = sample[len(sample) // 2 :]
    sample = sample[:: max(len(sample) // 40, 1)]
    delimiter = _delimiter(lines, [lines[number] for number in filled], sample, options)
    rows = [split(line, delimiter) for line in sample]
    require_few_channels(max(map(len, rows), default=0))
    kinds = kinds_of(rows)
    if "number" not in kinds:
        what = "no column holds numbers" if len(body) > 1 else "there are no rows of data"
        raise InputError(f"{what}; the first line is {lines[filled[0]][:80]!r}")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    skip = _first_data_line(lines, body, delimiter, kinds, min(max(map(_used, rows)), width))
    header, units = find_header([line for line in lines[:skip] if not stated_rate(line)], delimiter, kinds)
    data = [split(lines[number], delimiter) for number in body if number >= skip]
    columns = describe_columns(header, units, data, delimiter, options)
    rate_hz = next(filter(None, map(stated_rate, lines[:skip])), None)
    return Layout(delimiter, skip, columns, width, rate_hz, tuple(lines[:skip]))


def _used(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def rank_delimiters(lines: Sequence[str]) -> list[str]:
    """All delimiters, the likeliest for these lines first, for a caller that can confirm one by its header."""
    return _ranked(_delimiter_scores(lines))


def _delimiter_scores(lines: Sequence[str]) -> dict[str, float]:
    """For each delimiter, the share of its cells that are numbers, times or missing; 0 if it splits few lines."""
    scores = dict.fromkeys(DELIMITERS.values(), 0.0)
    for delimiter in scores:
        rows = [split(line, delimiter) for line in lines]
        if rows and sum(len(row) > 1 for row in rows) >= 0.5 * len(rows):
            cells = [cell for row in rows for cell in row[:50] if cell.strip()]
            understood = sum(classify(cell) != "text" for cell in cells)
            scores[delimiter] = understood / max(len(cells), 1)
    return scores


def _ranked(scores: dict[str, float]) -> list[str]:
    # Spaces and commas also stand inside dates, numbers and remarks, so they must do much better to win.
    return sorted(scores, key=lambda mark: -scores[mark] * {" ": 0.35, ",": 0.4}.get(mark, 1))


def _delimiter(lines: Sequence[str], filled: Sequence[str], sample: Sequence[str], options: ReadOptions) -> str:
    if options.delimiter:
        return DELIMITERS[options.delimiter]
    if stated := re.fullmatch(r'(?i)"?sep=([^\w"])"?\W*', lines[0]):
        return stated[1]
    scores = _delimiter_scores(sample)
    usable = [delimiter for delimiter in _ranked(scores) if scores[delimiter] > 0]
    if any(_has_header(filled, sample, mark) for mark in usable if mark != " "):
        usable = [mark for mark in usable if mark != " "]  # Its spaces are within dates and names.
    best = usable[0] if usable else ONE_COLUMN
    if best == "," and " " in usable and scores[" "] > scores[","] + 0.2:
        best = " "
    if best == "," and _has_decimal_commas_only(filled, sample, options):
        return ONE_COLUMN
    if best == " " and all(unit_in(line) for line in sample):
        return ONE_COLUMN
    return best


def _has_header(filled: Sequence[str], sample: Sequence[str], delimiter: str) -> bool:
    """Whether the delimiter splits most rows, and a line of names above them, into the same three or more cells."""
    width, count = Counter(len(split(line, delimiter)) for line in sample).most_common(1)[0]
    rows = (split(line, delimiter) for line in filled[:50])
    headers = (row for row in rows if len(row) == width and all(classify(cell) == "text" for cell in row))
    numbers = "number" in kinds_of([split(line, delimiter) for line in sample])
    return width > 2 and count > 0.8 * len(sample) and numbers and any(headers)


def _has_decimal_commas_only(filled: Sequence[str], sample: Sequence[str], options: ReadOptions) -> bool:
    """Whether lines such as `0,125` are one number each, rather than two."""
    if not all(re.fullmatch(r"\s*[-+\u2212]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in sample):
        return False
    if options.decimal:
        return options.decimal == "comma"
    header = [line for line in filled[:50] if not is_comment(line) and classify(line.split(",")[0]) == "text"]
    if header:
        return "," not in header[-1]
    if any(re.search(r",0\d|-0,|\d[eE]", line) for line in filled) or all(line.startswith("0") for line in sample):
        return True
    pairs = [line.strip().split(",") for line in filled if "," in line]
    # Of so many different fractions, some would start with a zero.
    if len(pairs) >= 100 and len({pair[0] for pair in pairs}) > 10 and len({pair[1] for pair in pairs}) > 20:
        return False
    raise InputError(
        f"{sample[0].strip()!r} may be one number or two; say which with --decimal comma or --decimal point"
    )


def kinds_of(rows: Sequence[Sequence[str]]) -> list[str]:
    counts: list[Counter[str]] = [Counter() for _ in range(max(map(len, rows), default=0))]
    for row in rows:
        for count, cell in zip(counts, row, strict=False):
            count[classify(cell)] += 1
    for count in counts:
        del count["missing"]
        if count["stamp"]:  # A spreadsheet leaves out 00:00.
            count["stamp"] += count.pop("date", 0)
    return [max(count, key=lambda kind: (count[kind], kind != "text"), default="missing") for count in counts]


def _first_data_line(lines: Sequence[str], body: list[int], delimiter: str, kinds: list[str], width: int) -> int:
    typed = [index for index, kind in enumerate(kinds) if kind not in ("text", "missing")]

    def found(position: int) -> list[str]:
        row = split(lines[body[position]], delimiter)
        return [classify(row[index]) for index in typed if index < len(row)]

    def clean(position: int) -> bool:
        cells = found(position)
        wide = 2 * len(split(lines[body[position]], delimiter)) > width
        return wide and "text" not in cells and any(kind != "missing" for kind in cells)

    starts = (p for p in range(len(body)) if all(map(clean, range(p, min(p + 3, len(body))))))
    first = next(starts, None)
    if first is None:
        first = next((p for p in range(len(body)) if clean(p)), 0)
    while first:  # Take back rows that only have a bad cell or two.
        line, cells = lines[body[first - 1]], found(first - 1)
        values = sum(kind not in ("text", "missing") for kind in cells)
        under_header = first > 1 and set(found(first - 2)) == {"text"} and len(cells) == len(found(first - 2))
        if not cells or stated_rate(line) or len(cells) < len(typed) - 1:
            break
        no_value = all(re.fullmatch(r"(?i)\s*(nan|n/a|-?inf\w*|#.*)\s*", cell) for cell in split(line, delimiter))
        annotated = values >= len(cells) - 1 and _ANNOTATED_VALUE.fullmatch(split(line, delimiter)[typed[0]].strip())
        titled = cells[0] == "text" and not (under_header and values >= len(cells) - 1)
        if not no_value and not annotated and (not values or titled):
            break
        first -= 1
    row = [cell.strip() for cell in split(lines[body[first]], delimiter) if cell.strip()]
    counting = len(row) > 1 and row == [str(number) for number in range(len(row))]  # pandas' names for no names
    if counting and first + 1 < len(body) and "." in lines[body[first + 1]] and (len(row) > 2 or width > 2):
        first += 1
    return body[first]


def describe_columns(
    header: Sequence[str], units: Sequence[str], data: Sequence[Sequence[str]], delimiter: str, options: ReadOptions
) -> tuple[Column, ...]:
    """Each column's name, unit, kind and decimal mark, from the first rows."""
    widths = sorted(map(_used, data)) or [0]
    # A rare row that is wider than the header is broken, not a new column.
    count = max(_used(header), widths[len(widths) // 2] if header else widths[-1])
    require_few_channels(count)
    cells = [[row[index] for row in data if index < len(row) and row[index].strip()] for index in range(count)]
    kinds = [_column_kind(own[:: max(len(own) // 30, 1)]) for own in cells]
    proven = [proven_decimal(own) if kind == "number" else None for own, kind in zip(cells, kinds, strict=True)]
    usual = next((mark for mark, _ in Counter(filter(None, proven)).most_common(1)), None)
    columns = []
    for index, (own, kind) in enumerate(zip(cells, kinds, strict=True)):
        name, unit = names.split_unit(" ".join(header[index].split()) if index < len(header) else "")
        unit = unit or names.clean_unit(units[index] if index < len(units) else None)
        decimal = DECIMALS.get(options.decimal or "") or proven[index] or usual
        if kind == "number":
            decimal = decimal or likely_decimal(own, delimiter, name or str(index + 1))
            unit = unit or (unit_in(own[0]) if unit_in(own[0]) == unit_in(own[-1]) else None)
        columns.append(Column(index, name, unit, kind, decimal or "."))
    return tuple(columns)


def _column_kind(cells: Sequence[str]) -> str:
    kind = (kinds_of([[cell] for cell in cells]) or ["missing"])[0]
    if kind != "text":
        return kind
    # A measurement may say `Offline` for most of the first rows.
    found = [classify(cell) for cell in cells]
    words = {cell for cell, own in zip(cells, found, strict=True) if own == "text"}
    return "number" if len(words) <= 2 and found.count("number") > 0.1 * len(cells) else kind
