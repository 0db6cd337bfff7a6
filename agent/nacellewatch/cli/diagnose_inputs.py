"""What `diagnose` must know of a bearing: from the options, else from the file."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

from nacellewatch.core.errors import InputError, listed, without_controls
from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.channels import locate, only_channel, open_companions
from nacellewatch.recordings.opening import open_recording
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.stated import is_speed, stated_settings

_ONE_SPEED = "give exactly one of --rpm, --speed-channel, --tacho-channel, --angle-channel"
_ONE_BEARING = "give either --orders or --geometry"


@dataclass(frozen=True)
class Inputs:
    """The options of `diagnose`. `speed`, `tacho` and `angle` name channels."""

    channel: str | None
    rpm: float | None
    speed: str | None
    tacho: str | None
    angle: str | None
    speed_file: Path | None
    orders: dict[str, float] | None
    geometry: dict[str, float] | None

    def __post_init__(self) -> None:
        if len(self.companions) + (self.rpm is not None) > 1:
            raise InputError(_ONE_SPEED)
        if self.rpm is not None and self.speed_file is not None:
            raise InputError("give either --rpm or --speed-file")
        if self.orders is not None and self.geometry is not None:
            raise InputError(_ONE_BEARING)

    @property
    def companions(self) -> list[str]:
        return [name for name in (self.speed, self.tacho, self.angle) if name is not None]


def completed(given: Inputs, file: Path, reading: ReadOptions) -> Inputs:
    """Fill in what the file states, and say so. One InputError names all that is still missing."""
    if given.speed_file is not None and not given.companions:
        given = replace(given, speed=_only_speed(given.speed_file, reading))
    needs_speed = given.rpm is None and not given.companions
    needs_orders = given.orders is None and given.geometry is None
    if not needs_speed and not needs_orders and given.channel is not None:
        return given
    missing, taken, stream = [], [], None
    with open_recording(file, reading) as recording:
        try:
            stream, channel = _waveform(recording, given)
            given = replace(given, channel=channel)
        except InputError as error:
            missing.append(str(error).removeprefix(f"{file}: "))
        stated = stated_settings(recording, stream, given.channel or "")
        if not reading.rate_hz and not any(own.rate_hz for own in ([stream] if stream else recording.streams)):
            missing.append("it states no steady sample rate; give it with --rate")
    if needs_speed and (stated.rpm or stated.speed_channel):
        given = replace(given, rpm=stated.rpm, speed=stated.speed_channel)
        taken.append(stated.speed_note)
    elif needs_speed:
        missing.append(f"the speed is missing{_aside(stated.speed_note)}: {_ONE_SPEED}, or a --speed-file")
    if needs_orders and stated.orders:
        given = replace(given, orders=stated.orders)
        taken.append(stated.orders_note)
    elif needs_orders:
        missing.append(f"the bearing's orders are missing{_aside(stated.orders_note)}: {_ONE_BEARING}")
    if missing:
        raise InputError(f"{file}:" + (" " if len(missing) == 1 else "\n  ") + "\n  ".join(missing))
    if taken:
        print(without_controls(f"Taken from the file: {' and '.join(taken)}"), file=sys.stderr)
    return given


def _waveform(recording: Recording, given: Inputs) -> tuple[Stream, str]:
    if given.channel is not None:
        stream, row = locate(recording, given.channel)
        return stream, stream.names[row]
    taken = [] if given.speed_file else [locate(recording, name) for name in given.companions]
    channels = [(stream, row) for stream in recording.streams for row in range(len(stream.names))]
    speeds = [(stream, row) for stream, row in channels if is_speed(stream.names[row], stream.units[row])]
    stream, row = only_channel(recording, taken + speeds * (len(speeds) < len(channels)))
    return stream, stream.names[row]


def _only_speed(path: Path, reading: ReadOptions) -> str:
    with open_companions(path, reading) as recording:
        channels = [pair for stream in recording.streams for pair in zip(stream.names, stream.units, strict=True)]
    speeds = [name for name, unit in channels if is_speed(name, unit) or (len(channels) == 1 and not unit)]
    if len(speeds) != 1:
        known = listed(name for name, _ in channels)
        raise InputError(f"{path}: name its speed in rpm with --speed-channel; channels: {known}")
    print(without_controls(f"Taken from {path}: the speed in rpm from its channel {speeds[0]!r}"), file=sys.stderr)
    return speeds[0]


def _aside(text: str) -> str:
    return f" ({text})" if text else ""
