from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nacellewatch.cli.options import JsonOption, reads_channels, warn
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from nacellewatch.recordings.summary import Summary


@reads_channels
def inspect(
    file: Annotated[Path, typer.Argument(help="A recording, or a folder of them.")],
    reading: ReadOptions,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="Read as this turbine's config says.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a recording is read: its channels, units, rate, times and ranges."""
    import json
    from dataclasses import asdict

    from nacellewatch.config import load_config
    from nacellewatch.core.display import printable
    from nacellewatch.recordings.catalog import list_files
    from nacellewatch.recordings.summary import summarise

    reading = reading.with_config(load_config(config)) if config else reading
    is_folder, shown = file.is_dir(), 0
    for path in list_files([file]) if is_folder else [file]:
        try:
            summary = summarise(path, reading)
        except InputError as error:
            if not is_folder:
                raise
            warn(f"skipped {error}")
            continue
        for note in summary.notes:
            warn(f"{path}: {note}")
        if as_json:
            print(json.dumps({"file": str(path), **asdict(summary)} if is_folder else asdict(summary)))
        else:
            print("\n" * bool(shown) + f"File: {printable(path)}\n" * is_folder + _describe(summary))
        shown += 1
    if not shown:
        raise InputError(f"{file}: none of its files could be read")


def _describe(summary: "Summary") -> str:
    def cell(value: object) -> str:
        text = "-" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)
        return "".join(c if c.isprintable() else "?" for c in text)  # A name must not steer the terminal.

    rows = [["channel", "unit", "samples", "rate, Hz", "min", "max", "missing", "gaps", "start"]]
    for c in summary.channels:
        rows.append([cell(v) for v in (c.name, c.unit, c.samples, c.rate_hz, c.min, c.max, c.missing, c.gaps, c.start)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"Format: {summary.format}"]
    lines += ["  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    if summary.constants:
        lines.append("Also: " + ", ".join(f"{cell(name)} = {cell(value)}" for name, value in summary.constants.items()))
    return "\n".join(lines)
