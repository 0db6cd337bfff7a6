"""Brings a companion, such as a speed, to the sample times of a waveform."""

from dataclasses import dataclass

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.dsp.types import Signal
from nacellewatch.recordings.base import Recording, Stream, Times, as_float32
from nacellewatch.recordings.opening import offset_s

_LONGEST_HOLE_STEPS = 3.5
"""Across more than two missing readings nothing is interpolated."""


@dataclass(frozen=True)
class LoadedSpan:
    """The part of a stream that was loaded."""

    recording: Recording
    stream: Stream
    first: int
    start_s: float
    """By the stream's own clock."""
    count: int
    rate_hz: float | None

    def start_on(self, recording: Recording, other: Stream) -> float | None:
        """When it starts by another stream's clock; None if only one of the two has a date."""
        if recording is self.recording and other.dated == self.stream.dated:
            return self.start_s
        own_s, other_s = offset_s(self.recording, self.stream), offset_s(recording, other)
        if own_s is None and other_s is None:
            return self.start_s
        return None if own_s is None or other_s is None else self.start_s + own_s - other_s


def aligned(segment: LoadedSpan, recording: Recording, stream: Stream, row: int) -> Signal:
    """A channel with another time base, interpolated to the segment's sample times; NaN in its holes."""
    if stream.date_doubt and recording is not segment.recording:
        raise InputError(f"{recording.origin}: {stream.date_doubt}")
    known_s, values = _whole(stream, row)
    start_s, count = segment.start_on(recording, stream), segment.count
    untimed = start_s is None or not len(known_s) or segment.rate_hz is None
    same_base = len(values) == count and not segment.first and stream.rate_hz in (None, segment.stream.rate_hz)
    if same_base and (untimed or recording is segment.recording):
        return values
    if start_s is None or segment.rate_hz is None or len(known_s) < 2:
        raise InputError(
            f"{recording.origin}: {stream.names[row]!r} has {len(values):,} samples and the waveform {count:,}, "
            "and the file's times do not show how they belong together"
            + "; only one of the two has a date"
            * (start_s is None)
        )
    order = np.argsort(known_s, kind="stable")
    known_s, values = known_s[order], values[order]
    wanted_s, step_s = start_s + np.arange(count) / segment.rate_hz, float(np.median(np.diff(known_s)))
    slack_s = 2 * step_s + 0.02 * count / segment.rate_hz
    if wanted_s[0] < known_s[0] - slack_s or known_s[-1] + slack_s < wanted_s[-1]:
        raise InputError(
            f"{recording.origin}: {stream.names[row]!r} does not cover the waveform: it runs from "
            f"{known_s[0] - start_s:,.6g} s to {known_s[-1] - start_s:,.6g} s after its start, so the file's times "
            "do not show how they belong together"
        )
    if step_s > count / segment.rate_hz:
        segment.recording.note(f"{stream.names[row]!r} was logged only every {step_s:g} s, and may have varied more")
    result = np.interp(wanted_s, known_s, values).astype(np.float32)
    for hole in np.flatnonzero(np.diff(known_s) > max(_LONGEST_HOLE_STEPS * step_s, slack_s)):
        result[slice(*np.searchsorted(wanted_s, known_s[hole : hole + 2] + np.array([step_s, -step_s])))] = np.nan
    return result


def _whole(stream: Stream, row: int) -> tuple[Times, Signal]:
    """A channel's times, which are empty if it has none, and its values."""
    values, times, total = [np.empty(0, np.float32)], [np.empty(0)], 0
    for chunk in stream.chunks([row]):
        length = chunk.samples.shape[1]
        values.append(as_float32(chunk.samples[0]))
        if chunk.times_s is not None:
            times.append(chunk.times_s)
        elif stream.rate_hz:
            begin_s = (stream.start_s or 0) + total / stream.rate_hz if chunk.start_s is None else chunk.start_s
            times.append(begin_s + np.arange(length) / stream.rate_hz)
        total += length
    return np.concatenate(times), np.concatenate(values)
