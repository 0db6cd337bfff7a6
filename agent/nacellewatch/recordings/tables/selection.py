"""A table's rows, narrowed to one turbine where it holds several."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nacellewatch.core.errors import InputError, choices
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Recording
from nacellewatch.recordings.tables.layout import Column, Layout
from nacellewatch.recordings.tables.rows import Batch

_TURBINE = re.compile(r"(?:wind)?(?:turbine|wtg|wec|asset|anlage|station|machine)(?:id|name|no|number)?|turbid")

RowReader = Callable[[Sequence[Column], Sequence[Column]], Iterator[Batch]]
"""Reads some columns as numbers and some as text."""


class TurbineTable:
    """Reads a table's columns, keeping only the rows of one turbine, or those that `--rows` selects."""

    def __init__(self, recording: Recording, layout: Layout, rows: RowReader) -> None:
        self.recording, self.layout, self._rows = recording, layout, rows
        self._turbine: str | None = None
        self._key = next((c for c in layout.columns if _TURBINE.fullmatch(names.squeeze(c.name))), None)
        self._only: str | None = None
        if recording.options.rows is not None:
            name, _, value = recording.options.rows.partition("=")
            found = names.find(name.strip(), [c.name for c in layout.columns], [c.unit for c in layout.columns])
            if found:
                self._key, self._only = layout.columns[found[0]], value.strip().casefold()
            else:
                recording.note(f"there is no column {name!r}, so --rows does not apply")
        if self._key and self._only is None and (own := (recording.options.turbine or "").casefold()):
            keys = (key.strip().casefold() for batch in rows([], [self._key]) for key in set(batch.texts[0]))
            self._only = own if own in keys else None

    @property
    def key(self) -> Column | None:
        """The column that says whose row it is."""
        return self._key

    def column(self, name: str) -> Column:
        labels = [column.name or str(column.index + 1) for column in self.layout.columns]
        if found := names.find(name, labels, [column.unit for column in self.layout.columns]):
            return self.layout.columns[found[0]]
        raise InputError(f"--time-column: no column {name!r}; {choices(name, labels, 'columns')}")

    def read(self, numbers: Sequence[Column], texts: Sequence[Column] = ()) -> Iterator[Batch]:
        """Yield the selected rows in batches, none of them empty."""
        found = False
        for batch in self._rows(numbers, [*texts, self._key] if self._key else texts):
            if self._key:
                batch = self._one_turbine(batch, self._key.name)
            if batch.numbers.shape[1]:
                found = True
                yield batch
        if not found:
            raise InputError(f"no row has {self.recording.options.rows}" if self._only else "there are no rows of data")

    def _one_turbine(self, batch: Batch, name: str) -> Batch:
        *texts, keys = batch.texts
        if self._only is not None:
            keep = np.flatnonzero([key.strip().casefold() == self._only for key in keys])
            return Batch(batch.numbers[:, keep], [[cells[row] for row in keep] for cells in texts])
        for key in sorted({key.strip() for key in keys} - {""}):
            self._turbine = self._turbine or key
            if key != self._turbine:
                raise InputError(
                    f"column {name!r} names several turbines ({self._turbine}, {key}); "
                    f"choose one with --rows '{name}={self._turbine}'"
                )
        return Batch(batch.numbers, texts)
