"""What calibration learns about a bearing besides the network: the content of `temperature.json`."""

from dataclasses import asdict, dataclass
from typing import Any

from nacellewatch.dsp.degradation_curves import Prior
from nacellewatch.dsp.forecast import Noise
from nacellewatch.monitors.temperature.changepoint import GaussianProcess, SampleModel, StateDetector, StudentT

PROFILE_FILE = "temperature.json"
NETWORK_FILE = "temperature.onnx"
MAX_EVENT_BYTES = 60
"""Of an event's name in a message."""
WINDOWS_DAYS = (3, 10, 21)
"""The medians that are watched. A longer one sees a smaller rise in a bearing whose residual scatters widely."""
FAST_HOURS = 8
"""So many judged hours beyond the failure limit are an alarm at once."""
# The windows above, and these priors of the change-point detector, were set by trial on simulated and injected
# temperature rises.
_STATE_HOURS = 1000  # The mean length of a state.
_SLOPE_HOURS = 1500  # A slope of one standard deviation reaches the failure limit in this time.


@dataclass(frozen=True)
class SignalRange:
    """One signal in the healthy logs."""

    centre: float
    scale: float
    low: float
    high: float
    """Outside `low` to `high` the model knows nothing."""
    lowest: float
    highest: float
    """Outside `lowest` to `highest` the sensor is broken."""
    still_rows: int
    """How long it may keep one value on a running turbine."""
    hold_rows: int
    """How many rows a value stands for beyond its own, if the signal is logged less often than the rows."""


@dataclass(frozen=True)
class Conditions:
    """The operating conditions that the calibration covers."""

    spans: tuple[SignalRange, ...]
    """The bearing's temperature, then the inputs."""
    running_column: int | None
    running_above: float
    kelvin_per_unit: float


@dataclass(frozen=True)
class Scatter:
    """The residual of the healthy logs, in kelvin."""

    daily: Noise
    hour_k: float
    hour_wander_k: float
    wander_hours: float
    limits_k: tuple[float, ...]
    """What it stays under, for each of WINDOWS_DAYS."""
    fast_limit_k: float
    """What it stays under for at least one of any FAST_HOURS hours."""

    def detector(self, sample_model: str, failure_k: float) -> StateDetector:
        """A change-point detector for hourly residuals.

        A state may lie anywhere up to failure, and may get there in a month.

        Args:
            sample_model: "gaussian_process" or "student_t".
            failure_k: The residual that counts as failure.
        """
        model: SampleModel = StudentT((self.hour_k**2 + self.hour_wander_k**2) ** 0.5, failure_k / 2)
        if sample_model == "gaussian_process":
            model = GaussianProcess(
                self.hour_k, failure_k / 2, failure_k / _SLOPE_HOURS, self.hour_wander_k, self.wander_hours
            )
        return StateDetector(model, 1 / _STATE_HOURS)


@dataclass(frozen=True)
class Profile:
    conditions: Conditions
    scatter: Scatter
    prior: Prior
    expected_event: str | None = None

    def to_json(self) -> dict[str, Any]:
        return {"version": 1, **asdict(self)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Profile":
        conditions, scatter = data["conditions"], data["scatter"]
        return cls(
            Conditions(**conditions | {"spans": tuple(SignalRange(**span) for span in conditions["spans"])}),
            Scatter(**scatter | {"daily": Noise(**scatter["daily"]), "limits_k": tuple(scatter["limits_k"])}),
            Prior(**data["prior"]),
            data["expected_event"],
        )
