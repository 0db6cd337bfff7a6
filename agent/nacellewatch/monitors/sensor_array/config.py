from typing import Literal, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name
from nacellewatch.config.monitor import MonitorConfig

MIN_SENSORS = 3
MAX_SENSORS = 128
_MAX_VOTE_ROWS = 20_000


class SensorArrayConfig(MonitorConfig):
    """Strain sensors on one structure. Counts that are left out follow from the rate and the number of sensors."""

    signals: tuple[Name, ...] = Field(min_length=MIN_SENSORS, max_length=MAX_SENSORS)
    unit: Literal["auto", "nm", "microstrain"] = "auto"
    gauge_factor: float = Field(0.78, ge=0.1, le=10)
    """Relative change of wavelength per unit of strain."""
    temperature_signal: Name | None = None
    """In °C or K, or the wavelength of a grating that bears no strain."""
    microstrain_per_k: float = Field(8.6, ge=-1000, le=1000)

    residual: Literal["distance", "squared"] = "distance"
    # The defaults of margin, tolerance and share were set by trial on the simulated blade.
    margin: float = Field(2.0, ge=1, le=100)
    """A limit is this many times the error that healthy held-out readings seldom pass."""
    tolerance: float = Field(0.1, ge=0, le=10)
    """And at least this share of the sensor's standard deviation."""
    in_a_row: int | None = Field(None, ge=1, le=_MAX_VOTE_ROWS)
    share: float = Field(0.08, gt=0, lt=1)
    of_last: int | None = Field(None, ge=2, le=_MAX_VOTE_ROWS)
    return_after: int | None = Field(None, ge=1, le=100_000_000)
    many: int | None = Field(None, ge=2, le=32)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if twice := [name for name in self.all_signals if self.all_signals.count(name) > 1]:
            raise ValueError(f"{twice[0]!r} stands twice in signals and temperature_signal")
        if self.many is not None and self.many > len(self.signals):
            raise ValueError(f"many = {self.many} is more than the {len(self.signals)} signals")
        if self.alarms is not None and self.alarms.model_fields_set != {"blind_after_s"}:
            raise ValueError("alarms has no effect on a sensor_array; use in_a_row, share, of_last and return_after")
        return self

    @property
    def all_signals(self) -> tuple[str, ...]:
        return self.signals if self.temperature_signal is None else (*self.signals, self.temperature_signal)
