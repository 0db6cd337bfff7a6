from contextlib import suppress
from typing import Annotated

import typer

from nacellewatch.cli.broker_options import BrokerConfigOption, BrokerOption, ClientIdOption
from nacellewatch.cli.options import JsonOption


def watch(
    turbines: Annotated[list[str] | None, typer.Argument(help="Default: all.")] = None,
    broker: BrokerOption = None,
    config: BrokerConfigOption = None,
    client_id: ClientIdOption = "",
    once: Annotated[bool, typer.Option("--once", help="Show how things stand, and exit.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show a fleet's status and alarms as a live table; in a pipe, as one line a change."""
    import signal

    from nacellewatch.core.display import plain_console
    from nacellewatch.office import watching
    from nacellewatch.office.broker import broker_config, listed_turbines

    console = plain_console()
    console.soft_wrap = False
    if not console.is_terminal:
        console.width = 200
    mqtt, warn = broker_config(broker, config), plain_console(stderr=True).print
    messages = watching.follow(mqtt, turbines or listed_turbines(config), once, warn, client_id)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        if as_json:
            watching.show_json(messages)
        elif once:
            watching.show_once(messages, console)
        elif console.is_terminal:
            watching.show_live(messages, console)
        else:
            watching.show_changes(messages, console)
