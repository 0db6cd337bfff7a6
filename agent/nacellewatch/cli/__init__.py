"""The command line. Each module here is one command, a function of the same name that parses, calls and prints.

They import NumPy and the rest inside that function, so that `--help` is quick.
"""

import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from nacellewatch import __version__
from nacellewatch.core.errors import InputError, without_controls

_COMMANDS = (
    *("demo", "diagnose", "inspect", "replay", "calibrate", "simulate"),
    *("init", "check", "run", "status", "keygen", "push", "watch", "console"),
)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Watch a wind turbine's bearings and sensors, and say over MQTT when something changes."""


def main() -> None:
    # Before NumPy loads: a gateway has other work, and these arrays are too small to gain from more threads.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A unit such as m/s² must not end the run in an ASCII locale.
        sys.stdout.reconfigure(errors="replace")
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for name in _COMMANDS:
        app.command(name)(getattr(import_module(f"{__name__}.{name}"), name))
    try:
        app(prog_name="nacellewatch")
    except InputError as error:
        print(f"error: {without_controls(str(error))}", file=sys.stderr)
        sys.exit(2)
