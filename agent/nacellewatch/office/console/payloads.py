"""From a stranger's message to values of known type and bounded size."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Any, NamedTuple

from nacellewatch.core.display import printable
from nacellewatch.core.findings import LEVELS
from nacellewatch.core.messages import LIMIT_SUFFIXES, Message, split, topic
from nacellewatch.mqtt.commands import MAX_NUMBER
from nacellewatch.office.broker import json_object

MAX_STATUS_BYTES = 128 << 10
MAX_OTHER_BYTES = 16 << 10
MAX_NAME_CHARACTERS = 200
MAX_TEXT_CHARACTERS = 500
_MAX_ENTRIES = 512
_MAX_DEPTH = 4
_LARGEST_FLOAT32 = 3.4e38
_YEAR_3000_S = 32_503_680_000


class SkippedMessageError(ValueError):
    """A message that is counted and left out. `reason` is `malformed`, `too_large`, `too_many` or `too_fast`."""

    def __init__(self, detail: str, reason: str = "malformed") -> None:
        super().__init__(detail)
        self.reason = reason


@dataclass(frozen=True)
class AlarmMessage:
    seq: int
    time_s: float
    level: str
    fault: str | None
    text: str
    figures: dict[str, Any]


class FailureWindow(NamedTuple):
    earliest_s: float
    likely_s: float
    latest_s: float | None


def address(message: Message) -> tuple[str, list[str]]:
    """The turbine, and the levels after it. Each name has one spelling, so no topic can pass for another's."""
    turbine, levels = split(message.topic)
    if not all(0 < len(name) <= MAX_NAME_CHARACTERS and name.isprintable() for name in (turbine, *levels)):
        raise SkippedMessageError("a name in its topic is empty, too long or not printable")
    if not 0 < len(levels) <= 3 or topic(turbine, *levels) != message.topic:
        raise SkippedMessageError("no gateway uses this topic")
    return turbine, levels


def content(message: Message, max_bytes: int = MAX_OTHER_BYTES) -> dict[str, Any]:
    """The JSON object, with printable texts and finite numbers. What is too long or too deep in it is cut off."""
    if len(message.payload) > max_bytes:
        raise SkippedMessageError(f"it has more than {max_bytes:,} bytes", "too_large")
    if (payload := json_object(message)) is None:
        raise SkippedMessageError("it is not a JSON object")
    bounded: dict[str, Any] = _bounded(payload, _MAX_DEPTH)
    return bounded


def _bounded(value: Any, levels_left: int) -> Any:
    if isinstance(value, str):
        text = value[:MAX_TEXT_CHARACTERS]
        return text if text.isprintable() else printable(text)
    if isinstance(value, dict | list) and not levels_left:
        return None
    if isinstance(value, dict):
        entries = islice(value.items(), _MAX_ENTRIES)
        return {_bounded(key[:MAX_NAME_CHARACTERS], 0): _bounded(item, levels_left - 1) for key, item in entries}
    if isinstance(value, list):
        return [_bounded(item, levels_left - 1) for item in value[:_MAX_ENTRIES]]
    return value if value is None or abs(value) < _LARGEST_FLOAT32 else None


def number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def seconds(value: object) -> float | None:
    """An ISO 8601 time or date as Unix seconds; UTC if it names no zone. None for anything else."""
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else None
    except ValueError:
        return None
    time_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else math.nan
    return time_s if 0 <= time_s < _YEAR_3000_S else None


def table(payload: dict[str, Any], key: str) -> dict[str, Any]:
    return payload[key] if isinstance(payload.get(key), dict) else {}


def forecast(figures: dict[str, Any]) -> FailureWindow | None:
    """The earliest, likely and latest time at which an alarm expects its limit to be reached."""
    earliest, likely, latest = (seconds(table(figures, "failure").get(key)) for key in ("earliest", "likely", "latest"))
    return None if likely is None else FailureWindow(earliest or likely, likely, latest)


def status(message: Message) -> dict[str, Any]:
    payload = content(message, MAX_STATUS_BYTES)
    if payload.get("state") not in ("up", "down"):
        raise SkippedMessageError("its state is neither up nor down")
    return payload


def alarm(message: Message) -> AlarmMessage:
    figures = content(message)
    seq, time, level, fault, text = (figures.pop(key, None) for key in ("seq", "time", "level", "fault", "text"))
    if type(seq) is not int or not 0 <= seq <= MAX_NUMBER:
        raise SkippedMessageError("its seq is not a whole number")
    if (time_s := seconds(time)) is None:
        raise SkippedMessageError("its time is not an ISO 8601 time")
    if level not in LEVELS or not isinstance(fault, str | None) or not isinstance(text, str | None):
        raise SkippedMessageError("its level, fault or text is not one")
    return AlarmMessage(seq, time_s, level, fault, text or "", figures)


def indicators(message: Message) -> tuple[float, dict[str, float], dict[str, list[float]]]:
    """The time, the values, and the limits of those that have any, the lower first."""
    payload = content(message)
    if (time_s := seconds(payload.get("time"))) is None:
        raise SkippedMessageError("its time is not an ISO 8601 time")
    values = {name: value for name, item in payload.items() if name and (value := number(item)) is not None}
    limits: dict[str, list[float]] = {}
    for suffix in (suffix for suffixes in LIMIT_SUFFIXES for suffix in suffixes):
        for key in [key for key in values if key.endswith(f".{suffix}")]:
            limits.setdefault(key.removesuffix(f".{suffix}"), []).append(values.pop(key))
    return time_s, values, limits
