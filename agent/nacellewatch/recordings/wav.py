from pathlib import Path

import numpy as np
from scipy.io import wavfile

from nacellewatch.recordings.base import Stream, array_stream


def read(path: Path) -> list[Stream]:
    rate_hz, data = wavfile.read(path)
    if data.dtype.kind == "i":
        data = data / -np.iinfo(data.dtype).min
    return [array_stream(data.reshape(len(data), -1).T, None, rate_hz)]
