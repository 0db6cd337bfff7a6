"""What a recording says of its bearing: the shaft's speed and the fault orders."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from nacellewatch.config.monitor import ELEMENT_OF
from nacellewatch.core.errors import listed
from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.names import squeeze

_RPM = re.compile(r"(?!.*(?:max|min|rated|nominal|limit)).*rpm|rpm(?:mean|avg)")
_SHAFT_HZ = re.compile(
    r"(?:shaft|rotation(?:al)?)(?:rate|speed|freq|frequency)?hz|speedhz|shaft(?:rate|freq(?:uency)?)"
)
_RPM_UNITS = ("rpm", "1min", "min1", "umin", "revmin", "rmin")
_FASTEST_SHAFT_HZ = 500
# Bearings of 4 to about 80 rolling elements. A planet's cage turns faster than its carrier.
_USUAL_ORDERS = {"inner": (2.0, 45.0), "outer": (1.3, 40.0), "ball": (0.9, 30.0), "cage": (0.25, 1.5)}


@dataclass
class StatedSettings:
    """Each note says what was taken, or why it could not be."""

    rpm: float | None = None
    speed_channel: str | None = None
    speed_note: str = ""
    orders: dict[str, float] = field(default_factory=dict)
    orders_note: str = ""


def stated_settings(recording: Recording, stream: Stream | None, channel: str = "") -> StatedSettings:
    """The speed and orders beside a waveform: those in its own struct, else those on which the whole file agrees."""
    stated = StatedSettings()
    numbers = {key: value for key, value in recording.constants.items() if 0 < value < math.inf}
    speeds = {key: rpm for key, value in numbers.items() if (rpm := _as_rpm(_leaf(key), value, stream))}
    speeds = _nearest(speeds, channel)
    if len(set(speeds.values())) == 1:
        key, stated.rpm = next(iter(speeds.items()))
        in_hz = "" if stated.rpm == numbers[key] else f" = {numbers[key]:g} Hz"
        stated.speed_note = f"{stated.rpm:g} rpm ({key}{in_hz})"
    elif speeds:
        stated.speed_note = f"the file has several: {_listed({key: numbers[key] for key in speeds})}"
    elif unclear := {key: value for key, value in numbers.items() if _leaf(key).endswith("speed")}:
        stated.speed_note = f"the file has {_listed(unclear)}, with no unit"
    channels = [
        name
        for own in recording.streams
        for name, unit in zip(own.names, own.units, strict=True)
        if name != channel and is_speed(name, unit)
    ]
    if len(channels) == 1:  # What was measured goes before what was set.
        stated.rpm, stated.speed_channel = None, channels[0]
        stated.speed_note = f"the speed in rpm from its channel {channels[0]!r}"
    elif channels and stated.rpm is None:
        stated.speed_note = f"the file has several: {listed(channels, 10)}"
    rpm = next(iter(speeds.values())) if len(set(speeds.values())) == 1 else None
    named = _nearest({key: value for key, value in numbers.items() if _leaf(key) in ELEMENT_OF}, channel)
    if named:
        stated.orders, stated.orders_note = _orders(named, rpm)
    return stated


def is_speed(name: str, unit: str | None) -> bool:
    """Whether a channel says that it is a speed in rpm. `acc_1800rpm` does not."""
    if unit:
        return squeeze(unit) in _RPM_UNITS
    return bool(_RPM.fullmatch(_leaf(name))) and not re.search(r"\d\drpm", _leaf(name))


def _as_rpm(word: str, value: float, stream: Stream | None) -> float | None:
    if _RPM.fullmatch(word):
        return value
    # Beside a sample rate of another name, a small `rate` is the shaft's.
    bare = word == "rate" and stream is not None and (stream.rate_hz or 0) > value and value < _FASTEST_SHAFT_HZ
    return 60 * value if bare or _SHAFT_HZ.fullmatch(word) else None


def _orders(named: Mapping[str, float], rpm: float | None) -> tuple[dict[str, float], str]:
    """BPFO and the others are stated as often in Hz as per turn. Usually only one of the two fits any bearing."""
    values = {ELEMENT_OF[_leaf(key)]: value for key, value in named.items()}
    if any(values[ELEMENT_OF[_leaf(key)]] != value for key, value in named.items()):
        return {}, f"the file has several: {_listed(named)}"
    from_hz = {element: value * 60 / rpm for element, value in values.items()} if rpm else {}
    per_turn, in_hz = _is_usual(values), _is_usual(from_hz)
    our_names = all(_leaf(key) in _USUAL_ORDERS for key in named)
    if per_turn and (our_names or not in_hz or from_hz == values):
        return values, f"the orders {_listed(values)}"
    if in_hz and not per_turn:
        return from_hz, f"the orders {_listed(from_hz)} ({', '.join(named)} in Hz, over the file's speed)"
    return {}, f"the file has {_listed(named)}, which may be Hz or orders"


def _is_usual(orders: Mapping[str, float]) -> bool:
    return bool(orders) and all(
        _USUAL_ORDERS[key][0] <= value <= _USUAL_ORDERS[key][1] for key, value in orders.items()
    )


def _nearest(numbers: Mapping[str, float], channel: str) -> dict[str, float]:
    """Those in the channel's struct or the nearest around it; else all."""
    while channel:
        channel = channel.rpartition(".")[0]
        if own := {key: value for key, value in numbers.items() if key.rpartition(".")[0] == channel}:
            return own
    return dict(numbers)


def _leaf(key: str) -> str:
    return squeeze(key.rpartition(".")[2])


def _listed(numbers: Mapping[str, float]) -> str:
    return listed((f"{key}={value:.5g}" for key, value in numbers.items()), 10)
