"""MATLAB files of version 4, which oscilloscopes and analysers still write."""

import math
import struct

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording, Stream, require_present
from nacellewatch.recordings.formats.arrays import MAX_VARIABLES, Variable, stored, streams_of

_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")


def read(recording: Recording) -> list[Stream]:
    file, size = recording.open(), recording.path.stat().st_size
    variables: list[Variable] = []
    for _ in range(MAX_VARIABLES):
        if not (header := file.read(20)):
            return streams_of(recording, variables)
        order = "<" if int.from_bytes(header[:4], "little") < 100 else ">"
        code, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5I", header)
        if not 0 < name_bytes < 256:
            raise InputError("this is neither text nor a binary format that can be read; see docs/formats.md")
        name, shape = file.read(name_bytes).rstrip(b"\0").decode(errors="replace"), [columns, rows]
        dtype = np.dtype(order + _NUMBERS[code // 10 % 10])
        span = (file.tell(), file.tell() + math.prod(shape) * dtype.itemsize * (2 if imaginary else 1))
        require_present(span[1] - span[0], size - span[0])
        if code % 10 == 0:  # Neither text nor sparse.
            variables += stored(
                recording, name, file, span, *((np.dtype(complex), [0]) if imaginary else (dtype, shape))
            )
        file.seek(span[1])
    raise InputError(f"it has over {MAX_VARIABLES:,} variables")
