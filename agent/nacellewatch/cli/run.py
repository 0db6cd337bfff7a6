from typing import Annotated

import typer

from nacellewatch.cli.options import ConfigOption


def run(
    config: ConfigOption, quiet: Annotated[bool, typer.Option("--quiet", help="Log only problems.")] = False
) -> None:
    """Run the agent until SIGTERM or Ctrl-C."""
    import logging
    import signal
    import threading

    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    logging.basicConfig(level=logging.WARNING if quiet else logging.INFO, format="%(levelname)s %(message)s")

    from nacellewatch.gateway.agent import Agent

    Agent(config).run(stopping)
