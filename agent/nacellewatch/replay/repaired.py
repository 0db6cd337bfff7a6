"""A sensor array's readings as CSV, with predictions in the place of failed ones, and each such value marked."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from nacellewatch.bundle.manifest import folder_name
from nacellewatch.core.errors import InputError
from nacellewatch.core.outputs import blamed_on, check_writable, output_file
from nacellewatch.monitors.base import Monitor, Reconstruction
from nacellewatch.replay.indicators import as_text

_MARK = ".substituted"
_HEAD_BYTES = 1 << 16


@contextmanager
def repaired_tables(path: Path, monitors: Mapping[str, Monitor]) -> Iterator[None]:
    """Write what the monitors reconstruct meanwhile. With several, each file is named after its monitor too."""
    arrays = {name: monitor for name, monitor in monitors.items() if monitor.reconstructed}
    if not arrays:
        raise InputError("--repaired needs a monitor that predicts its sensors' readings, such as a sensor_array")
    with ExitStack() as stack:
        for name, monitor in arrays.items():
            own = path if len(arrays) == 1 else path.parent / f"{path.stem}.{folder_name(name)}{path.suffix}"
            _check_target(own)
            file = stack.enter_context(output_file(own))
            header, sensors = io.StringIO(), [as_text(sensor) for sensor in monitor.reconstructed]
            csv.writer(header).writerow(["time", *sensors, *(sensor + _MARK for sensor in sensors)])
            with blamed_on(own):
                file.write(header.getvalue().encode("utf-8-sig", "replace"))
            monitor.on_reconstruction = partial(_write, own, file, monitor.on_reconstruction)
        yield


def _check_target(path: Path) -> None:
    """`--repaired a.csv b.csv` is an easy slip, and must not cost the log a.csv."""
    check_writable(path)
    with blamed_on(path):
        if path.exists():
            with path.open("rb") as file:
                if (header := file.readline(_HEAD_BYTES)) and _MARK.encode() not in header:
                    raise InputError(f"--repaired {path}: that file exists and is no earlier export; name a new one")


def _write(path: Path, file: BinaryIO, before: Callable[[Reconstruction], None] | None, rows: Reconstruction) -> None:
    if before is not None:
        before(rows)
    times = np.datetime_as_string(np.round(rows.times_s * 1e6).astype("datetime64[us]"), timezone="UTC")
    # As float32, a reading prints with the digits that it came with.
    values = np.where(np.isfinite(rows.values), rows.values.astype(np.float32).astype(str), "")
    table = np.column_stack([times, values, np.where(rows.substituted, "1", "0")])
    with blamed_on(path):
        file.write("".join(",".join(row) + "\r\n" for row in table.tolist()).encode())
