"""The office's broker settings, and helpers to read a fleet's messages."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nacellewatch.config.base import Name, Table, validate
from nacellewatch.config.loading import read_toml
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, split, topic
from nacellewatch.mqtt.connection import Connection, Event

MAX_JSON_BYTES = 256 << 10
NOBODY_FOUND = (
    "no turbine has a status on this broker. If it gives wildcards no retained messages, as AWS IoT does, name the "
    "turbines, or list them as turbines = [...] in the --config file"
)
_QUIET_S = 0.4
_SETTLE_S = 60.0
# AWS IoT allows a connection 50 subscriptions.
_MAX_STANDING_FILTERS = 32
_FETCHED_AT_ONCE = 16


class _Roster(Table):
    turbines: list[Name]


def broker_config(url: str | None, path: Path | None) -> MqttConfig:
    """The `[mqtt]` table of any TOML file, with `url` in place of its own."""
    table = read_toml(path).get("mqtt", {}) if path else {}
    if not url and not table:
        raise InputError("name the broker: --broker mqtt://HOST, or --config with a file that has an [mqtt] table")
    if url and isinstance(table, dict):
        table = table | {"url": url}
    return validate(MqttConfig, table, f"{path}: mqtt" if path else "--broker", path.parent if path else Path())


def listed_turbines(path: Path | None) -> list[str]:
    """The `turbines` of an office's TOML file, for a broker on which they cannot be found by a wildcard."""
    names = read_toml(path).get("turbines", []) if path else []
    return validate(_Roster, {"turbines": names}, str(path)).turbines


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


def subscribe_fleet(connection: Connection, turbines: Sequence[str], tails: Sequence[str]) -> Iterator[Message]:
    """Subscribe to these topics of each turbine, or of all, and yield messages until the retained ones are in.

    Many turbines are subscribed to by a wildcard, so others' messages may follow later. If that brings nothing
    retained, as on AWS IoT, each is asked for by name.
    """
    exact, named = [f"{topic(name)}/{tail}" for name in turbines for tail in tails], set(turbines)
    if 0 < len(exact) <= _MAX_STANDING_FILTERS:
        yield from retained(connection, exact)
        return
    found = False
    for message in retained(connection, (f"nacellewatch/+/{tail}" for tail in tails)):
        found |= message.retain
        if not named or split(message.topic)[0] in named:
            yield message
    if not found:
        yield from fetch(connection, [where for where in exact if not where.endswith("#")])


def fetch(connection: Connection, topics: Sequence[str]) -> Iterator[Message]:
    """Yield what is retained on these exact topics, and whatever else comes meanwhile. No subscription remains."""
    for first in range(0, len(topics), _FETCHED_AT_ONCE):
        missing = set(batch := topics[first : first + _FETCHED_AT_ONCE])
        for message in retained(connection, batch):
            yield message
            missing.discard(message.topic)
            if not missing:
                break
        for where in batch:
            connection.unsubscribe(where)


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
