"""Follows a fleet's messages, through outages of the broker too."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from rich.console import Console
from rich.live import Live

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, topic
from nacellewatch.mqtt.connection import Credentials, connect
from nacellewatch.office.broker import json_object, next_event, retained
from nacellewatch.office.fleet import Fleet

_REDRAW_S = 1.0
_AGEING_S = 60.0  # The alarms' ages are shown to the minute.
_RETRY_S = 2.0


def follow(
    mqtt: MqttConfig, turbines: Sequence[str], once: bool, warn: Callable[[str], None]
) -> Iterator[Message | None]:
    """Status and alarm messages, and None for each quiet moment. With `once`, only until the retained ones are in."""
    roots = [topic(name) for name in turbines] or ["nacellewatch/+"]
    filters = [f"{root}/{tail}" for root in roots for tail in ("status", "alarm/#")]
    credentials, reached, lost = Credentials(mqtt), False, False
    while True:
        try:
            with closing(connect(mqtt, credentials)) as connection:
                if lost:
                    warn("connected again")
                reached, lost = True, False
                yield from retained(connection, filters)
                while not once:
                    event = next_event(connection, _REDRAW_S / 4)
                    yield event.message if event else None
                return
        except OSError as error:
            if once or not reached:
                raise InputError(str(error)) from None
            if not lost:
                warn(f"{error}; what is shown may be out of date")
            lost = True
        yield None
        time.sleep(_RETRY_S)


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
