"""History as CSV, of one turbine or of all, in pieces so that its size does not matter."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from nacellewatch.core.blocks import iso_time
from nacellewatch.office.console import trends
from nacellewatch.office.console.database import Database, Db
from nacellewatch.replay.indicators import as_text

_ROWS_A_PIECE = 2_000
_CHOSEN = "turbine = coalesce(:turbine, turbine) AND monitor = coalesce(:monitor, monitor)"

Rows = Iterator[Sequence[object]]
Choice = dict[str, str | None]
"""`turbine` and `monitor`, each None for all."""


def _alarms(db: Db, choice: Choice) -> Rows:
    columns = ("monitor", "component", "level", "fault", "text", "figures")
    yield "turbine", "seq", "time", *columns
    for row in db.execute(f"SELECT * FROM messages WHERE {_CHOSEN} ORDER BY turbine, numbering, seq", choice):
        yield (
            as_text(row["turbine"]),
            row["seq"],
            iso_time(row["time_s"]),
            *(as_text(row[key] or "") for key in columns),
        )


def _work(db: Db, choice: Choice) -> Rows:
    columns = ("turbine", "monitor", "component", "user", "action", "note")
    yield "time", *columns, "seq", "until"
    for row in db.execute(f"SELECT * FROM work WHERE {_CHOSEN} ORDER BY id", choice):
        until = row["until_s"] and iso_time(row["until_s"])
        yield iso_time(row["time_s"]), *(as_text(row[key]) for key in columns), row["seq"], until


def _trends(db: Db, choice: Choice) -> Rows:
    """The columns of `replay --indicators`."""
    yield "turbine", "monitor", "time", "indicator", "value"
    for series in db.execute(f"SELECT * FROM series WHERE {_CHOSEN} ORDER BY turbine, monitor, id", choice).fetchall():
        turbine, monitor, name = (as_text(series[key]) for key in ("turbine", "monitor", "name"))
        for time_s, value in trends.points(db, series["id"]):
            yield turbine, monitor, iso_time(time_s), name, f"{value:.6g}"


EXPORTS: dict[str, Callable[[Db, Choice], Rows]] = {"alarms": _alarms, "work": _work, "trends": _trends}


def csv_pieces(database: Database, what: str, choice: Choice) -> Iterator[bytes]:
    yield codecs.BOM_UTF8  # Without it, Excel reads names in the wrong code page.
    with database.reading() as db:
        rows = EXPORTS[what](db, choice)
        while piece := list(islice(rows, _ROWS_A_PIECE)):
            csv.writer(text := io.StringIO()).writerows(piece)
            yield text.getvalue().encode()
