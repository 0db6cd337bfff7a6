"""The values of the options for reading files, which the command line and the config share. No heavy import."""

import codecs
import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from nacellewatch.core.errors import choices

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("dmy", "mdy", "ymd")
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
MAX_FILE_RATE_HZ = 1e10
CHECKED_OPTIONS = ("date_order", "time_unit", "decimal", "delimiter", "rows", "encoding", "time_zone")
_CHOICES = {"date_order": DATE_ORDERS, "time_unit": SECONDS_IN, "decimal": DECIMALS, "delimiter": DELIMITERS}


def option_problem(option: str, value: str) -> str | None:
    """What is wrong with the value of one of CHECKED_OPTIONS, if anything."""
    if option in _CHOICES:
        return None if value in _CHOICES[option] else choices(value, _CHOICES[option])
    if option == "rows":
        return None if "=" in value else "should be COLUMN=VALUE"
    if option == "time_zone":
        return None if zone_named(value) else "unknown; examples: Europe/Lisbon, +01:00"
    try:
        "".encode(codecs.lookup(value or "utf-8").name)
    except (LookupError, ValueError):
        return "unknown; examples: utf-8, cp1250, gbk"
    return None


def zone_named(name: str) -> tzinfo | None:
    """The zone of a name such as `Europe/Lisbon`, `UTC+1` or `-05:00`; None if it is unknown."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if match := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-]) ?(\d\d?):?([0-5]\d)?", name):
            offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
            return timezone(-offset if match[1] == "-" else offset)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
