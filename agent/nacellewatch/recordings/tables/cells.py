"""A line's cells, and numbers as people and spreadsheets write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.names import is_unit
from nacellewatch.recordings.timing.dates import kind_of

_COMMENT_MARKS = ("#", "%", "//", "```")
_MISSING = re.compile(
    r"(?i)[-\u2013\u2014?*.]*|[+-]?(?:nan|inf|infinity|∞)|<?na>?|n[./]a\.?|nat|null|none|nil|missing|bad|error|invalid"
    r"|no data|\\n|#[a-z/0]+[!?]?|#+|-?1\.#\w+"
)
_PARTS = re.compile(r"(\()?([+-]?) ?([\d.,](?:[\d.,' ]*[\d.,])?)(?:[eEdD]([+-]?\d+))?(\)|-)? ?(.*)")
_PLAIN = {
    ".": re.compile(r"(?:\d+|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?|\.\d+"),
    ",": re.compile(r"(?:\d+|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?|,\d+"),
}
_FLAGS = {"true": 1.0, "false": 0.0}


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip(" ")
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell for cell in line.split(" ") if cell] if delimiter == " " else line.split(delimiter)


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment mark. `#N/A` is a cell, not a comment."""
    return line.lstrip().startswith(_COMMENT_MARKS) and not re.match(r"\s*#[A-Z/0]+[!?]?\s*([,;\t|]|$)", line)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > 64:
        return None
    if not cell.isascii():
        cell = re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", cell)).replace("\u2019", "'")
    match = _PARTS.fullmatch(cell.strip())
    if match is None or bool(match[1]) != (match[5] == ")") or (match[6] and not is_unit(match[6])):
        return None
    return match


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in a cell; NaN if it says that it has no value, None if it is not understood."""
    match = _parts(cell)
    if match is None or not _PLAIN[decimal].fullmatch(match[3]):
        return math.nan if is_missing(cell) else _FLAGS.get(cell.strip().lower())
    digits = re.sub(rf"[^\d{decimal}]", "", match[3]).replace(",", ".")
    value = float(f"{digits}e{match[4] or 0}")
    return -value if match[2] == "-" or match[5] else value


def unit_in(cell: str) -> str | None:
    match = _parts(cell)
    return match[6] or None if match else None


def classify(cell: str) -> str:
    """A cell's kind: `number`, `missing`, `stamp`, `date`, `clock` or `text`."""
    try:
        return "number" if math.isfinite(float(cell)) else "missing"
    except ValueError:
        if is_missing(cell):
            return "missing"
    cell = cell.strip()
    return kind_of(cell) or ("text" if all(parse_number(cell, mark) is None for mark in ".,") else "number")


def _marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    match = _parts(cell)
    return "".join(mark for mark, plain in _PLAIN.items() if plain.fullmatch(match[3])) if match else ""


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cells that can be read in only one way."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if ("." in cell or "," in cell) and (marks := _marks(cell)) in votes:
            votes[marks] += 1
            if votes[marks] == 5:
                break
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def likely_decimal(cells: Iterable[str], delimiter: str, column: str) -> str:
    """Guess the decimal mark of a column whose marks all have three digits after them; InputError if unsafe."""
    numbers = [cell.strip() for cell in cells if _marks(cell)]
    example = next((cell for cell in numbers if "," in cell or "." in cell), None)
    if example is None:
        return "."
    mark = "," if "," in example else "."
    # 987 beside 1.234 may be thousands, or a spreadsheet that drops zeros; 1.234 beside 2.345 rarely is.
    beside_whole = any(mark not in cell and len(cell) > 1 for cell in numbers)
    if (mark == "." and (delimiter != ";" or not beside_whole)) or (delimiter == ";" and not beside_whole):
        return mark
    raise InputError(
        f"column {column!r}: in {example!r} the {mark!r} may mark decimals or thousands; "
        "give the decimal mark with --decimal point or --decimal comma"
    )
