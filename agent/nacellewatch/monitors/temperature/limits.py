"""The tests of daily mean residuals against their limits. Each takes them in kelvin, oldest first."""

from collections.abc import Sequence
from statistics import median

from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.profile import WINDOWS_DAYS, Scatter

Daily = Sequence[float]

LATE_WARNING_SHARE = 0.5
"""A warning limit above this share of the failure limit comes late: the model fits poorly."""
# These limits were set by trial on simulated and injected rises, the EDP logs and one cracked main bearing.
_CALM_SHARE = 0.5  # Of the lowest warning limit: below this, a warning or alarm clears.
_CALM_DAYS = 5
_RELAPSE_CALM_DAYS = 21  # An offset that has come back once follows load or weather, so it must stay away for longer.
_COLD_SHARE = 2 / 3  # Of the failure limit: this far below zero, the sensor reads low.
_DOUBT_SHARE = 1 / 3  # Of the failure limit. With no more doubt to each side, a bearing at that limit is surely warm.
_STANDING_DAYS = 7  # An excess that outlasts a spell of weather is a standing one.
_STANDING_WARNINGS = 1.5  # For an alarm it is at least this many times the lowest warning limit.
_HELD_SHARE = 2 / 3  # Of that alarm's limit: above this, an alarm stays.


def recent_k(daily_k: Daily) -> float:
    """The median of the shortest window."""
    return median(daily_k[-WINDOWS_DAYS[0] :])


class DailyLimits:
    def __init__(self, config: TemperatureConfig, scatter: Scatter) -> None:
        self._windows_k = [max(limit_k, config.warning_k) for limit_k in scatter.limits_k]
        self.warning_k = min(self._windows_k)
        self.calm_k = self.warning_k * _CALM_SHARE
        self._standing_k = max(config.alarm_k, _STANDING_WARNINGS * self.warning_k)
        self._doubt_k = config.failure_residual_k * _DOUBT_SHARE
        self._cold_k = max(config.failure_residual_k * _COLD_SHARE, self._windows_k[0])

    def cautious_k(self, daily_k: Daily, residual_k: float, doubt_k: float, trusted: bool) -> float | None:
        """Of the residuals within the doubt, the one nearest to the last days'. None if the hour tells too little.

        A sensor that is not `trusted` yet may only confirm the last days, to within the warning limit.
        """
        usual_k = recent_k(daily_k) if len(daily_k) >= WINDOWS_DAYS[0] else 0.0
        nearest_k = min(max(usual_k, residual_k - doubt_k), residual_k + doubt_k)
        telling = doubt_k <= self._doubt_k and (trusted or abs(nearest_k - usual_k) < self.warning_k)
        return nearest_k if telling else None

    def is_warm(self, daily_k: Daily) -> bool:
        """Whether the median of any window, and that of the shortest, are above that window's limit."""
        return any(
            len(daily_k) >= window and min(recent_k(daily_k), median(daily_k[-window:])) > limit_k
            for window, limit_k in zip(WINDOWS_DAYS, self._windows_k, strict=True)
        )

    def is_calm(self, daily_k: Daily, relapsed: bool) -> bool:
        """Whether an excess has gone. After a relapse, it must have been gone for three weeks."""
        ends = range(max(len(daily_k) - _RELAPSE_CALM_DAYS, 0) + 1, len(daily_k) + 1) if relapsed else ()
        returned = any(recent_k(daily_k[:end]) >= self.warning_k for end in ends)
        return not returned and max(recent_k(daily_k), median(daily_k[-_CALM_DAYS:])) < self.calm_k

    def is_cold(self, daily_k: Daily, was_cold: bool) -> bool:
        """Whether the sensor reads low. It does so until the shortfall has gone, not merely shrunk."""
        if was_cold:
            return min(recent_k(daily_k), median(daily_k[-_STANDING_DAYS:])) <= -self.warning_k
        return recent_k(daily_k) < -self._cold_k

    def stands_high(self, daily_k: Daily) -> bool:
        """Whether a large excess has lasted a week, and still does."""
        week_k = median(daily_k[-_STANDING_DAYS:])
        return len(daily_k) >= _STANDING_DAYS and week_k >= self._standing_k and self.holds_alarm(daily_k[-2:])

    def holds_alarm(self, daily_k: Daily) -> bool:
        """Whether the last week is warm enough to keep an alarm."""
        return median(daily_k[-_STANDING_DAYS:]) >= _HELD_SHARE * self._standing_k
