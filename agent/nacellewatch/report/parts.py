"""What a page is made of. All of it is plain text, which the templates escape."""

from calendar import month_abbr
from dataclasses import dataclass
from datetime import timedelta

from nacellewatch.core.blocks import iso_time


@dataclass(frozen=True)
class Panel:
    kind: str
    title: str
    caption: str
    image: str
    """A data URI."""


@dataclass(frozen=True)
class PageTable:
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""
    numeric: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    state: str
    lines: tuple[str, ...]
    panels: tuple[Panel, ...]
    tables: tuple[PageTable, ...]


@dataclass(frozen=True)
class Card:
    """A finding, and what to do about it."""

    state: str
    where: str
    title: str
    detail: str
    advice: str


def undated(time_s: float) -> bool:
    """Logs that give no date count from 1970."""
    return 0 <= time_s < 365 * 86_400


def when(time_s: float) -> str:
    if undated(time_s):
        return f"{timedelta(seconds=round(time_s))} into the logs"
    return f"{day(iso_time(time_s))}, {iso_time(time_s)[11:-1]} UTC"


def day(iso: str) -> str:
    """Spelled out, since a reader abroad would swap day and month, and a browser breaks a line at a hyphen."""
    return f"{int(iso[8:10])} {month_abbr[int(iso[5:7])]} {iso[:4]}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))
