"""The table that names an event log."""

from nacellewatch.config.base import ConfigPath, Name, Table


class EventLog(Table):
    """A turbine's event log. The columns are found by their usual names unless they are given."""

    path: ConfigPath
    turbine: Name | None = None
    """Whose rows to take from a log of several turbines."""
    time_column: Name | None = None
    end_column: Name | None = None
    text_column: Name | None = None
    turbine_column: Name | None = None
