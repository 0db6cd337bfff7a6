"""Dates and clock times in their many spellings, a column at a time."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from nacellewatch.core.reading import DATE_ORDERS
from nacellewatch.recordings.base import Times

DAY_S = 86400.0
_LONGEST = 64
LAST_LOCAL_S = 5e9
_MONTHS = (
    "jan ene|feb fév fev|mar mär mrz|apr avr abr|may mai maj|jun juin|jul juil|aug aoû ago|sep set|oct okt out|nov|"
    "dec dez déc dic"
)
_MONTH = {name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
ZONES_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
ZONES_H |= {"eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}

# These match a cell's shape: the cell with each digit made a 0.
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    r"(?P<Y>0000)[-/._年] ?(?P<M>00?)[-/._月] ?(?P<D>00?)日?",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)",
    r"(?P<a>00)(?P<mark>[ _])(?P<b>00)(?P=mark)(?P<c>0000)",
    r"(?P<Y>0000) (?P<M>00) (?P<D>00)",
    r"(?P<a>00?)(?P<mark> )(?P<b>00?) (?P<c>0000|00)(?= +00?:0)",
    rf"(?P<D>00?)(?:\.|st|nd|rd|th| de)?[-/ .]?{_NAME}(?: de)?[-/ ,]*(?P<Y>0000|00)",
    rf"{_NAME}[-/ ](?P<D>00?)(?:st|nd|rd|th)?[-/ ,]+(?P<Y>0000)",
    rf"(?P<Y>0000)[-/ ]{_NAME}[-/ ](?P<D>00?)",
    r"(?P<Y>0000)(?P<M>00)(?P<D>00)(?=[T _-]00:?00)",
)
_TAIL = (
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>" + "|".join(ZONES_H) + r")?\s*(?:(?P<sign>[+-])(?P<zh>00?):?(?P<zm>00)?)?"
    r"(?:(?<=0) ?(?(sign)[\[(][\w/ ]+[\])]|uhr))?"
)
_FRACTION = r"(?:(?P<point>[.,:])(?P<f>0+))?"
_CLOCK = rf"(?P<h>00?)(?P<colon>[:._-]?)(?P<m>00|(?<=:)0)(?:(?P=colon)(?P<s>00|(?<=:)0){_FRACTION})?"
_WORDED_CLOCK = r"(?P<h>00?)[h时時点](?P<m>00?)[m分]?(?:(?P<s>00?)[s秒])?"
_BETWEEN = r"(?:[T\s_,:-]+|,? (?:at|um|à|@) |(?<=日))(?:(?P<noon>[上下])午 ?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_PATTERNS = (
    *(rf"'?{_WEEKDAY}{date}(?:{_BETWEEN}{_CLOCK})?{_TAIL}" for date in _DATES),
    rf"{_WEEKDAY}{_NAME} +(?P<D>00?) {_CLOCK}{_TAIL} (?P<Y>0000)",
    rf"(?P<days>0{{1,5}}) days?,? {_CLOCK}",
    rf"(?P<h>0{{1,3}}):(?P<m>00|0(?=:))(?::(?P<s>00?){_FRACTION})?{_TAIL}",
    r"(?P<m>00?):(?P<s>00)[.,](?P<f>0+)",
    *(rf"{date}{_BETWEEN}{_WORDED_CLOCK}{_TAIL}" for date in _DATES[:2]),
    *(rf"(?=00?:){_CLOCK}{_TAIL},? {date}" for date in _DATES[:2]),
)
_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_. ]?)(\d\d)\2(\d\d)"
    r"(?:[-_. T]{0,3}(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d)(?:[.,](\d{1,9})|[-_]?(\d{3}|\d{6})(?=Z))?)?)?(?!\d)(Z)?"
)


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    if "0" not in shape:
        return None
    for pattern in _PATTERNS:
        match = re.fullmatch(pattern, shape, re.I)
        if match and ("name" not in match.re.groupindex or _month(match["name"])):
            return match
    return None


def _match_cell(cell: str) -> re.Match[str] | None:
    return _match(re.sub("[0-9]", "0", cell.strip()[:_LONGEST]))


def _month(name: str) -> int | None:
    return _MONTH.get(name[:4].lower()) or _MONTH.get(name[:3].lower())


def kind_of(cell: str) -> str | None:
    """Classify a cell as `stamp` (a date with a time), `date` or `clock`; None if it is none of them."""
    match = _match_cell(cell) if len(cell) <= _LONGEST else None
    if match is None:
        return None
    fields = match.groupdict()
    return "clock" if "Y" not in fields and "c" not in fields else "stamp" if fields["h"] else "date"


def states_zone(cell: str) -> bool:
    fields = match.groupdict() if (match := _match_cell(cell)) else {}
    return bool(fields.get("zone") or fields.get("sign"))


def counted_digits(cells: Sequence[str]) -> int:
    """3 or 6 if what follows the seconds counts milli- or microseconds with no leading zeros; 0 for a fraction.

    `10:00:00:5` may be 5 ms or half a second. The reading is taken under which time steps back less often.
    """
    found = [match for cell in cells if (match := _match_cell(cell)) and match.groupdict().get("f")]
    widths = {len(match["f"]) for match in found}
    if len(widths) < 2 or max(widths) > 6:
        return 0
    digits = 3 if max(widths) <= 3 else 6
    steps = [np.diff(parse_times(cells, counted=counted)) for counted in (0, digits)]
    as_fraction, as_count = (min(np.sum(own < 0), np.sum(own > 0)) for own in steps)
    after_colon = found[0].groupdict().get("point") == ":"
    return digits if (as_count <= as_fraction if after_colon else as_count < as_fraction / 2) else 0


def parse_times(cells: Sequence[str], order: str = "dmy", zone: tzinfo = UTC, counted: int = 0) -> Times:
    """Unix seconds, or seconds since midnight where there is no date. NaN where a cell is neither.

    `counted` is as `counted_digits` gives it.
    """
    result = np.full(len(cells), np.nan)
    if not len(cells):
        return result
    text = np.array([cell.strip()[:_LONGEST] for cell in cells], dtype=str)
    codes = text.view(np.uint32).reshape(len(text), -1)
    shapes = np.where((codes >= 48) & (codes <= 57), np.uint32(48), codes).view(text.dtype)[:, 0]
    local = np.zeros(len(cells), bool)
    for shape in shapes[:1] if np.all(shapes == shapes[0]) else np.unique(shapes):
        if match := _match(str(shape)):
            rows = shapes == shape
            result[rows] = _seconds(match, codes[rows], order, counted)
            fields = match.groupdict()
            local[rows] = ("Y" in fields or "c" in fields) and not (fields["zone"] or fields["sign"])
    result[local] = from_local(result[local], zone)
    return result


def _seconds(match: re.Match[str], codes: np.ndarray, order: str, counted: int) -> Times:
    found = {key: text for key, text in match.groupdict().items() if text}

    def number(key: str) -> np.ndarray:
        first, stop = match.span(key) if key in found else (0, 0)
        stop = min(stop, first + 12)
        return (codes[:, first:stop].astype(np.int64) - 48) @ 10 ** np.arange(stop - first - 1, -1, -1)

    hour, minute, second = number("h"), number("m"), number("s")
    valid = (minute < 60) & (second <= 60)
    if half := found.get("half") or found.get("noon"):
        hour = hour % 12 + 12 * (half[0] in "pP下")
    seconds = (
        hour * 3600.0 + minute * 60 + second + number("f") / 10.0 ** min(max(len(found.get("f", "")), counted), 12)
    )
    seconds -= ZONES_H.get(found.get("zone", "").lower(), 0) * 3600
    seconds -= (number("zh") * 3600 + number("zm") * 60) * (-1 if found.get("sign") == "-" else 1)
    if "Y" in found or "c" in found:
        keys = {"dmy": "cba", "mdy": "cab", "ymd": "abc"}[order] if "c" in found else "YMD"
        year, month, day = map(number, keys)
        if "name" in found:
            month = month + (_month(found["name"]) or 0)
        valid &= hour <= 24
        seconds += from_parts(np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year)), month, day)
    return np.where(valid, seconds + number("days") * DAY_S, np.nan)


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray, *clock: np.ndarray) -> Times:
    """Seconds since 1970 by the same clock, which is hour, minute and second. NaN for what is no date."""
    valid = (year > 1800) & (year < 6000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    seconds = days.astype(np.int64) * DAY_S
    for values, most, unit_s in zip(clock, (24, 59, 60.999), (3600, 60, 1), strict=False):
        valid &= (values >= 0) & (values <= most)
        seconds += values * unit_s
    return np.where(valid & (days.astype("M8[M]") == months), seconds, np.nan)


def from_digits(values: np.ndarray, digits: int) -> Times:
    """Seconds since 1970, as `from_parts` gives them, for numbers such as 202405311430."""
    values = np.where(np.isfinite(values), values, 0)
    pairs = [values // 10**place % 100 for place in range(digits - 6, -1, -2)]
    return from_parts(values // 10 ** (digits - 4), *pairs) + (values % 1 if digits == 14 else 0)


def from_local(wall_s: Times, zone: tzinfo) -> Times:
    """Unix times of a wall clock's readings. The hour that comes twice is taken as its first pass."""
    if zone is UTC or not (known := np.abs(wall_s) < LAST_LOCAL_S).any():
        return wall_s
    if not known.all():
        result = wall_s.copy()
        result[known] = from_local(wall_s[known], zone)
        return result
    quarters, which = np.unique(wall_s // 900, return_inverse=True)
    walls = [datetime(1970, 1, 1) + timedelta(seconds=900 * quarter) for quarter in quarters]
    return wall_s - np.array([(zone.utcoffset(wall) or timedelta()).total_seconds() for wall in walls])[which]


def settle_order(batches: Iterable[Sequence[str]]) -> str | None:
    """The order of day, month and year that the dates themselves prove, reading on until they do; or None."""
    orders, before, differ = list(DATE_ORDERS), list[str](), False
    for batch in batches:
        cells = [*before, *(cell for cell in batch if cell.strip())]
        if not before:
            shapes = map(_match_cell, cells[:20])
            match = next(filter(None, shapes), None)
            if match is None or "c" not in match.groupdict():
                return "ymd"
            if len(match["c"]) == 4:
                orders.remove("ymd")
            year_first_is_rare = match["mark"] != "-"
            if match["mark"] == "." and np.isfinite(parse_times(cells, "dmy")).mean() > 0.99:
                return "dmy"  # Nobody who writes 01.02.2024 means January.
        before = cells[-1:] or before
        times = {order: parse_times(cells, order) for order in orders}
        valid = {order: int(np.isfinite(times[order]).sum()) for order in orders}
        orders = [order for order in orders if valid[order] == max(valid.values())]
        # A log that runs on through midnight steps to the next day, not to the next month.
        midnights = {order: _midnights(times[order]) for order in orders}
        orders = [order for order in orders if midnights[order] == max(midnights.values())]
        if year_first_is_rare and len(orders) > 1 and "ymd" in orders:
            orders.remove("ymd")
        if len(orders) == 1:
            return orders[0]
        differ |= any(not np.array_equal(times[orders[0]], times[order], equal_nan=True) for order in orders)
    return None if differ else orders[0]


def _midnights(times_s: Times) -> int:
    return int(np.sum((np.diff(np.floor(times_s / DAY_S)) != 0) & (np.abs(np.diff(times_s)) < DAY_S / 2)))


def time_in_name(name: str, zone: tzinfo, day_only: bool = False) -> float | None:
    """The Unix time that a file's name states, if any.

    As in `2004.02.12.10.32.39`, `data-20130307T015746Z`, `T07_2024-05-01_1200` or `vib_1714564800`.
    """
    for match in _IN_NAME.finditer(name):
        try:
            wall = datetime(*(int(match[i] or 0) for i in (1, 3, 4, 5, 6, 7)))  # type: ignore[arg-type]
        except ValueError:
            continue
        if day_only:
            return wall.replace(hour=0, minute=0, second=0, tzinfo=zone).timestamp()
        return wall.replace(tzinfo=UTC if match[10] else zone).timestamp() + float(f"0.{match[8] or match[9] or 0}")
    unix = re.search(r"(?<!\d)(1[2-9]\d{8})(\d{3})?(?!\d)", name)
    return float(f"{unix[1]}.{unix[2] or 0}") if unix and not day_only else None
