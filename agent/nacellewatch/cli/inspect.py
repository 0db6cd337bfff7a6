from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nacellewatch.cli.options import JsonOption, reads_files, warn
from nacellewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from nacellewatch.recordings.summary import Summary


@reads_files
def inspect(
    file: Annotated[Path, typer.Argument(help="A recording.")], reading: ReadOptions, as_json: JsonOption = False
) -> None:
    """Show how a recording is read: its channels, units, rate, times and ranges."""
    import json
    from dataclasses import asdict

    from nacellewatch.recordings.summary import summarise

    summary = summarise(file, reading)
    for note in summary.notes:
        warn(f"{file}: {note}")
    print(json.dumps(asdict(summary)) if as_json else _describe(summary))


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
