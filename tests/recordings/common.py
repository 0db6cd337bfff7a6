"""Reading a whole file, for comparison."""

import numpy as np

from nacellewatch.recordings.opening import open_recording
from nacellewatch.recordings.options import ReadOptions


def read_all(path, **options):
    """Each channel's values by name."""
    with open_recording(path, ReadOptions(**options)) as recording:
        return {
            name: values
            for stream in recording.streams
            for name, values in zip(
                stream.names,
                np.hstack(
                    [np.empty((len(stream.names), 0)), *(c.samples for c in stream.chunks(range(len(stream.names))))]
                ),
                strict=True,
            )
        }
