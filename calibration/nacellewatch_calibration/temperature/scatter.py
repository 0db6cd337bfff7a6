"""How the residual of a healthy bearing scatters, and the limits that follow."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nacellewatch.dsp.forecast import Noise
from nacellewatch.monitors.temperature.history import Days
from nacellewatch.monitors.temperature.profile import FAST_HOURS, WINDOWS_DAYS, Scatter
from nacellewatch_calibration.temperature.network import Residuals

Floats = NDArray[np.float64]

# These limits were set by trial on the simulator and on the EDP logs, and are no quantiles of a distribution. A warning
# limit is the largest of these multiples of the healthy logs' figures:
_SIGMAS = 3.5  # The RMS of the window's median.
_HEADROOM = 1.2  # The highest such median.
_BIAS_RMS = 2  # The RMS of the hourly residual.
# The first two are doubled for logs of this many days plus this many windows, and raised less for longer ones.
_SHORT_LOG_DAYS = 10
_SHORT_LOG_WINDOWS = 2
_MIN_WANDER_DAYS = 5
_FLOOR_K = 0.1
"""Even a good sensor drifts by this much, whatever the logs show."""
# The logs show a fault where the median of this many days is this many standard deviations up. Its flanks reach down to
# that limit over this divisor.
_FAULT_DAYS = 7
_FAULT_SIGMAS = 6
_FLANK_DIVISOR = 3
_ONE_SIGMA_BELOW = 0.16  # The quantile of a normal distribution.


def measure_scatter(residuals: Residuals) -> Scatter:
    """Fit the noise model of the healthy residual, and set the warning limits.

    Args:
        residuals: Hourly means in kelvin, from rows that the model was not trained on.
    """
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
        limits_k.append(
            max(float(limit_k * (1 + (_SHORT_LOG_DAYS + _SHORT_LOG_WINDOWS * window) / len(days.hours))), least_k)
        )
    fast_limit_k = _HEADROOM * float(sliding_window_view(residuals.residual_k, FAST_HOURS).min(axis=1).max())
    daily = Noise(hour_k, day_k, wander_k, max(wander_days, _MIN_WANDER_DAYS))
    return Scatter(daily, hour_k, hour_wander_k, wander_hours, tuple(limits_k), fast_limit_k)


def _noise_and_wander(steps: NDArray[np.int64], values: Floats, lag: int) -> tuple[float, float, float]:
    """White noise and a wander with an exponential kernel that match the covariances at 0, 1 and `lag` steps."""
    total = float(np.mean(values**2))
    near, far = (_covariance(steps, values, distance) for distance in (1, lag))
    decay = float(np.clip(max(far, 1e-9) / max(near, 1e-9), 0.05, 0.9)) ** (1 / (lag - 1))
    wander = float(np.clip(near / decay, 0, 0.9 * total))
    return max((total - wander) ** 0.5, _FLOOR_K), max(wander**0.5, _FLOOR_K), float(-1 / np.log(decay))


def _covariance(steps: NDArray[np.int64], values: Floats, lag: int) -> float:
    """The autocovariance about zero at `lag`, of `values` taken at the whole-numbered times `steps`."""
    _, first, second = np.intersect1d(steps + lag, steps, return_indices=True)
    return float(np.mean(values[first] * values[second])) if len(first) else 0.0


def warm_days(days: Days, least_k: float) -> NDArray[np.bool_]:
    """Flag the days of each period that stays far warmer than the logs' own scatter for a week, with its flanks.

    Args:
        days: Daily mean residuals, in kelvin.
        least_k: The least excess over their median that counts.
    """
    excess_k = days.residual_k - np.median(days.residual_k)
    weekly_k = np.median(sliding_window_view(np.pad(excess_k, _FAULT_DAYS // 2, "reflect"), _FAULT_DAYS), axis=1)
    # From the cool side, which a fault leaves alone.
    sigma_k = -np.quantile(excess_k, _ONE_SIGMA_BELOW)
    limit_k = max(least_k, _FAULT_SIGMAS * sigma_k)
    flank = weekly_k > limit_k / _FLANK_DIVISOR
    period = np.cumsum(~flank)
    return flank & np.isin(period, period[weekly_k > limit_k])
