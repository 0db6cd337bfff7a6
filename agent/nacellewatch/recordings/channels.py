"""Whole channels of one recording, by name, for `diagnose`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nacellewatch.dsp.types import Signal
from nacellewatch.errors import InputError, choices
from nacellewatch.recordings import open_recording


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    unit: str | None
    rate_hz: float | None
    samples: Signal


def load_channel(path: Path, name: str | None) -> Channel:
    """The channel called `name`, or the only one."""
    homes = {channel: stream for stream in open_recording(path) for channel in stream.names}
    if name is None and len(homes) != 1:
        raise InputError(f"{path}: choose a channel with --channel; channels: {', '.join(homes)}")
    name = next(iter(homes)) if name is None else name
    if name not in homes:
        raise InputError(f"{path}: no channel {name!r}; {choices(name, homes, 'channels')}")
    stream = homes[name]
    row = stream.names.index(name)
    return Channel(name, stream.units[row], stream.rate_hz, np.concatenate([rows[row] for rows, _ in stream.chunks()]))
