"""FEMTO-ST's PRONOSTIA rig: no header; hour, minute, second and a part of the second, then the channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nacellewatch.recordings.tables.cells import parse_number, split
from nacellewatch.recordings.tables.layout import Layout

_ROWS_COMPARED = 200
_FEWEST_ROWS = 8
_LONGEST_STEP_S = 0.11
"""Its temperature comes ten times a second."""


def with_clock(layout: Layout, lines: Sequence[str]) -> Layout | None:
    """The layout with its first four columns named, if they have no names and are a clock that runs."""
    clock = layout.columns[:4]
    if len(layout.columns) < 5 or any(column.name or column.kind != "number" for column in clock):
        return None
    rows = [split(line, layout.delimiter) for line in lines[layout.skip : layout.skip + _ROWS_COMPARED]]
    values = np.array([[parse_number(row[c.index], c.decimal) for c in clock] for row in rows if len(row) > 4], float)
    values = values[np.isfinite(values).all(axis=-1)] if len(values) else values
    if len(values) < _FEWEST_ROWS or not np.all((values >= 0) & (values < (24, 60, 60, 1.00001e6))):
        return None
    name, unit_s = ("tenth", 0.1) if values[:, 3].max() < 10 else ("microsecond", 1e-6)
    steps_s = np.diff(values @ (3600, 60, 1, unit_s))
    # Three constants and a count of the rows are no clock.
    runs = np.mean((steps_s > 1.5e-6) & (steps_s < _LONGEST_STEP_S)) > 0.9 and values[:, :3].any()
    if not runs or np.any(values % 1):
        return None
    named = (replace(column, name=own) for column, own in zip(clock, ("hour", "minute", "second", name), strict=True))
    return replace(layout, columns=(*named, *layout.columns[4:]))
