"""Every indicator of every finding as CSV, a value a row."""

import csv
import io
import math
import re
from collections.abc import Iterable
from pathlib import Path

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.core.outputs import blamed_on, check_writable

HEADER = "turbine,monitor,time,indicator,value\r\n".encode("utf-8-sig")
"""Without the byte-order mark, Excel reads names in the wrong code page."""

# Where a spreadsheet expects semicolons or tabs, a cell begins after each of those too.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def check_target(path: Path) -> None:
    """`--indicators a.csv b.csv` is an easy slip, and must not cost the log a.csv."""
    check_writable(path)
    with blamed_on(path):
        if path.exists():
            with path.open("rb") as file:
                if file.read(len(HEADER)) not in (HEADER, b""):
                    raise InputError(f"--indicators {path}: that file exists and is no earlier export; name a new one")


def csv_rows(turbine: str, findings: Iterable[Finding]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    for finding in findings:
        head = (as_text(turbine), as_text(finding.monitor), _time(finding.time_s))
        for name, value in finding.indicators.items():
            writer.writerow((*head, as_text(name), f"{value:.7g}" if math.isfinite(value) else ""))
    return text.getvalue().encode(errors="replace")


def as_text(name: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    return _FORMULA.sub(r"\1'", name)


def _time(time_s: float) -> str:
    seconds, milliseconds = divmod(round(time_s * 1000), 1000)
    return f"{iso_time(seconds)[:-1]}.{milliseconds:03}Z"
