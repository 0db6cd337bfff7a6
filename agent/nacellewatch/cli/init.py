import shlex
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from nacellewatch.cli.options import named_numbers, reads_channels, warn
from nacellewatch.core.errors import InputError, without_controls
from nacellewatch.recordings.options import ReadOptions

_DEFAULT = Path("config.toml")


@reads_channels
def init(
    reading: ReadOptions,
    file: Annotated[Path | None, typer.Argument(help=f"Default: {_DEFAULT}. With -, standard output.")] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The same as FILE.")] = None,
    turbine: Annotated[str | None, typer.Option(metavar="NAME", help="Default: T01, or the first in the logs.")] = None,
    logs: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="PATH", help="Make monitors for the signals in these logs; may be repeated."),
    ] = None,
    rpm: Annotated[float | None, typer.Option("--rpm", metavar="RPM", help="With --from: the bearings' speed.")] = None,
    orders: Annotated[
        str | None, typer.Option(metavar="LIST", help="With --from: the bearings' orders, as BPFI=5.415,BPFO=3.585.")
    ] = None,
    driver: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="serial (default), nidaqmx, mcc172, iio, hyperion, modbus, opcua; may be repeated."
        ),
    ] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST or mqtts://HOST.")] = None,
) -> None:
    """Write a commented config to start from."""
    from nacellewatch.gateway.commissioning.template import first_config

    if file and config:
        raise InputError("name the file once: as an argument, or with --config")
    if logs and driver:
        raise InputError("give either --from or --driver: a config for logs needs no source")
    if not logs and (rpm is not None or orders is not None or reading != ReadOptions()):
        raise InputError("--rpm, --orders and the options for reading files need --from PATH")
    path = file or config or _DEFAULT
    with suppress(OSError):  # Writing will name the cause.
        path = path / _DEFAULT if str(path) != "-" and path.is_dir() else path
    if logs:
        text, steps = _from_logs(path, logs, replace(reading, turbine=turbine), broker, rpm, orders)
    else:
        text = first_config("T01" if turbine is None else turbine, driver or ["serial"], broker)
        steps = "Put in this turbine's devices and bearings, then:\n"
        steps += f"  nacellewatch check --config {shlex.quote(str(path))} --probe"
    if str(path) == "-":
        print(text, end="")
        return
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and a config is never overwritten; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(without_controls(f"Wrote {path}. {steps}"))


def _from_logs(
    path: Path, logs: list[Path], reading: ReadOptions, broker: str | None, rpm: float | None, orders: str | None
) -> tuple[str, str]:
    """The config, and what to do next."""
    from nacellewatch.config.base import validate
    from nacellewatch.config.monitor import Orders
    from nacellewatch.gateway.commissioning.from_logs import config_from_logs
    from nacellewatch.recordings.survey import survey_logs

    if rpm is not None and not rpm > 0:
        raise InputError(f"--rpm {rpm:g}: should be above 0")
    given = named_numbers("--orders", orders)
    given = given and validate(Orders, given, "--orders").model_dump(exclude_none=True)
    made = config_from_logs(survey_logs(logs, reading, warn), reading, broker, rpm, given)
    lines = [f"Monitors: {', '.join(made.ready)}" if made.ready else "No monitor is switched on yet."]
    lines += [f"  {name} waits for {'; '.join(missing)}" for name, missing in made.waiting.items()]
    lines += ["  No name or unit says what a signal is. The config lists them."] * (not made.ready and not made.waiting)
    files = shlex.join(["--config", *map(str, (path, *logs))])
    lines += ["Check it, then:", f"  nacellewatch calibrate {files} --until END_OF_HEALTHY_TIME"]
    return made.text, "\n".join([*lines, f"  nacellewatch replay {files} --report report.html"])
