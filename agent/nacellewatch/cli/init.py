import shlex
from pathlib import Path
from typing import Annotated

import typer

from nacellewatch.core.errors import InputError

_DEFAULT = Path("config.toml")


def init(
    file: Annotated[Path | None, typer.Argument(help=f"Default: {_DEFAULT}. With -, standard output.")] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The same as FILE.")] = None,
    turbine: Annotated[str, typer.Option(metavar="NAME")] = "T01",
    driver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="serial (default), nidaqmx, mcc172, iio, hyperion, modbus; may be repeated."),
    ] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST or mqtts://HOST.")] = None,
) -> None:
    """Write a commented config to start from."""
    from nacellewatch.gateway.commissioning.template import first_config

    if file and config:
        raise InputError("name the file once: as an argument, or with --config")
    path, text = file or config or _DEFAULT, first_config(turbine, driver or ["serial"], broker)
    if str(path) == "-":
        print(text, end="")
        return
    try:
        if path.is_dir():
            path /= _DEFAULT
        elif not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and a config is never overwritten; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. Put in this turbine's devices and bearings, then:")
    print(f"  nacellewatch check --config {shlex.quote(str(path))} --probe")
