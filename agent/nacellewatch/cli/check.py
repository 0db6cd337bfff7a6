from typing import Annotated

import typer

from nacellewatch.cli.options import ConfigOption, JsonOption
from nacellewatch.core.errors import InputError

_STYLES = {"ok": "green", "warning": "bold yellow", "error": "bold red"}


def check(
    config: ConfigOption,
    probe: Annotated[bool, typer.Option("--probe", help="Also read each source and try the broker.")] = False,
    seconds: Annotated[float, typer.Option(help="How long --probe listens.")] = 3.0,
    as_json: JsonOption = False,
) -> None:
    """Validate a config and the files that it names. Exits with 2 if anything is an error."""
    import json
    from dataclasses import asdict

    from rich.text import Text

    from nacellewatch.config.loading import parse_config, read_toml
    from nacellewatch.core.display import plain_console, printable
    from nacellewatch.gateway.commissioning import probe as probing
    from nacellewatch.gateway.commissioning.review import review, review_pushes

    if not 0.1 <= seconds <= 3600:
        raise InputError(f"--seconds {seconds:g}: should be from 0.1 to 3600")
    data = read_toml(config)
    loaded = parse_config(data, config)
    remarks = [*review(loaded, must_run=probe), *review_pushes(loaded, data)]
    if probe:
        plain_console(stderr=True).print(f"Listening for {seconds:g} s...")
        remarks += probing.probe(loaded, seconds)

    errors = [f"{remark.about}: {printable(remark.text)}" for remark in remarks if remark.level == "error"]
    if as_json:
        print(json.dumps({"ok": not errors, "checks": list(map(asdict, remarks))}))
    else:
        console = plain_console()
        for remark in remarks:
            level = (f"{remark.level:<9}", _STYLES[remark.level])
            console.print(Text.assemble(level, (remark.about, "bold"), f": {printable(remark.text)}"))
        if not errors:
            console.print(f"{printable(config)} is {'ready to run' if probe else 'valid'}.")
    if errors:
        raise InputError("\n  ".join([f"{config} is not ready:", *errors]))
