"""A table's rows, narrowed to one turbine where it holds several."""

import re
from collections.abc import Callable, Iterator, Sequence

from nacellewatch.core.errors import InputError, choices, listed
from nacellewatch.recordings import names
from nacellewatch.recordings.base import Recording, SeveralTurbinesError
from nacellewatch.recordings.tables.layout import TIME_KINDS, Column, Layout
from nacellewatch.recordings.tables.rows import Batch

MAX_TURBINES = 10_000
_TURBINE = re.compile(
    r"(?:wind)?(?:turbine|turbina|wtg|wec|wea|asset|anlagen?|station|machine|aerogenerador|[eé]olienne)"
    r"(?:id|name|no|nr|number|nummer)?|turbid|(?:机组|风机|機組|風機)(?:编号|編號|号|名称|名稱|id)?"
)

RowReader = Callable[[Sequence[Column], Sequence[Column]], Iterator[Batch]]
"""Reads some columns as numbers and some as text."""


class TurbineTable:
    """Reads a table's columns, keeping only the rows of one turbine, or those that `--rows` selects."""

    def __init__(self, recording: Recording, layout: Layout, rows: RowReader) -> None:
        self.recording, self.layout, self._rows = recording, layout, rows
        # With no column of numbers to read, the quick parser could not tell that a batch is plain.
        self._any_number = [column for column in layout.columns if column.kind == "number"][:1]
        keys = (column for column in layout.columns if _TURBINE.fullmatch(names.squeeze(column.name)))
        self._key = next((column for column in keys if column.kind not in TIME_KINDS), None)
        self._only: str | None = None
        if recording.options.rows is not None:
            name, _, value = recording.options.rows.partition("=")
            found = names.find(name.strip(), [c.name for c in layout.columns], [c.unit for c in layout.columns])
            if found:
                self._key, self._only = layout.columns[found[0]], value.strip().casefold()
            else:
                recording.note(f"there is no column {name!r}, so --rows does not apply")
        if self._key and self._only is None:
            self._only = self._own_turbine(self._key)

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
        found, key = False, None if self._only is None else self._key
        for batch in self._rows(numbers or self._any_number, [*texts, key] if key else texts):
            batch = self._chosen(batch) if key else batch
            if batch.numbers.shape[1]:
                found = True
                yield Batch(batch.numbers[: len(numbers)], batch.texts)
        if not found:
            raise InputError(f"no row has {self.recording.options.rows}" if self._only else "there are no rows of data")

    def _chosen(self, batch: Batch) -> Batch:
        *texts, keys = batch.texts
        spellings = {key for key in set(keys) if key.strip().casefold() == self._only}
        keep = [row for row, key in enumerate(keys) if key in spellings]
        return Batch(batch.numbers[:, keep], [[cells[row] for row in keep] for cells in texts])

    def _own_turbine(self, key: Column) -> str | None:
        """The config's turbine if the table has it; None if it has only one other."""
        own, found = (self.recording.options.turbine or "").casefold(), dict[str, str]()
        for batch in self._rows(self._any_number, [key]):
            for name in filter(None, map(str.strip, dict.fromkeys(batch.texts[0]))):
                found.setdefault(name.casefold(), name)
            if own in found:
                return own
            if len(found) > MAX_TURBINES:
                raise InputError(f"column {key.name!r} names over {MAX_TURBINES:,} turbines, which is the limit")
        if len(turbines := list(found.values())) > 1:
            raise SeveralTurbinesError(
                f"column {key.name!r} names several turbines ({listed(turbines)}); "
                f"choose one with --rows '{key.name}={turbines[0]}', or replay all with --fleet"
            ).naming(turbines)
        return None
