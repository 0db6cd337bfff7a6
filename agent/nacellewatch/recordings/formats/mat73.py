"""MATLAB 7.3 files, and with them plain HDF5, through h5py."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from nacellewatch.core.errors import InputError, require
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Recording, Stream, Values
from nacellewatch.recordings.formats.arrays import (
    MAX_DEPTH,
    MAX_VARIABLES,
    Variable,
    matrix_shape,
    rate_among,
)
from nacellewatch.recordings.formats.structs import MAX_TEXT_BYTES, mat_streams
from nacellewatch.recordings.unpack import require_sane_ratio

_CACHE_BYTES = 4 << 20
_NUMERIC_CLASSES = ("", "double", "single", "logical", "int", "uint")


def read(recording: Recording) -> list[Stream]:
    h5py = require("h5py", "formats")
    root = recording.stack.enter_context(h5py.File(recording.open(), "r", rdcc_nbytes=_CACHE_BYTES))
    seen, size = count(), recording.path.stat().st_size
    texts: dict[str, str] = {}

    def walk(node: Any, name: str, depth: int) -> Iterator[Variable]:
        if next(seen) > MAX_VARIABLES or depth > MAX_DEPTH:
            raise InputError(f"it has over {MAX_VARIABLES:,} variables, or nests them over {MAX_DEPTH} deep")
        kind = _text(node.attrs.get("MATLAB_class"))
        if rate_hz := rate_among(node.attrs):
            recording.constants[f"{name}.rate_hz".lstrip(".")] = rate_hz
        if "MATLAB_object_decode" in node.attrs:
            recording.note(f"{name} is a MATLAB object, such as a table; save its columns as plain arrays")
        elif isinstance(node, h5py.Group):
            for key in () if "MATLAB_sparse" in node.attrs else node:
                # Other kinds of link may lead out of the file.
                if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                    yield from walk(node[key], f"{name}.{key}".lstrip("."), depth + 1)
        elif isinstance(node, h5py.Dataset) and node.size and not node.attrs.get("MATLAB_empty"):
            if node.external or node.is_virtual:
                recording.note(f"{name} is stored in another file, and was left out")
                return
            require_sane_ratio(node.nbytes, size)
            if h5py.check_ref_dtype(node.dtype):
                for number, reference in enumerate(np.ravel(node[()]), 1):
                    yield from walk(root[reference], _item(name, number, kind == "cell"), depth + 1)
            elif kind == "char" and node.nbytes <= MAX_TEXT_BYTES:
                texts[name] = np.ravel(node[()]).astype("<u2").tobytes().decode("utf-16-le", "replace")
            elif kind.rstrip("0123456789") in _NUMERIC_CLASSES:
                yield from _variables(recording, name, node)

    return mat_streams(recording, list(walk(root, "", 0)), texts)


def _item(name: str, number: int, in_cell: bool) -> str:
    """The name of a cell's or struct array's item, as MATLAB writes it: `c{2}`, or `s(2).field`."""
    parent, _, field = name.rpartition(".")
    return f"{name}{{{number}}}" if in_cell or not parent else f"{parent}({number}).{field}"


def _variables(recording: Recording, name: str, data: Any) -> Iterator[Variable]:
    fields = data.dtype.names or ()
    if set(fields) == {"real", "imag"}:
        matrix_shape(recording, name, data.shape, np.dtype(complex))
    elif fields:
        for field in fields:
            if data.dtype[field].kind in "biuf":
                yield from _array(recording, f"{name}.{field}", data.fields(field), data.shape, data.dtype[field])
    else:
        unit = names.clean_unit(_text(data.attrs.get("units", data.attrs.get("unit"))))
        yield from (replace(array, unit=unit) for array in _array(recording, name, data, data.shape, data.dtype))


def _array(recording: Recording, name: str, data: Any, shape: tuple[int, ...], dtype: np.dtype) -> list[Variable]:
    if (matrix := matrix_shape(recording, name, shape, dtype)) is None:
        return []
    axis = int(np.argmax(shape)) if shape else 0

    def read(first: int, stop: int) -> Values:
        part = data[(*[slice(None)] * axis, slice(first, stop))] if shape else np.atleast_1d(data[()])
        return np.moveaxis(part, axis, -1).reshape(min(matrix), -1)

    return [Variable(name, max(matrix), min(matrix), read)]


def _text(attribute: object) -> str:
    return (
        attribute.decode(errors="replace")
        if isinstance(attribute, bytes)
        else ""
        if attribute is None
        else str(attribute)
    )
