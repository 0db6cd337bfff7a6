"""Options that several commands share."""

import sys
from collections.abc import Callable
from functools import partial, wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from nacellewatch.core.errors import InputError, without_controls
from nacellewatch.recordings.options import ReadOptions

ConfigOption = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The turbine's TOML config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead of in local processes.")
]
SceneOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this part of the simulated turbine; may be repeated.")
]


def _reader_option(field: str, kind: Any, flag: str, metavar: str, text: str) -> Parameter:
    annotation = Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text)]
    return Parameter(field, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_FOR_A_CONFIG = (
    _reader_option("source", str, "--source", "NAME", "The source that lends names and rate to files that have none."),
    _reader_option("aliases", list[str], "--map", "SIGNAL=CHANNEL", "A signal's name in the files; may be repeated."),
)
_FOR_ANY_FILE = (
    _reader_option("rate_hz", float, "--rate", "HZ", "The sample rate, for a file that does not state it."),
    _reader_option("time_column", str, "--time-column", "NAME", "The column that holds the time, or none."),
    _reader_option("time_unit", str, "--time-unit", "UNIT", "Of a time column of numbers: ns, us, ms, s, min, h, d."),
    _reader_option("time_zone", str, "--time-zone", "ZONE", "Of times without one, if not UTC: Europe/Lisbon."),
    _reader_option("date_order", str, "--date-order", "ORDER", "Of dates like 01/02/2024: dmy, mdy or ymd."),
    _reader_option("decimal", str, "--decimal", "MARK", "point or comma."),
    _reader_option("delimiter", str, "--delimiter", "NAME", "comma, semicolon, tab, bar or space."),
    _reader_option("encoding", str, "--encoding", "NAME", "Of text that is neither Unicode nor Windows-1252."),
    _reader_option("rows", str, "--rows", "COLUMN=VALUE", "Only these rows of a table, as in Turbine_ID=T07."),
    _reader_option("sheet", str, "--sheet", "NAME", "Only this sheet of a workbook."),
)


def reads_files(command: Callable[..., None], finds_signals: bool = True) -> Callable[..., None]:
    """Gives a command the readers' options, and hands them to it as its parameter `reading`.

    One that `finds_signals` of a config in the files gets the options for that too.
    """
    own = signature(command).parameters
    added = (*_FOR_A_CONFIG, *_FOR_ANY_FILE) if finds_signals and "config" in own else _FOR_ANY_FILE

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        given = {parameter.name: arguments.pop(parameter.name) for parameter in added}
        given["aliases"] = tuple(given.get("aliases") or ())
        command(**arguments, reading=ReadOptions(**given))

    parameters = [*(parameter for name, parameter in own.items() if name != "reading"), *added]
    with_options.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


reads_channels = partial(reads_files, finds_signals=False)


def named_numbers(option: str, text: str | None) -> dict[str, float] | None:
    """The value of an option such as `--orders inner=5.415,outer=3.585`."""
    if text is None:
        return None
    pairs = {}
    for pair in text.split(","):
        key, _, value = pair.partition("=")
        try:
            pairs[key.strip().lower()] = float(value)
        except ValueError:
            raise InputError(f"{option}: {pair!r} should be NAME=NUMBER, with a decimal point") from None
    return pairs


def warn(text: str) -> None:
    print(f"warning: {without_controls(text)}", file=sys.stderr, flush=True)
