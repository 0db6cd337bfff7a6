"""The office's broker settings, and helpers to read a fleet's messages."""

import json
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from nacellewatch.config.base import validate
from nacellewatch.config.loading import read_toml
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message
from nacellewatch.mqtt.connection import Connection, Event

MAX_JSON_BYTES = 256 << 10
_QUIET_S = 0.4
_SETTLE_S = 60.0


def broker_config(url: str | None, path: Path | None) -> MqttConfig:
    """The `[mqtt]` table of any TOML file, with `url` in place of its own."""
    table = read_toml(path).get("mqtt", {}) if path else {}
    if not url and not table:
        raise InputError("name the broker: --broker mqtt://HOST, or --config with a file that has an [mqtt] table")
    if url and isinstance(table, dict):
        table = table | {"url": url}
    return validate(MqttConfig, table, f"{path}: mqtt" if path else "--broker", path.parent if path else Path())


def split(topic: str) -> tuple[str, list[str]]:
    """The turbine, and the levels after it."""
    _, turbine, *levels = map(unquote, topic.split("/"))
    return turbine, levels


def json_object(message: Message) -> dict[str, Any] | None:
    """The payload as a JSON object, or None for whatever else a stranger may have put on the topic."""
    try:
        value = json.loads(message.payload) if len(message.payload) <= MAX_JSON_BYTES else None
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def next_event(connection: Connection, timeout_s: float) -> Event | None:
    """The next event, or None after the timeout.

    ConnectionError once the broker is gone, and InputError if it refuses something.
    """
    event = connection.next_event(timeout_s)
    if event and event.kind == "closed":
        raise ConnectionError(f"the connection to the broker was lost: {event.detail}")
    if event and event.kind == "subscribe_denied":
        raise InputError(f"the broker refuses a subscription: {event.detail}")
    return event


def retained(connection: Connection, filters: Iterable[str]) -> Iterator[Message]:
    """Subscribe, and yield messages until the retained ones have stopped coming: MQTT marks no end of them."""
    begun_s = time.monotonic()
    unanswered = {connection.subscribe(topic_filter) for topic_filter in filters}
    quiet_s, last_event_s = _QUIET_S, begun_s
    while (left_s := last_event_s + (_SETTLE_S if unanswered else quiet_s) - time.monotonic()) > 0:
        if (event := next_event(connection, left_s)) is None:
            break
        if event.kind == "subscribed":
            if last_event_s == begun_s:
                quiet_s += 2 * (time.monotonic() - begun_s)
            unanswered.discard(event.mid)
        if not event.message or event.message.retain:
            last_event_s = time.monotonic()
        if event.message:
            yield event.message
    if unanswered:
        raise ConnectionError("the broker does not answer a subscription")
