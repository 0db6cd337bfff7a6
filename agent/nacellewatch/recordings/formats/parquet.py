"""Parquet, through pyarrow. Its columns get the same treatment as those of a text table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nacellewatch.core.errors import InputError, listed, require
from nacellewatch.core.reading import SECONDS_IN
from nacellewatch.recordings import names
from nacellewatch.recordings.base import CHUNK_VALUES, Recording, Stream, Values, require_few_channels
from nacellewatch.recordings.formats.arrays import rate_among
from nacellewatch.recordings.tables.cells import parse_number, proven_decimal
from nacellewatch.recordings.tables.layout import Column, Layout, kinds_of
from nacellewatch.recordings.tables.rows import Batch
from nacellewatch.recordings.tables.table import table_streams
from nacellewatch.recordings.unpack import PIECE_BYTES, require_sane_ratio

_MAX_ROWS = 1 << 15


def read(recording: Recording) -> list[Stream]:
    parquet = require("pyarrow.parquet", "formats")
    file = parquet.ParquetFile(recording.open(), buffer_size=PIECE_BYTES >> 2, pre_buffer=False)
    schema, total = file.schema_arrow, file.metadata.num_rows
    require_few_channels(len(schema))
    unpacked = sum(file.metadata.row_group(index).total_byte_size for index in range(file.num_row_groups))
    require_sane_ratio(max(unpacked, 4 * total), recording.path.stat().st_size)
    if not total:
        raise InputError("there are no rows of data")
    if len(set(schema.names)) < len(schema):
        raise InputError("two of its columns have the same name")
    head = next(file.iter_batches(200, use_threads=False))
    columns = tuple(_column(recording, index, field, head[index]) for index, field in enumerate(schema))
    if not any(column.kind == "number" for column in columns):
        raise InputError(f"no column holds one number a row; columns: {listed(schema.names)}")

    def rows(numbers: Sequence[Column], texts: Sequence[Column]) -> Iterator[Batch]:
        wanted, done = list(dict.fromkeys(schema.names[column.index] for column in (*numbers, *texts))), 0
        size = min(max(CHUNK_VALUES // len(wanted), 256), _MAX_ROWS)
        # A row group at a time, or pyarrow keeps all that it has read.
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(size, [group], wanted, use_threads=False):
                recording.fraction, done = done / total, done + len(batch)
                values = np.empty((len(numbers), len(batch)))
                for target, column in zip(values, numbers, strict=True):
                    target[:] = _numbers(batch[schema.names[column.index]], column.decimal)
                yield Batch(values, [_texts(batch[schema.names[column.index]]) for column in texts])

    stated = {key.decode(errors="replace"): value for key, value in (schema.metadata or {}).items()}
    return table_streams(recording, Layout("", 0, columns, len(columns), rate_among(stated)), rows)


def _column(recording: Recording, index: int, field: Any, head: Any) -> Column:
    types, kind = require("pyarrow.types", "formats"), field.type
    name, unit = names.split_unit("" if field.name.startswith("__index_level_") else field.name)
    stated = field.metadata or {}
    unit = unit or names.clean_unit((stated.get(b"unit") or stated.get(b"units") or b"").decode(errors="replace"))
    if types.is_duration(kind):
        return Column(index, name or "time", "s", "number")
    if any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)):
        return Column(index, name, unit, "number")
    if types.is_nested(kind) or "binary" in str(kind) or types.is_null(kind):
        recording.note(f"column {name!r} holds {kind}, and was left out")
        return Column(index, "", None, "text")
    if types.is_timestamp(kind):
        return Column(index, name, unit, "stamp", seconds_by="UTC" if kind.tz else "wall clock")
    cells = _texts(head)
    found = kinds_of([[cell] for cell in cells[:50]])[0]
    return Column(index, name, unit, "text" if found == "missing" else found, proven_decimal(cells) or ".")


def _numbers(array: Any, decimal: str) -> Values:
    if "string" in str(array.type):
        return np.array([parse_number(cell, decimal) for cell in _texts(array)], float)
    if str(array.type).startswith(("duration", "timestamp")):
        return _numbers(array.view("int64"), decimal) / round(1 / SECONDS_IN[array.type.unit])
    # Not to_numpy, which imports pandas where that is installed.
    if array.null_count or str(array.type) not in ("double", "float", "int64"):
        array = array.cast("float64", safe=False).fill_null(np.nan)
    return np.from_dlpack(array)


def _texts(array: Any) -> list[str]:
    return [cell or "" for cell in array.cast("string").to_pylist()]
