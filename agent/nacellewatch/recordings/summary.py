"""One pass over a recording, for `inspect`."""

import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.opening import offset_s, open_recording
from nacellewatch.recordings.options import ReadOptions

_MAX_CONSTANTS = 50


@dataclass(frozen=True)
class ChannelSummary:
    """One channel's length, rate, range and times. What is unknown is None."""

    name: str
    unit: str | None
    samples: int
    """With the missing ones."""
    rate_hz: float | None
    min: float | None
    max: float | None
    missing: int
    gaps: int
    start: str | None
    end: str | None


@dataclass(frozen=True)
class Summary:
    format: str
    channels: list[ChannelSummary]
    constants: dict[str, float]
    notes: list[str]


def summarise(path: Path, options: ReadOptions | None = None) -> Summary:
    with open_recording(path, options) as recording:
        channels = [channel for stream in recording.streams for channel in summarise_stream(recording, stream)]
    if not any(channel.samples for channel in channels):
        raise InputError(f"{path}: it holds no samples")
    constants = ((name, value) for name, value in recording.constants.items() if math.isfinite(value))
    return Summary(recording.format, channels, dict(islice(constants, _MAX_CONSTANTS)), list(recording.notes.values()))


def summarise_stream(recording: Recording, stream: Stream) -> list[ChannelSummary]:
    if stream.date_doubt:
        recording.note(stream.date_doubt)
    width, rate_hz = len(stream.names), stream.rate_hz or (None if stream.stamped else recording.options.rate_hz)
    low, high, missing = np.full(width, np.inf), np.full(width, -np.inf), np.zeros(width, int)
    count = gaps = 0
    step_s = 1 / rate_hz if rate_hz else math.nan
    last_s = (stream.start_s or 0) - step_s
    for chunk in stream.chunks(range(width)):
        with np.errstate(all="ignore"):
            samples = chunk.samples.astype(np.float64, copy=False)
        least, most, length = samples.min(axis=1), samples.max(axis=1), samples.shape[1]
        if not np.isfinite([least, most]).all():
            finite = np.isfinite(samples)
            least = samples.min(axis=1, where=finite, initial=np.inf)
            most = samples.max(axis=1, where=finite, initial=-np.inf)
            missing += length - finite.sum(axis=1)
        low, high = np.minimum(low, least), np.maximum(high, most)
        gaps += chunk.gap and count > 0
        count += length
        if chunk.times_s is not None:
            last_s = float(chunk.times_s[-1])
        else:
            last_s = (last_s + step_s if chunk.start_s is None else chunk.start_s) + (length - 1) * step_s
    offset = offset_s(recording, stream)
    start = None if offset is None else iso_time(math.floor(offset + (stream.start_s or 0)))
    end = None if offset is None or not math.isfinite(last_s) else iso_time(offset + last_s)
    return [
        ChannelSummary(
            name,
            stream.units[row],
            count,
            rate_hz,
            float(low[row]) if missing[row] < count else None,
            float(high[row]) if missing[row] < count else None,
            int(missing[row]),
            gaps,
            start,
            end,
        )
        for row, name in enumerate(stream.names)
    ]
