from pathlib import Path

import numpy as np

from nacellewatch.recordings.base import Stream, array_stream, as_rows


def read(path: Path) -> list[Stream]:
    data = np.load(path, allow_pickle=False)
    if isinstance(data, np.ndarray):
        return [array_stream(as_rows(data), None, None)]
    arrays = dict(data)
    rate_hz, start_s = (float(arrays.pop(key)) if key in arrays else None for key in ("rate_hz", "start_s"))
    return [array_stream(np.stack(list(arrays.values())), tuple(arrays), rate_hz, start_s)]
