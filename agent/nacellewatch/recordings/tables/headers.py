"""Which of the lines above a table give its columns' names and units."""

import re
from collections.abc import Sequence
from itertools import pairwise

from nacellewatch.recordings import names
from nacellewatch.recordings.tables.cells import classify, is_comment, split


def find_header(above: Sequence[str], delimiter: str, kinds: list[str]) -> tuple[list[str], list[str]]:
    """Names and units, from the lines nearest the data."""
    needed = [index for index, kind in enumerate(kinds) if kind == "number"]
    rows: list[list[str]] = []
    for line in reversed(above[-40:]):
        if line.startswith("```") or re.match(r'(?i)"?sep=', line) or not line.strip(' \t,;|"=*'):
            if rows and line.strip(' \t,;|"') == "" and not all(map(names.is_unit, rows[0])):
                break
            continue
        bare = re.sub(r"^\s*(#|%(?![,;\t])|//)+ *", "", line)
        if is_comment(line) and len(kinds) == 1 and re.search(r"[:=]|\w \w", bare):
            continue
        row = _spaced_header(bare, kinds) if delimiter == " " else [cell.strip() for cell in split(bare, delimiter)]
        if len(row) >= len(needed) - 1 and (delimiter != " " or len(row) <= len(kinds)):
            rows.append(row)
    if not rows:
        return [], []

    def is_units(row: list[str]) -> bool:
        cells = [cell for cell in row if cell]
        return sum(map(names.is_unit, cells)) > 0.5 * len(cells) or not cells

    def header_score(row: list[str]) -> tuple[bool, int, bool, int]:
        cells = {cell for cell in row if cell and classify(cell) != "missing"}
        times = any(_names_time(cell) for cell in cells)
        enough = len(cells) > len(needed) / 2
        wordy = " ".join(cells).count(" ") if times else 0  # A row of descriptions.
        return enough and not is_units(row), min(len(cells), len(kinds)), times, -wordy

    header = max(rows[:6], key=header_score)
    if sum(map(bool, header)) <= len(needed) / 2 and (len(header) < len(kinds) or not any(header[1:])):
        return [], []  # Only a title.
    place = rows.index(header)
    units = next((row for row in [*rows[:place], *rows[place + 1 : place + 2]] if is_units(row) and any(row)), [])
    for other in [*rows[place + 1 : place + 2], *reversed(rows[:place])]:
        if other is not units and (joined := _with_turbines(header, other, rows.index(other) > place, needed)):
            units = units or next((row for row in rows[: place + 3] if is_units(row) and any(row)), [])
            return joined, units
    if len(header) == len(kinds) - 1 and kinds[-1] != "missing":  # R and pandas leave out the index's name.
        if delimiter != " " and kinds[0] == "number" and any(names.time_unit(n, None) is not None for n in header[:1]):
            return header, units
        return ["", *header], ["", *units]
    return header, units


def _with_turbines(header: list[str], other: list[str], above: bool, needed: list[int]) -> list[str] | None:
    """Names such as `K1.brg`, where one row names turbines and one signals, and neither tells the columns apart.

    The upper row may have merged cells, which leave all but their first column empty.
    """
    width = max(len(header), len(other))
    upper, lower = ([*row, *[""] * (width - len(row))] for row in ((other, header) if above else (header, other)))
    timed = [any(_names_time(cell) for cell in row) for row in (header, other)]
    columns = [index for index in needed if index < width and not any(_names_time(r[index]) for r in (upper, lower))]
    repeats = len({header[index] for index in columns if index < len(header)}) < len(columns)
    for before, index in pairwise(columns):
        upper[index] = upper[index] or upper[before]
    turbines = [names.are_siblings({row[index] for index in columns}) for row in (upper, lower)]
    if not (
        repeats
        or (timed == [False, True] and turbines[above] and len({other[i] for i in columns if i < len(other)}) == 1)
    ):
        return None
    pairs = {index: (upper[index], lower[index])[:: -1 if turbines == [False, True] else 1] for index in columns}
    if len(set(pairs.values())) < len(columns) or not all(map(all, pairs.values())):
        return None
    return [".".join(pairs[index]) if index in pairs else lower[index] or upper[index] for index in range(width)]


def _names_time(cell: str) -> bool:
    return names.time_unit(*names.split_unit(cell)) is not None


def _spaced_header(line: str, kinds: list[str]) -> list[str]:
    """Split a header at spaces, which may also stand inside a name."""
    attempts = [split(line, " "), re.split(r"\t+| {2,}", line.strip()), re.split(r"\s+(?![\s\[(])", line.strip())]
    for row in attempts:
        if len(row) == len(kinds):
            return [cell.strip() for cell in row]
    return min(attempts, key=lambda row: abs(len(row) - len(kinds)))
