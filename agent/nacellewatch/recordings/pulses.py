"""A tacho that is stored as a list of its pulses' times, and not as a waveform."""

from collections.abc import Iterator, Sequence

import numpy as np

from nacellewatch.recordings.base import Chunk, Recording, Stream
from nacellewatch.recordings.names import seconds_in
from nacellewatch.recordings.timing.stamps import is_unix_time

_FEWEST_PULSES = 3


def pulse_stream(recording: Recording, stream: Stream, row: int) -> Stream | None:
    """A tacho's channel as samples of 1 at the times that it lists; None if it is a pulse waveform.

    A list of times rises throughout, which no waveform does. In a table, empty cells may follow it.
    """
    head = next(stream.chunks([row]), None)
    listed = np.empty(0) if head is None else head.samples[0].astype(np.float64)
    listed = listed[np.isfinite(listed)]
    if len(listed) < _FEWEST_PULSES or np.any(np.diff(listed) <= 0):
        return None
    unit_s = seconds_in(stream.units[row] or "s")
    clock = next((other for other in recording.streams if other.start_s is not None), stream)
    start_s, dated, zero_s = clock.start_s or 0.0, clock.dated, 0.0
    if not dated and is_unix_time(listed * unit_s):
        zero_s = start_s - listed[0] * unit_s  # The waveform has no date to compare them with.
    elif listed[-1] * unit_s < start_s:
        zero_s = start_s  # They count from the first sample, and not on the file's clock.

    def chunks(_: Sequence[int]) -> Iterator[Chunk]:
        for chunk in stream.chunks([row]):
            times_s = chunk.samples[0].astype(np.float64) * unit_s + zero_s
            if len(times_s := times_s[np.isfinite(times_s)]):
                yield Chunk(np.ones((1, len(times_s)), np.float32), times_s=times_s)

    return Stream((stream.names[row],), (None,), chunks, None, start_s, dated, stamped=True)
