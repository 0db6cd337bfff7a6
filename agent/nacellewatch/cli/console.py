from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from nacellewatch.cli.broker_options import BrokerConfigOption, BrokerOption
from nacellewatch.core.errors import InputError, require


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


def console(
    broker: BrokerOption = None,
    config: BrokerConfigOption = None,
    data: Annotated[Path | None, _option("FOLDER", "Where history and notes are kept. Default: console-data.")] = None,
    port: Annotated[int, _option("N", "0 takes any free one.", min=0, max=65_535)] = 8470,
    host: Annotated[str, _option("ADDRESS", "Any but loopback needs --logins.")] = "127.0.0.1",
    key: Annotated[Path | None, _option("FILE", "The private key from keygen, for evidence and repairs.")] = None,
    unsigned: Annotated[bool, typer.Option("--unsigned", help="For turbines with allow_unsigned = true.")] = False,
    logins: Annotated[Path | None, _option("FILE", "Who may use it.")] = None,
    add_login: Annotated[str | None, _option("NAME", "Ask for a password, write it to --logins, and exit.")] = None,
    tls_cert: Annotated[Path | None, _option("FILE", "Serve HTTPS with this certificate, in PEM.")] = None,
    tls_key: Annotated[Path | None, _option("FILE", "Its key, unless that is in the same file.")] = None,
    webhook: Annotated[str | None, _option("URL", "Post new alarms here.", envvar="NACELLEWATCH_WEBHOOK")] = None,
    keep_days: Annotated[int, _option("N", "How long trends and alarms are kept.", min=1, max=36_500)] = 730,
    demo: Annotated[bool, typer.Option("--demo", help="Show a simulated farm, and keep nothing.")] = False,
) -> None:
    """Keep a fleet's history, and show it in a browser: alarms, trends, evidence and the work on them."""
    import logging
    import signal

    if add_login is not None:
        return _add_login(logins, add_login)
    for module in ("starlette", "uvicorn", "jinja2", "matplotlib", "plotly"):
        require(module, "console")

    from nacellewatch.mqtt.signing import read_private_key
    from nacellewatch.office.broker import broker_config
    from nacellewatch.office.console.logins import Logins
    from nacellewatch.office.console.server import Endpoint, serve
    from nacellewatch.office.console.service import ConsoleSettings
    from nacellewatch.office.console.webhook import Webhook

    if key and unsigned:
        raise InputError("give either --key or --unsigned")
    if tls_key and not tls_cert:
        raise InputError("--tls-key needs --tls-cert")
    if demo and (broker or config or data or key):
        raise InputError("--demo brings its own broker and data, and needs no key")
    logging.basicConfig(format="%(levelname)s %(message)s")
    logging.getLogger("nacellewatch").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if demo:
            from nacellewatch.simulation.farm import simulated_farm

            broker, data = stack.enter_context(simulated_farm())
        settings = ConsoleSettings(
            broker_config(broker, config),
            data or Path("console-data"),
            keep_days,
            read_private_key(key) if key else None,
            unsigned or demo,
            Logins(logins) if logins else None,
            Webhook(webhook) if webhook else None,
            "This farm is simulated. Nothing is kept when the console ends." if demo else None,
        )
        endpoint = Endpoint(host, port, tls_cert, tls_key)
        serve(settings, endpoint, lambda url: print(f"The console is at {url} (Ctrl-C ends it)", flush=True))
    return None


def _add_login(path: Path | None, name: str) -> None:
    import sys

    from nacellewatch.office.console.logins import add_login

    if path is None:
        raise InputError("--add-login needs --logins FILE")
    if sys.stdin.isatty():
        password = typer.prompt(f"Password for {name}", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    add_login(path, name, password)
    print(f"{name} can log in from the console's next start")
