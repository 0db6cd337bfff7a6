"""A historian's table of time, tag and value: each tag is a signal."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from tempfile import SpooledTemporaryFile

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import names
from nacellewatch.recordings.base import MAX_CHANNELS, Recording, Stream, Times, Values
from nacellewatch.recordings.tables.layout import Column
from nacellewatch.recordings.tables.selection import TurbineTable
from nacellewatch.recordings.timing.clocks import TimeColumns

_TAG = re.compile(
    r"(?:tag|signal|point|datapoint|variable|parameter|channel|item|sensor|metric|field|attribute|messstelle|messpunkt)"
    r"(?:name|id|index|path)?|name|测点(?:名称?)?|点名|标签(?:名称?)?|变量(?:名称?)?"
)
_VALUE = re.compile(r"(?:tag|raw|num|numeric)?value|val|(?:mess)?wert|valeur|valor|reading|(?:数|数据|测点)?值")
_STATISTIC = re.compile(r"(?:value)?(?:avg|average|mean|min|minimum|max|maximum|std|stddev|stdev)(?:value)?")
_QUALITY = re.compile(r"(?:opc|data)?quality|qualität|status|质量")
_UNIT = re.compile(r"(?:eng|engineering)?units?|uom|einheit|单位")
_BAD = re.compile(r"(?i)\s*(?:bad|invalid|schlecht|坏)")
_OPC_GOOD = 192
_OPC_UNCERTAIN = 64
_SORTED_ROWS = 1 << 17


@dataclass(frozen=True)
class TagColumns:
    tag: Column
    values: tuple[Column, ...]
    quality: Column | None
    unit: Column | None

    def label(self, tag: str, column: Column) -> str:
        """`K1.brg`, or `K1.brg.Max` for a column that is not the value itself."""
        is_value = [column] == _named(_VALUE, self.values)[:1] or len(self.values) == 1
        return tag if is_value else f"{tag}.{column.name}"


def find_tag_columns(table: TurbineTable, clock: TimeColumns, channels: Sequence[Column]) -> TagColumns | None:
    """The columns of a table that has a row for each tag and time; None for an ordinary table."""
    timing = {*clock.numbers, *clock.texts}
    others = [c for c in table.layout.columns if c.name and c != table.key and c not in timing]
    tags = sorted(_named(_TAG, others), key=lambda c: (c.kind != "text", names.squeeze(c.name) == "name"))
    values = _named(_VALUE, channels) + _named(_STATISTIC, channels)
    if table.key and _named(_TAG, [table.key]):  # --rows has chosen the tag.
        return None
    tag = tags[0] if tags and tags[0].kind == "text" and values and _recurs(table, tags[0]) else None
    tag = tag or _tells_rows_apart(table, clock, [*tags, *(c for c in others if c.kind == "text")][:8])
    if tag is None:
        return None
    if not values and tag not in tags:
        example = next(table.read([], [tag])).texts[0][0].strip()
        raise InputError(
            f"each time has several rows, told apart by column {tag.name!r}; "
            f"choose one series with --rows '{tag.name}={example}'"
        )
    quality, unit = (next(iter(_named(pattern, others)), None) for pattern in (_QUALITY, _UNIT))
    values = [column for column in channels if column not in (*tags, quality, unit)]
    return TagColumns(tag, tuple(values), quality, unit) if values else None


def _named(pattern: re.Pattern[str], columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if pattern.fullmatch(names.squeeze(column.name))]


def _recurs(table: TurbineTable, column: Column) -> bool:
    """A column in which each row has another text is a remark, unless there may be that many tags."""
    cells = next(table.read([], [column])).texts[0]
    return len(set(cells)) < len(cells) or names.squeeze(column.name).startswith("tag")


def _tells_rows_apart(table: TurbineTable, clock: TimeColumns, columns: Sequence[Column]) -> Column | None:
    """The column in which the rows of one time differ, if most times have several."""
    for column in columns:
        batch = next(table.read(clock.numbers, [*clock.texts, column]))
        times_s, keys = clock.seconds(batch.numbers, batch.texts[:-1]).tolist(), batch.texts[-1]
        if len(set(times_s)) > 0.7 * len(times_s):
            return None
        if len(set(zip(times_s, keys, strict=True))) > 0.95 * len(keys) and len(set(keys)) <= len(keys) / 2:
            return column
    return None


def tag_streams(table: TurbineTable, clock: TimeColumns, columns: TagColumns) -> list[Stream]:
    """One stream for the tags of each set of times. The table is read once, and sorted into a temporary file."""
    recording, spool = table.recording, _TagSpool(table.recording)
    units: dict[str, str | None] = {}
    extra = [column for column in (columns.quality, columns.unit) if column]
    is_opc = False
    for batch, times_s in clock.timed(table, columns.values, [columns.tag, *extra]):
        tags, cells = [tag.strip() for tag in batch.texts[0]], dict(zip(extra, batch.texts[1:], strict=True))
        values = batch.numbers
        if columns.quality:
            words = set(cells[columns.quality])
            is_opc = is_opc or str(_OPC_GOOD) in map(str.strip, words)
            if bad := {word for word in words if _is_bad(word, is_opc)}:
                recording.note(f"values whose {columns.quality.name} is bad count as missing")
                values = np.where([word in bad for word in cells[columns.quality]], np.nan, values)
        if columns.unit:
            stated = dict(zip(tags, cells[columns.unit], strict=True))
            units |= {tag: names.clean_unit(unit) for tag, unit in stated.items() if unit.strip()}
        spool.add(tags, np.vstack([times_s, values]))
    streams = []
    for group in spool.tags_by_times():
        channels = [(tag, index) for tag in group for index in range(len(columns.values))]
        labels = tuple(columns.label(tag, columns.values[index]) for tag, index in channels)
        own_units = tuple(units.get(tag) or columns.values[index].unit for tag, index in channels)
        streams.append(clock.stream(recording, labels, own_units, partial(spool.pieces, channels)))
    if len(streams) == 1 and len(streams[0].names) == len(columns.values):
        recording.other_names |= dict(zip((column.name for column in columns.values), streams[0].names, strict=True))
    return streams


def _is_bad(quality: str, is_opc: bool) -> bool:
    """A number is OPC's code only in a table that has its 192: other historians write 0 for good."""
    code = quality.strip()
    return bool(_BAD.match(quality)) or (is_opc and code.isdecimal() and len(code) < 3 and int(code) < _OPC_UNCERTAIN)


class _TagSpool:
    """Each tag's rows of time and values, in memory if they are few, else on disk."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._file = recording.stack.enter_context(SpooledTemporaryFile(1 << 22))  # noqa: SIM115
        self._codes: dict[str, int] = {}
        self._waiting: list[tuple[Values, Values]] = []
        self._runs: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """Where each run of a tag's rows starts in the file, and how many it has."""
        self._digests: dict[int, hashlib.blake2b] = defaultdict(hashlib.blake2b)
        self._with_values: set[int] = set()
        self._width = 0

    def add(self, tags: list[str], rows: Values) -> None:
        """`rows` has the shape (1 + values, rows), with the times first."""
        for tag in dict.fromkeys(tags):
            self._codes.setdefault(tag, len(self._codes))
        if len(self._codes) > MAX_CHANNELS:
            raise InputError(f"it has over {MAX_CHANNELS:,} tags, which is the limit; export fewer")
        codes, timed = np.fromiter(map(self._codes.__getitem__, tags), np.int16, len(tags)), np.isfinite(rows[0])
        if not timed.all():
            self._recording.note("rows without a readable time were left out")
        self._waiting.append((codes[timed], rows.T[timed]))
        self._width = len(rows)
        if sum(len(codes) for codes, _ in self._waiting) >= _SORTED_ROWS:
            self._write()

    def _write(self) -> None:
        if not self._waiting:
            return
        codes, rows = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        order, self._waiting = np.argsort(codes, kind="stable"), []
        found, firsts = np.unique(codes[order], return_index=True)
        for code, own in zip(found.tolist(), np.split(rows[order], firsts[1:]), strict=False):
            self._runs[code].append((self._file.tell(), len(own)))
            self._digests[code].update(own[:, 0].tobytes())
            self._with_values.update([code] if np.isfinite(own[:, 1:]).any() else [])
            self._file.write(own.tobytes())

    def tags_by_times(self) -> list[list[str]]:
        """The tags that have numbers, with those together whose times are the same."""
        self._write()
        groups = defaultdict(list)
        for tag, code in self._codes.items():
            if tag and code in self._with_values:
                groups[self._digests[code].digest()].append(tag)
            else:
                self._recording.note(f"rows with no tag, and tags with no numbers, were left out: {tag!r}", "no tag")
        return list(groups.values())

    def pieces(self, channels: Sequence[tuple[str, int]], wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
        """Of `channels`, which are tags with the same times and the index of a value."""
        tags = dict.fromkeys([channels[0][0], *(channels[index][0] for index in wanted)])
        length = sum(count for _, count in self._runs[self._codes[channels[0][0]]])
        for first, stop in self._recording.spans(length, len(tags) * self._width):
            rows = {tag: self._rows(tag, first, stop) for tag in tags}
            values = [rows[channels[index][0]][:, 1 + channels[index][1]] for index in wanted]
            yield np.reshape(values, (len(wanted), stop - first)), rows[channels[0][0]][:, 0]

    def _rows(self, tag: str, first: int, stop: int) -> Values:
        parts, row_bytes = [], 8 * self._width
        for start, count in self._runs[self._codes[tag]]:
            if first < count and stop > 0:
                self._file.seek(start + max(first, 0) * row_bytes)
                parts.append(self._file.read((min(stop, count) - max(first, 0)) * row_bytes))
            first, stop = first - count, stop - count
        return np.frombuffer(b"".join(parts)).reshape(-1, self._width)
