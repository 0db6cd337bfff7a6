"""Reads a turbine's event log: delimited text with a header, a time and a message a row."""

import codecs
import csv
import gzip
import io
import re
import zlib

import numpy as np
from numpy.typing import NDArray

from nacellewatch.config.events import EventLog
from nacellewatch.core.errors import InputError, choices
from nacellewatch.core.events import Events, event_name
from nacellewatch.recordings.tables.layout import rank_delimiters
from nacellewatch.recordings.timing.dates import DAY_S, parse_times, settle_order

MAX_LOG_BYTES = 256 << 20
_MAX_TEXT = 200
_HEADER_LINES = 20
_USUAL = {
    "time_column": ("timedetected", "starttime", "timestampstart", "start", "timeon", "timestamp", "datetime", "time"),
    "end_column": ("timereset", "stoptime", "endtime", "timestampend", "stop", "end", "timeoff"),
    "text_column": ("remark", "remarks", "message", "text", "description", "event", "alarm", "statuscode", "code"),
    "turbine_column": ("turbine", "turbineid", "turbineidentifier", "unittitle", "unit", "station"),
}


def read_events(log: EventLog, turbine: str | None = None) -> Events:
    """`turbine` chooses from a log of several turbines, if `log` does not."""
    try:
        return _parse(_text(log), log, turbine)
    except (InputError, csv.Error) as error:
        raise InputError(f"{log.path}: {error}") from None


def _text(log: EventLog) -> str:
    try:
        with gzip.open(log.path) if log.path.suffix.lower() == ".gz" else log.path.open("rb") as file:
            raw = file.read(MAX_LOG_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read the event log: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > MAX_LOG_BYTES:
        raise InputError(f"an event log may have at most {MAX_LOG_BYTES >> 20} MB")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _column(header: list[str], log: EventLog, key: str) -> int | None:
    if (name := getattr(log, key)) is not None:
        return header.index(name) if name in header else None
    plain = [re.sub("[^a-z]", "", cell.lower()) for cell in header]
    return next((plain.index(name) for name in _USUAL[key] if name in plain), None)


def _header(text: str, log: EventLog) -> tuple[str, int, list[str]]:
    """The delimiter, the header's line number and its cells. A title may stand above it."""
    widest: list[str] = []
    lines = re.split("\r\n|\r|\n", text, maxsplit=_HEADER_LINES)[:_HEADER_LINES]
    # Messages may hold any mark, so the header confirms the guess. Split at spaces, a title could pass for a header.
    delimiters = [mark for mark in rank_delimiters(lines) if mark != " "]
    for number, line in enumerate(lines, 1):
        for delimiter in delimiters:
            header = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
            if all(_column(header, log, key) is not None for key in ("time_column", "text_column")):
                return delimiter, number, header
            widest = max(widest, header, key=len)
    raise InputError(f"found no header with a time and a text; set time_column and text_column to two of {widest[:20]}")


def _parse(text: str, log: EventLog, own: str | None) -> Events:
    delimiter, header_line, header = _header(text, log)
    columns = {key: _column(header, log, key) for key in _USUAL}
    for key, column in columns.items():
        if column is None and (name := getattr(log, key)) is not None:
            raise InputError(f"no column {name!r}; {choices(name, header, 'it has')}")
    if log.turbine is not None and columns["turbine_column"] is None:
        raise InputError(f"found no column that names the turbine; set turbine_column to one of {header[:20]}")

    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    names, spans, lines, turbines = [], [], [], dict[str, None]()
    for row in reader:
        if reader.line_num <= header_line or [cell.strip() for cell in row] == header:
            continue
        start, stop, message, turbine = ("" if c is None or c >= len(row) else row[c].strip() for c in columns.values())
        if not message:
            continue
        turbines[turbine] = None
        if log.turbine in (None, turbine):
            lines.append(reader.line_num)
            names.append(event_name(message[:_MAX_TEXT]))
            spans.append((start, stop if stop.strip("-") else start))
    if log.turbine is None and len(turbines) > 1:
        if own in turbines:
            return _parse(text, log.model_copy(update={"turbine": own}), None)
        raise InputError(f"it has events of several turbines; set turbine to one of {list(turbines)[:20]}")
    if not names:
        whose = f" of {log.turbine!r}; {choices(log.turbine, turbines, 'it has')}" if log.turbine else ""
        raise InputError(f"it has no events{whose}")
    return Events(names, *_seconds(spans, lines))


def _seconds(spans: list[tuple[str, str]], lines: list[int]) -> NDArray[np.float64]:
    """A row of starts and a row of stops."""
    starts, stops = zip(*spans, strict=True)
    if (order := settle_order([starts])) is None:
        raise InputError(f"cannot tell day from month in dates such as {starts[0]!r}; write them as 2026-03-14")
    times_s = np.array([parse_times(cells, order) for cells in (starts, stops)])
    # A time of day with no date comes out within the first days of 1970.
    for row, column in np.argwhere(~(times_s.T > 2 * DAY_S))[:1]:
        raise InputError(f"line {lines[row]}: {spans[row][column][:40]!r} should be a time such as 2026-03-14 09:30:00")
    return times_s
