"""The keys of a `temperature` monitor."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nacellewatch.config.base import ConfigPath, Name, Table
from nacellewatch.config.events import EventLog
from nacellewatch.config.monitor import MonitorConfig


def _in_utc(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("should be a date or a time, as in 2026-03-14 or 2026-03-14T09:30:00Z") from None


Moment = Annotated[datetime, BeforeValidator(_in_utc)]
"""UTC unless it says otherwise."""


class RunToFailure(Table):
    """The log of a like bearing that failed: the monitor's signals from when it was healthy, or a `residual_k`."""

    path: ConfigPath
    failure: Moment | None = None
    """The end of the log if not given."""
    events: EventLog | None = None


class TemperatureConfig(MonitorConfig):
    kind: Literal["temperature"] = "temperature"
    signal: Name
    inputs: tuple[Name, ...] = Field(min_length=1, max_length=16)
    # The defaults of the next four keys are round figures, from no standard.
    failure_residual_k: float = Field(15, ge=1, le=100)
    warning_residual_k: float | None = Field(None, gt=0)
    """A tenth of `failure_residual_k` if not given. The healthy scatter may set a higher limit."""
    alarm_residual_k: float | None = Field(None, gt=0, le=100)
    """An excess that is an alarm as the median of a week. A third of `failure_residual_k` if not given."""
    alarm_within_days: float = Field(21, gt=0, le=365)
    sample_model: Literal["gaussian_process", "student_t"] = "gaussian_process"
    sensor_range: tuple[float, float] | None = None
    repairs: tuple[Moment, ...] = Field((), max_length=100)
    """The baseline is learned anew when the data passes each of these."""
    status_signal: Name | None = None
    """The controller's status code. Each whole value is an event."""

    # Only `calibrate` reads the rest.
    running_signal: Name | None = None
    running_above: float | None = None
    events: EventLog | None = None
    run_to_failure: tuple[RunToFailure, ...] = Field((), max_length=50)
    rule_support: float = Field(0.002, gt=0, le=1)
    rule_confidence: float = Field(0.75, gt=0, le=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.signal in self.inputs:
            raise ValueError(f"inputs should not hold {self.signal!r}: a model that sees it would follow its rise")
        if len(set(self.inputs)) < len(self.inputs):
            raise ValueError(f"inputs = {list(self.inputs)}: each name may stand only once")
        if self.warning_k >= self.failure_residual_k:
            raise ValueError(f"warning_residual_k should be less than failure_residual_k = {self.failure_residual_k:g}")
        if self.sensor_range is not None and self.sensor_range[0] >= self.sensor_range[1]:
            raise ValueError("sensor_range should be [lowest, highest]")
        if self.running_signal is not None and self.running_signal not in self.inputs:
            raise ValueError(f"running_signal = {self.running_signal!r} should be one of the inputs")
        if self.status_signal in self.all_signals:
            raise ValueError(f"status_signal = {self.status_signal!r} should be neither the signal nor an input")
        if self.running_above is not None and self.running_signal is None:
            raise ValueError("running_above needs running_signal")
        return self

    @property
    def warning_k(self) -> float:
        return self.warning_residual_k or self.failure_residual_k / 10

    @property
    def alarm_k(self) -> float:
        return self.alarm_residual_k or self.failure_residual_k / 3

    @property
    def all_signals(self) -> tuple[str, ...]:
        return (self.signal, *self.inputs)

    @property
    def optional_signals(self) -> tuple[str, ...]:
        return () if self.status_signal is None else (self.status_signal,)

    def event_log(self, path: Path) -> EventLog:
        return (self.events or EventLog(path=path)).model_copy(update={"path": path})
