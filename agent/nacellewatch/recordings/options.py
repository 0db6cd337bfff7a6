"""What a user can say about a file that does not say it itself. No heavy import: `--help` loads this."""

import codecs
import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from nacellewatch.core.errors import InputError, choices

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("dmy", "mdy", "ymd")
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """The user's settings for reading a file. None leaves the matter to the file."""

    time_zone: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    time_column: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    rows: str | None = None
    """COLUMN=VALUE: only these rows of a table."""
    turbine: str | None = None
    """Whose rows to take, if a table names its turbines and has this one."""
    rate_hz: float | None = None
    """For a file that states none."""
    source: str | None = None
    """The config's source that gives names and rate to a file that has none."""
    aliases: tuple[str, ...] = ()
    """SIGNAL=CHANNEL, where CHANNEL may hold * and ?."""

    def __post_init__(self) -> None:
        for flag, value, allowed in (
            ("--date-order", self.date_order, DATE_ORDERS),
            ("--time-unit", self.time_unit, SECONDS_IN),
            ("--decimal", self.decimal, DECIMALS),
            ("--delimiter", self.delimiter, DELIMITERS),
        ):
            if value is not None and value not in allowed:
                raise InputError(f"{flag} {value!r}: {choices(value, allowed)}")
        if self.rows is not None and "=" not in self.rows:
            raise InputError(f"--rows {self.rows!r}: should be COLUMN=VALUE")
        if self.rate_hz is not None and not 0 < self.rate_hz < 1e10:
            raise InputError(f"--rate {self.rate_hz:g}: should be a sample rate in Hz, above 0")
        if wrong := [alias for alias in self.aliases if not all(alias.partition("="))]:
            raise InputError(f"--map {wrong[0]!r}: should be SIGNAL=CHANNEL")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise InputError(f"--encoding {self.encoding!r}: unknown; examples: utf-8, cp1250, gbk") from None
        self.zone()

    def zone(self) -> tzinfo:
        """The time zone of times that state none."""
        if self.time_zone is None or self.time_zone.upper() in ("UTC", "Z"):
            return UTC
        try:
            if match := re.fullmatch(r"(?:UTC)?([+-])(\d\d?):?([0-5]\d)?", self.time_zone):
                offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
                return timezone(-offset if match[1] == "-" else offset)
            return ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"--time-zone {self.time_zone!r}: unknown; examples: Europe/Lisbon, +01:00") from None
