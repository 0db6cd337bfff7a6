"""What calibration learns about a bearing besides the network: the content of `temperature.json`."""

from dataclasses import asdict, dataclass
from typing import Any

from nacellewatch.dsp.forecast import Noise
from nacellewatch.dsp.growth_curves import Prior
from nacellewatch.monitors.temperature.changepoint import GaussianProcess, SampleModel, StateDetector, StudentT

PROFILE_FILE = "temperature.json"
NETWORK_FILE = "temperature.onnx"
WINDOWS_DAYS = (3, 10, 21)
"""The medians that are watched. A longer one sees a smaller rise in a bearing whose residual scatters widely."""
FAST_HOURS = 8
_STATE_HOURS = 1000


@dataclass(frozen=True)
class Span:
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
    spans: tuple[Span, ...]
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
        """For hourly residuals. A state may lie anywhere up to failure, and may get there in a month."""
        model: SampleModel = StudentT((self.hour_k**2 + self.hour_wander_k**2) ** 0.5, failure_k / 2)
        if sample_model == "gaussian_process":
            model = GaussianProcess(self.hour_k, failure_k / 2, failure_k / 1500, self.hour_wander_k, self.wander_hours)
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
            Conditions(**conditions | {"spans": tuple(Span(**span) for span in conditions["spans"])}),
            Scatter(**scatter | {"daily": Noise(**scatter["daily"]), "limits_k": tuple(scatter["limits_k"])}),
            Prior(**data["prior"]),
            data["expected_event"],
        )
