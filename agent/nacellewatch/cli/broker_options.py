"""How the office's commands are told where the broker is."""

from pathlib import Path
from typing import Annotated

import typer

BrokerOption = Annotated[str | None, typer.Option(metavar="URL", help="mqtt://, mqtts://, ws:// or wss://HOST[:PORT].")]
ClientIdOption = Annotated[
    str,
    typer.Option(metavar="ID", help="For a broker that wants this very id. Default: a random one.", show_default=False),
]
BrokerConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="A TOML file with an [mqtt] table: URL, login, certificates."),
]
