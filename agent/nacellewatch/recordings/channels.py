"""Whole channels of one recording, by name, for `diagnose`."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from nacellewatch.core.errors import InputError, choices
from nacellewatch.dsp.types import Signal
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Recording, Stream, Times, as_float32
from nacellewatch.recordings.opening import offset_s, open_recording
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.pulses import pulse_stream

MAX_SAMPLES = 1 << 26
_MIN_ASSUMED_RATE_HZ = 200
_SHORTEST_WAVEFORM = 64


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    unit: str | None
    rate_hz: float | None
    samples: Signal
    start_s: float | None = None
    """Unix seconds, if the data or the file's name say."""
    notes: tuple[str, ...] = ()
    """What was assumed or left out."""
    lists_pulses: bool = False
    """`samples` are the times of a tacho's pulses, in seconds from the waveform's first sample."""


def load_channel(path: Path, name: str | None, options: ReadOptions | None = None) -> Channel:
    """The channel called `name`, or the only one."""
    return load_channels(path, name, [], options)[0]


def load_channels(
    path: Path, name: str | None, companions: list[str], options: ReadOptions | None = None, tacho: str | None = None
) -> list[Channel]:
    """Load a waveform and its companions, such as speed, at the same moments.

    Of a waveform with gaps, only the longest contiguous segment is loaded. The companion named `tacho` may be a list
    of pulse times.
    """
    with open_recording(path, options) as recording:
        others = [locate(recording, companion) for companion in companions]
        stream, row = _only_channel(recording, others) if name is None else locate(recording, name)
        rate_hz = _rate_hz(recording, stream)
        rows = [row, *(index for owner, index in others if owner is stream)]
        first, start_s, samples = _longest_segment(recording, stream, rows)
        offset = offset_s(recording, stream)
        loaded = [samples[0]]
        lists = [False]
        for companion, (owner, index) in zip(companions, others, strict=True):
            pulses = pulse_stream(recording, owner, index) if companion == tacho else None
            lists.append(pulses is not None)
            if pulses:
                loaded.append(np.concatenate([np.asarray(chunk.times_s) for chunk in pulses.chunks([0])]) - start_s)
            elif owner is stream:
                loaded.append(samples[rows.index(index)])
            else:
                loaded.append(_align_companion(recording, owner, index, stream, first, start_s, samples.shape[1]))
        dated_s, notes = None if offset is None else offset + start_s, tuple(recording.notes.values())
        return [
            Channel(owner.names[index], owner.units[index], rate_hz, values, dated_s, notes, listed)
            for (owner, index), values, listed in zip([(stream, row), *others], loaded, lists, strict=True)
        ]


def matches(recording: Recording, name: str) -> list[tuple[Stream, int]]:
    """The channels that `name` fits best. It may hold * and ?, or be a column's number."""
    candidates = [(stream, row) for stream in recording.streams for row in range(len(stream.names))]
    labels = [stream.names[row] for stream, row in candidates]
    if name not in labels and ("*" in name or "?" in name):
        found = [index for index, label in enumerate(labels) if fnmatchcase(label.lower(), name.lower())]
    else:
        found = names.find(name, labels, [stream.units[row] for stream, row in candidates])
    return [candidates[index] for index in found]


def locate(recording: Recording, name: str) -> tuple[Stream, int]:
    found = matches(recording, name)
    if len(found) > 1:
        fitting = ", ".join(stream.names[row] for stream, row in found[:20])
        raise InputError(f"{recording.origin}: {name!r} fits several channels: {fitting}")
    if not found:
        known = [label for stream in recording.streams for label in stream.names]
        raise InputError(f"{recording.origin}: no channel {name!r}; {choices(name, known, 'channels')}")
    return found[0]


def _only_channel(recording: Recording, taken: list[tuple[Stream, int]]) -> tuple[Stream, int]:
    candidates = [(s, row) for s in recording.streams for row in range(len(s.names)) if (s, row) not in taken]
    if len(candidates) > 1 and len(recording.streams) > 1:  # A short array holds settings, not a waveform.
        long = [s for s in recording.streams if next(s.chunks([0])).samples.shape[1] >= _SHORTEST_WAVEFORM]
        candidates = [owner for owner in candidates if owner[0] in long] or candidates
    if len(candidates) != 1:
        known = ", ".join([name for stream in recording.streams for name in stream.names][:60])
        raise InputError(f"{recording.origin}: choose a channel with --channel; channels: {known}")
    return candidates[0]


def _rate_hz(recording: Recording, stream: Stream) -> float | None:
    given, stated = recording.options.rate_hz, stream.rate_hz
    if given and stated and abs(given / stated - 1) > 1e-3:
        recording.note(f"the file's own rate is {stated:g} Hz, but --rate {given:g} was used")
    if not given and stated and stream.unit_assumed and stated < _MIN_ASSUMED_RATE_HZ:
        raise InputError(
            f"{recording.origin}: its time column states no unit: the rate is {stated:g} Hz if that is seconds, "
            f"{1000 * stated:g} Hz if milliseconds; give --time-unit s or --time-unit ms"
        )
    return given or stated


def _longest_segment(recording: Recording, stream: Stream, rows: list[int]) -> tuple[int, float, Signal]:
    """The longest segment without a gap: the index and time of its first sample, and its samples."""
    segments: list[tuple[int, float, list[Signal]]] = []
    total = 0
    for chunk in stream.chunks(rows):
        if not segments or (chunk.gap and stream.rate_hz):
            segments.append((total, (stream.start_s or 0.0) if chunk.start_s is None else chunk.start_s, []))
        segments[-1][2].append(as_float32(chunk.samples))
        total += chunk.samples.shape[1]
        if total > MAX_SAMPLES:
            raise InputError(f"{recording.origin}: over {MAX_SAMPLES:,} samples are too many at once; use replay")
    if not segments:
        raise InputError(f"{recording.origin}: {stream.names[rows[0]]!r} has no samples")
    first, start_s, parts = max(segments, key=lambda segment: sum(part.shape[1] for part in segment[2]))
    samples = np.concatenate(parts, axis=1)
    if len(segments) > 1:
        recording.note(
            f"time jumps at {len(segments) - 1} place(s), so only the longest unbroken stretch was used: "
            f"{samples.shape[1]:,} of {total:,} samples"
        )
    return first, start_s, samples


def _align_companion(
    recording: Recording, owner: Stream, row: int, stream: Stream, first: int, start_s: float, count: int
) -> Signal:
    """A channel with another time base, interpolated to the waveform's sample times."""
    values, times, total = [], list[Times](), 0
    for chunk in owner.chunks([row]):
        length = chunk.samples.shape[1]
        values.append(as_float32(chunk.samples[0]))
        if chunk.times_s is not None:
            times.append(chunk.times_s)
        elif owner.rate_hz:
            begin_s = (owner.start_s or 0) + total / owner.rate_hz if chunk.start_s is None else chunk.start_s
            times.append(begin_s + np.arange(length) / owner.rate_hz)
        total += length
    if total == count and not first and owner.rate_hz in (None, stream.rate_hz):
        return np.concatenate(values)
    if times and stream.rate_hz and owner.dated == stream.dated:
        known_s, wanted_s = np.concatenate(times), start_s + np.arange(count) / stream.rate_hz
        slack_s = 2 * (known_s[-1] - known_s[0]) / total + 0.02 * count / stream.rate_hz
        if known_s[0] - slack_s <= wanted_s[0] and wanted_s[-1] <= known_s[-1] + slack_s:
            return np.interp(wanted_s, known_s, np.concatenate(values)).astype(np.float32)
    raise InputError(
        f"{recording.origin}: {owner.names[row]!r} has {total:,} samples and the waveform {count:,}, "
        "and the file's times do not show how they belong together"
    )
