"""How this turbine's logs are read."""

from pydantic import Field, ValidationInfo, field_validator

from nacellewatch.config.base import Table
from nacellewatch.core.reading import CHECKED_OPTIONS, MAX_FILE_RATE_HZ, option_problem


class ReadingConfig(Table):
    """Each key is the command line's option of that name, which goes before it."""

    time_zone: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    time_column: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    rows: str | None = None
    sheet: str | None = None
    rate_hz: float | None = Field(None, gt=0, lt=MAX_FILE_RATE_HZ)
    source: str | None = None
    map: dict[str, str] = Field(default_factory=dict)
    """For a signal, its channel in the files."""

    @field_validator(*CHECKED_OPTIONS)
    @classmethod
    def _understood(cls, value: str | None, info: ValidationInfo) -> str | None:
        if value is not None and (problem := option_problem(str(info.field_name), value)):
            raise ValueError(problem)
        return value
