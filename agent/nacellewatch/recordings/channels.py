"""Whole channels of one recording, by name, for `diagnose`."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from nacellewatch.core.errors import InputError, choices, listed
from nacellewatch.dsp.types import Signal
from nacellewatch.recordings import names
from nacellewatch.recordings.alignment import LoadedSpan, aligned
from nacellewatch.recordings.base import Recording, Stream, as_float32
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
    path: Path,
    name: str | None,
    companions: list[str],
    options: ReadOptions | None = None,
    tacho: str | None = None,
    companions_path: Path | None = None,
) -> list[Channel]:
    """Load a waveform and its companions, such as speed, at the same moments.

    Of a waveform with gaps, only the longest contiguous segment is loaded. The companion named `tacho` may be a list
    of pulse times. With `companions_path`, the companions come from that file.
    """
    with open_recording(path, options) as recording:
        beside = recording
        if companions_path is not None:
            beside = recording.stack.enter_context(open_companions(companions_path, options or ReadOptions()))
        others = [locate(beside, companion) for companion in companions]
        stream, row = only_channel(recording, others) if name is None else locate(recording, name)
        rate_hz = _rate_hz(recording, stream)
        rows = [row, *(index for owner, index in others if owner is stream)]
        first, start_s, samples = _longest_segment(recording, stream, rows)
        own_hz = (stream.rate_hz or rate_hz) if beside is recording else rate_hz
        segment = LoadedSpan(recording, stream, first, start_s, samples.shape[1], own_hz)
        loaded = [(samples[0], False)]
        for companion, (owner, index) in zip(companions, others, strict=True):
            if companion == tacho and (pulses := pulse_stream(beside, owner, index)):
                zero_s = segment.start_on(beside, pulses)
                times_s = np.concatenate([np.asarray(chunk.times_s) for chunk in pulses.chunks([0])])
                loaded.append((times_s - (start_s - (stream.start_s or 0) if zero_s is None else zero_s), True))
            elif owner is stream:
                loaded.append((samples[rows.index(index)], False))
            else:
                loaded.append((aligned(segment, beside, owner, index), False))
        if beside is not recording:
            for text in beside.notes.values():
                recording.note(f"in {companions_path}: {text}")
        offset = offset_s(recording, stream)
        dated_s, notes = None if offset is None else offset + start_s, tuple(recording.notes.values())
        return [
            Channel(owner.names[index], owner.units[index], rate_hz, values, dated_s, notes, lists_pulses)
            for (owner, index), (values, lists_pulses) in zip([(stream, row), *others], loaded, strict=True)
        ]


def open_companions(path: Path, options: ReadOptions) -> Recording:
    """Open a waveform's second file, to which the options that describe the waveform do not apply."""
    return open_recording(path, replace(options, rate_hz=None, time_column=None))


def matches(recording: Recording, name: str) -> list[tuple[Stream, int]]:
    """The channels that `name` fits best. It may hold * and ?, or be a column's number."""
    candidates = [(stream, row) for stream in recording.streams for row in range(len(stream.names))]
    labels = [stream.names[row] for stream, row in candidates]
    if name not in labels and (
        others := names.find(name, list(recording.other_names), [None] * len(recording.other_names))
    ):
        name = list(recording.other_names.values())[others[0]] if len(others) == 1 else name
    if name not in labels and ("*" in name or "?" in name):
        found = [index for index, label in enumerate(labels) if fnmatchcase(label.lower(), name.lower())]
    else:
        found = names.find(name, labels, [stream.units[row] for stream, row in candidates])
    return [candidates[index] for index in found]


def locate(recording: Recording, name: str) -> tuple[Stream, int]:
    found = matches(recording, name)
    if len(found) > 1:
        fitting = listed(stream.names[row] for stream, row in found)
        raise InputError(f"{recording.origin}: {name!r} fits several channels: {fitting}")
    if not found:
        known = [label for stream in recording.streams for label in stream.names]
        raise InputError(f"{recording.origin}: no channel {name!r}; {choices(name, known, 'channels')}")
    return found[0]


def only_channel(recording: Recording, taken: list[tuple[Stream, int]]) -> tuple[Stream, int]:
    candidates = [(s, row) for s in recording.streams for row in range(len(s.names)) if (s, row) not in taken]
    if len(candidates) > 1 and len(recording.streams) > 1:  # A short array holds settings, not a waveform.
        long = [s for s in recording.streams if next(s.chunks([0])).samples.shape[1] >= _SHORTEST_WAVEFORM]
        candidates = [owner for owner in candidates if owner[0] in long] or candidates
    if len(candidates) != 1:
        known = listed(name for stream in recording.streams for name in stream.names)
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
