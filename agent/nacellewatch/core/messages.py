"""Topics and payloads: everything a subscriber sees is shaped here."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.findings import Finding

MAX_ALARM_BYTES = 400
LIMIT_SUFFIXES = (("limit",), ("warning", "alarm"))
"""For an indicator with one limit, and with two."""
_MIN_TEXT_CHARACTERS = 80
_NOT_FOR_TOPICS = re.compile("[/+#%\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = False
    expendable: bool = False
    """A trend value: dropped before any alarm when the outbox is full."""

    def json_line(self) -> str:
        return json.dumps({"topic": self.topic, "payload": json.loads(self.payload or b"null")})


def topic(turbine: str, *levels: str) -> str:
    """`nacellewatch/<turbine>/<levels...>`. What MQTT would read as a separator or wildcard is percent-encoded."""
    return "/".join(["nacellewatch", *(_NOT_FOR_TOPICS.sub(_percent, level) for level in (turbine, *levels))])


def split(topic: str) -> tuple[str, list[str]]:
    """The turbine, and the levels after it."""
    _, turbine, *levels = map(unquote, topic.split("/"))
    return turbine, levels


def _percent(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogatepass"))


def encode(payload: Mapping[str, Any]) -> bytes:
    """Compact JSON. Floats keep four significant digits, and NaN becomes null."""
    return json.dumps(_rounded(payload), separators=(",", ":"), ensure_ascii=False).encode(errors="replace")


def _rounded(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return float(f"{value:.4g}") if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return value


def alarm_topic(turbine: str, monitor: str, key: str | None) -> str:
    return topic(turbine, "alarm", monitor, *(() if key is None else (key,)))


def alarm_message(turbine: str, seq: int, finding: Finding) -> Message:
    head = {"seq": seq, "time": iso_time(finding.time_s), "level": finding.level, "fault": finding.fault}
    text, figures = finding.text[:MAX_ALARM_BYTES], dict(finding.figures)
    while len(payload := encode({**head, "text": text, **figures})) > MAX_ALARM_BYTES and len(text) > 1:
        if figures and len(text) <= _MIN_TEXT_CHARACTERS:
            figures.popitem()
        else:
            text = text[:-2] + "…"
    return Message(alarm_topic(turbine, finding.monitor, finding.key), payload, retain=True)


def limit_values(limits: Mapping[str, tuple[float, ...]]) -> dict[str, float]:
    """The limits under their keys in a trend message: `<name>.warning` and `<name>.alarm`, or `<name>.limit`."""
    return {
        f"{name}.{suffix}": value
        for name, values in limits.items()
        for suffix, value in zip(LIMIT_SUFFIXES[len(values) > 1], values, strict=False)
    }


def indicator_message(turbine: str, monitor: str, time_s: float, values: Mapping[str, float]) -> Message:
    return Message(topic(turbine, "indicators", monitor), encode({"time": iso_time(time_s), **values}), expendable=True)
