"""What a user can say about a file that does not say it itself. No heavy import: `--help` loads this."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import TYPE_CHECKING

from nacellewatch.core.errors import InputError
from nacellewatch.core.reading import CHECKED_OPTIONS, MAX_FILE_RATE_HZ, option_problem, zone_named

if TYPE_CHECKING:
    from nacellewatch.config import Config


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
    sheet: str | None = None
    turbine: str | None = None
    """Whose rows to take, if a table names its turbines and has this one."""
    rate_hz: float | None = None
    """For a file that states none."""
    source: str | None = None
    """The config's source that gives names and rate to a file that has none."""
    aliases: tuple[str, ...] = ()
    """SIGNAL=CHANNEL, where CHANNEL may hold * and ?."""

    def __post_init__(self) -> None:
        for option in CHECKED_OPTIONS:
            if (value := getattr(self, option)) is not None and (problem := option_problem(option, value)):
                raise InputError(f"--{option.replace('_', '-')} {value!r}: {problem}")
        if self.rate_hz is not None and not 0 < self.rate_hz < MAX_FILE_RATE_HZ:
            raise InputError(f"--rate {self.rate_hz:g}: should be a sample rate in Hz, above 0")
        if wrong := [alias for alias in self.aliases if not all(alias.partition("="))]:
            raise InputError(f"--map {wrong[0]!r}: should be SIGNAL=CHANNEL")

    def with_config(self, config: "Config") -> "ReadOptions":
        """These options, with the config's turbine, and its `[reading]` table for what they leave open."""
        stated = config.reading.model_dump(exclude={"map"})
        return replace(
            self,
            **{option: value for option, value in stated.items() if getattr(self, option) is None},
            turbine=config.turbine,
            aliases=(*(f"{signal}={channel}" for signal, channel in config.reading.map.items()), *self.aliases),
        )

    def zone(self) -> tzinfo:
        """The time zone of times that state none."""
        return zone_named(self.time_zone or "UTC") or UTC
