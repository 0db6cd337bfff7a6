from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from nacellewatch.recordings.base import Stream, array_stream, as_rows


def read(path: Path) -> list[Stream]:
    variables = dict(_flatten(loadmat(path, simplify_cells=True), ""))
    rates = [float(value) for name, value in variables.items() if name.rpartition(".")[2] in ("sr", "fs")]
    return [
        array_stream(as_rows(value), (name,), rates[0] if rates else None)
        for name, value in variables.items()
        if np.ndim(value) == 1
    ]


def _flatten(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif np.asarray(value).dtype.kind in "iuf" and not name.startswith("__"):
            yield prefix + name, value
