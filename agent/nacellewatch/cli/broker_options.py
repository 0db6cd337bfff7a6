"""How the office's commands are told where the broker is."""

from pathlib import Path
from typing import Annotated

import typer

BrokerOption = Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST[:PORT] or mqtts://HOST[:PORT].")]
BrokerConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="A TOML file with an [mqtt] table: URL, login, certificates."),
]
