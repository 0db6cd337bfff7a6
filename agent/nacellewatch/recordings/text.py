import gzip
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from nacellewatch.recordings.base import Stream, array_stream


def read(path: Path) -> list[Stream]:
    raw = path.read_bytes()
    lines = (gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw).decode("utf-8-sig").splitlines()
    delimiter = "," if "," in lines[0] else None
    names = tuple(lines.pop(0).split(delimiter)) if lines[0][:1].isalpha() else None
    if names is None or not names[0].lower().startswith("time"):
        return [array_stream(np.loadtxt(lines, delimiter=delimiter, ndmin=2).T, names, None)]
    table = np.loadtxt(lines, delimiter=delimiter, converters={0: _seconds}, ndmin=2).T
    steps = np.diff(table[0])
    if np.ptp(steps) < 0.5 * steps.mean():
        return [array_stream(table[1:], names[1:], float(1 / steps.mean()), table[0, 0])]
    chunk = (table[1:].astype(np.float32), table[0])
    return [Stream(names[1:], (None,) * len(names[1:]), lambda: iter([chunk]), None, table[0, 0])]


def _seconds(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        time = datetime.fromisoformat(text)
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
