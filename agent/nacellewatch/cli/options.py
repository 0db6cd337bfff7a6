"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The turbine's TOML config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
SourceOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The source that lends names and rate to files that have none.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead of in local processes.")
]
SceneOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this part of the simulated turbine; may be repeated.")
]
