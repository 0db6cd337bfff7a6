"""How the residual of a healthy bearing scatters, and the limits that follow."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nacellewatch.dsp.forecast import Noise
from nacellewatch.monitors.temperature.history import Days
from nacellewatch.monitors.temperature.profile import FAST_HOURS, WINDOWS_DAYS, Scatter
from nacellewatch_calibration.temperature.network import Residuals

Floats = NDArray[np.float64]

_SIGMAS = 3.5
_HEADROOM = 1.2
_BIAS_RMS = 2
_FLOOR_K = 0.1
"""Even a good sensor drifts by this much, whatever the logs show."""
_FAULT_DAYS = 7


def measure_scatter(residuals: Residuals) -> Scatter:
    days = residuals.days().full
    hour_k, hour_wander_k, wander_hours = _noise_and_wander(residuals.hours, residuals.residual_k, 6)
    day_k, wander_k, wander_days = _noise_and_wander((days.times_h // 24).astype(np.int64), days.residual_k, 7)
    # What the inputs leave unexplained can change for good, so no window is trusted far below the hourly scatter.
    least_k = _BIAS_RMS * float(np.sqrt(np.mean(residuals.residual_k**2)))
    limits_k = []
    for window in WINDOWS_DAYS:
        medians_k = np.median(sliding_window_view(days.residual_k, min(window, len(days.hours))), axis=1)
        limit_k = max(_SIGMAS * np.sqrt(np.mean(medians_k**2)), _HEADROOM * medians_k.max())
        # Short logs have not seen all weathers, and say little about the longer windows.
        limits_k.append(max(float(limit_k * (1 + (10 + 2 * window) / len(days.hours))), least_k))
    fast_limit_k = _HEADROOM * float(sliding_window_view(residuals.residual_k, FAST_HOURS).min(axis=1).max())
    daily = Noise(hour_k, day_k, wander_k, max(wander_days, 5))
    return Scatter(daily, hour_k, hour_wander_k, wander_hours, tuple(limits_k), fast_limit_k)


def _noise_and_wander(steps: NDArray[np.int64], values: Floats, lag: int) -> tuple[float, float, float]:
    """White noise and a wander with an exponential kernel that match the covariances at 0, 1 and `lag` steps."""
    total = float(np.mean(values**2))
    near, far = (_covariance(steps, values, distance) for distance in (1, lag))
    decay = float(np.clip(max(far, 1e-9) / max(near, 1e-9), 0.05, 0.9)) ** (1 / (lag - 1))
    wander = float(np.clip(near / decay, 0, 0.9 * total))
    return max((total - wander) ** 0.5, _FLOOR_K), max(wander**0.5, _FLOOR_K), float(-1 / np.log(decay))


def _covariance(steps: NDArray[np.int64], values: Floats, lag: int) -> float:
    _, first, second = np.intersect1d(steps + lag, steps, return_indices=True)
    return float(np.mean(values[first] * values[second])) if len(first) else 0.0


def warm_days(days: Days, least_k: float) -> NDArray[np.bool_]:
    """The days of each stretch that stays far warmer than the logs' own scatter for a week, with its flanks."""
    excess_k = days.residual_k - np.median(days.residual_k)
    weekly_k = np.median(sliding_window_view(np.pad(excess_k, _FAULT_DAYS // 2, "reflect"), _FAULT_DAYS), axis=1)
    # From the cool side, which a fault leaves alone.
    sigma_k = -np.quantile(excess_k, 0.16)
    limit_k = max(least_k, 6 * sigma_k)
    flank = weekly_k > limit_k / 3
    stretch = np.cumsum(~flank)
    return flank & np.isin(stretch, stretch[weekly_k > limit_k])
