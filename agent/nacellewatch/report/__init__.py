"""The HTML report. Importing this package needs no extra; its modules do, so call `prepare` first."""

from pathlib import Path

from nacellewatch.core.errors import InputError, require
from nacellewatch.core.outputs import check_writable


def prepare(path: Path) -> None:
    """Before the work, so that an hour's replay does not end in a missing library or folder."""
    if path.suffix.lower() not in (".html", ".htm"):  # `--report a.csv b.csv` must not cost the log a.csv.
        raise InputError(f"--report {path}: the name should end in .html")
    check_writable(path)
    for module in ("jinja2", "matplotlib"):
        require(module, "report")
