"""Follows a fleet's messages, through outages of the broker too."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from rich.console import Console
from rich.live import Live

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.display import printable
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, split, topic
from nacellewatch.mqtt.connection import Connection, Credentials, connect
from nacellewatch.mqtt.reasons import NO_RETAIN
from nacellewatch.office.broker import NOBODY_FOUND, fetch, json_object, next_event, subscribe_fleet
from nacellewatch.office.fleet import Fleet

_ALARM_TAIL = re.compile(r"[^+#]{1,700}")
_MAX_NAMED = 1000
_REDRAW_S = 1.0
_AGEING_S = 60.0  # The alarms' ages are shown to the minute.
_RETRY_S = 2.0


def follow(
    mqtt: MqttConfig, turbines: Sequence[str], once: bool, warn: Callable[[str], None], client_id: str = ""
) -> Iterator[Message | None]:
    """Status and alarm messages, and None for each quiet moment. With `once`, only until the retained ones are in."""
    named = set(turbines)
    credentials, reached, lost = Credentials(mqtt), False, False
    while True:
        try:
            with closing(connect(mqtt, credentials, client_id, keep_session=False)) as connection:
                if lost:
                    warn("connected again")
                reached, lost = True, False
                yield from _standing(connection, turbines, warn)
                while not once:
                    event = next_event(connection, _REDRAW_S / 4)
                    message = event.message if event else None
                    yield message if message and (not named or split(message.topic)[0] in named) else None
                return
        except OSError as error:
            if once or not reached:
                raise InputError(str(error)) from None
            if not lost:
                warn(f"{error}; what is shown may be out of date")
            lost = True
        yield None
        time.sleep(_RETRY_S)


def _standing(connection: Connection, turbines: Sequence[str], warn: Callable[[str], None]) -> Iterator[Message]:
    """The retained messages. An alarm that a status names and the wildcard has not brought is asked for by name."""
    seen, named, unlisted = set(), list[str](), []
    for message in subscribe_fleet(connection, turbines, ("status", "alarm/#")):
        seen.add(message.topic)
        turbine, levels = split(message.topic)
        if levels == ["status"] and isinstance(alarms := (json_object(message) or {}).get("alarms"), list):
            tails = (tail for tail in alarms[:_MAX_NAMED] if isinstance(tail, str) and _ALARM_TAIL.fullmatch(tail))
            named += (f"{topic(turbine, 'alarm')}/{tail}" for tail in tails if tail.isprintable())
        elif levels == ["status"]:
            unlisted.append(turbine)
        yield message
    withheld = False
    for message in fetch(connection, [where for where in named if where not in seen]):
        withheld |= message.retain
        yield message
    if not connection.limits.retain:
        warn(NO_RETAIN)
    elif not (seen or turbines):
        warn(NOBODY_FOUND)
    elif withheld and unlisted:
        names = printable(", ".join(unlisted))
        warn(f"this broker gives wildcards no retained messages, so standing alarms of {names} may be missing")


def show_json(messages: Iterator[Message | None]) -> None:
    for message in messages:
        if message and json_object(message) is not None:
            print(message.json_line(), flush=True)


def show_once(messages: Iterator[Message | None], console: Console) -> None:
    fleet = Fleet()
    for message in filter(None, messages):
        fleet.update(message)
    console.print(fleet.table(), soft_wrap=False)


def show_changes(messages: Iterator[Message | None], console: Console) -> None:
    fleet = Fleet()
    for message in filter(None, messages):
        if line := fleet.update(message):
            print(line.plain, file=console.file, flush=True)


def show_live(messages: Iterator[Message | None], console: Console) -> None:
    fleet, drawn_s, drawn_size = Fleet(), 0.0, None
    with Live(console=console, auto_refresh=False) as live:
        for message in messages:
            if message:
                fleet.update(message)
                drawn_size = None
            size, waited_s = console.size, time.monotonic() - drawn_s
            if waited_s >= (_REDRAW_S if drawn_size != size else _AGEING_S):
                live.update(fleet.table(max(size.height - 3, 1)), refresh=True)
                drawn_s, drawn_size = time.monotonic(), size
