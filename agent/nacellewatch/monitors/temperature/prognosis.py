"""Prognosis: from hourly residuals to an alarm level and a failure forecast, and when to send either again."""

from dataclasses import asdict, dataclass, replace
from statistics import median
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nacellewatch.core.findings import Finding, Level
from nacellewatch.dsp.forecast import Forecast, forecast
from nacellewatch.monitors.temperature.clock import SteadyClock
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.history import Days, ResidualHistory
from nacellewatch.monitors.temperature.limits import DailyLimits, recent_k
from nacellewatch.monitors.temperature.precursors import PrecursorWatch
from nacellewatch.monitors.temperature.profile import FAST_HOURS, MAX_EVENT_BYTES, WINDOWS_DAYS, Profile
from nacellewatch.monitors.temperature.standing import Standing

FAULT = "overheating"
# All these limits were set by trial on simulated and injected temperature rises. No real failure has confirmed them.
_LEARNING_DAYS = 7  # After a reset, the median of more days than these is the new zero.
_REVIEW_HOURS = 6
_RELAPSE_HOURS = 30 * 24  # A warning so soon after an all-clear is the same episode.
# In thirds of the failure limit.
_ALARM_THIRDS = 1  # An alarm from a forecast needs this much of the rise.
_REACHED_THIRDS = 2  # A limit once reached stays so above this.
# The probability of failure within a year that it takes to send a forecast, to keep one, and to raise an alarm.
_FORECAST_PROBABILITY = 0.7
_KEEP_FORECAST_PROBABILITY = 0.25
_ALARM_PROBABILITY = 0.9
_SENT_QUANTILES = (0.05, 0.5, 0.95)
# A residual below this share of its peak in the last days has cooled, and gets no forecast.
_PEAK_DAYS = 20
_FALLEN_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class ForecastEvidence:
    """The evidence of a finding that carries a forecast."""

    times_s: NDArray[np.float64]
    residual_k: NDArray[np.float64]
    """Daily means, up to a year back."""
    failure_k: float
    forecast: Forecast
    """Its days count from the finding's time."""


class Prognosis:
    """Keeps one bearing's alarm level and forecast up to date."""

    def __init__(
        self, name: str, config: TemperatureConfig, profile: Profile, clock: SteadyClock, precursors: PrecursorWatch
    ) -> None:
        self._precursors = precursors
        self._name, self._config, self._profile, self._clock = name, config, profile, clock
        self._limits = DailyLimits(config, profile.scatter)
        self._failure_k = config.failure_residual_k
        self._start(Standing())

    def _start(self, status: Standing) -> None:
        self._now, self._history = status, ResidualHistory()
        self._detector = self._profile.scatter.detector(self._config.sample_model, self._failure_k)

    def reset(self) -> None:
        self._start(
            Standing("ok", None, cold=False, text="baseline reset: learning the new one from a week of running")
        )

    @property
    def learning(self) -> bool:
        return self._now.baseline_k is None

    @property
    def judged_h(self) -> int | None:
        """The last hour that was judged."""
        return self._now.judged_h

    @property
    def reads_low(self) -> bool | None:
        """The bearing seems far colder than it can be. None if that is not known yet."""
        return self._now.cold

    def idle(self, hour: int, reason: str) -> Finding:
        """The finding for an hour that cannot be judged. A reset is reported even then, since it clears the alarm.

        Args:
            hour: In the monitor's own time.
            reason: Why not, as the text of the finding.
        """
        now, time_s = self._now, self._clock.time_s(hour + 1)
        just_reset = self.learning and now.judged_h is None
        if now.judged_h is None:
            now.judged_h = hour - 1
        # Silence must not pass for health, so a long blind spell shows in the trend values.
        indicators = {"unjudged_h": hour - now.judged_h} if hour - now.judged_h >= 24 else {}
        if just_reset:
            return Finding(self._name, time_s, "ok", now.text, settled=True, indicators=indicators)
        return Finding(self._name, time_s, None, reason, indicators=indicators)

    def step(self, hour: int, residual_k: float) -> Finding:
        """Update the level and the forecast with one judged hour.

        Args:
            hour: In the monitor's own time.
            residual_k: That hour's mean of the measured less the normal temperature.
        """
        now = self._now
        now.judged_h = hour
        residual_k -= now.baseline_k or 0
        now.recent_k = [*now.recent_k[1 - FAST_HOURS :], residual_k]
        self._history.add(hour, residual_k)
        self._detector.step(hour, residual_k)
        # Heat that exceeds a limit by more than the model ever errs for as long needs no days of proof.
        error_k = self._profile.scatter.fast_limit_k
        sure_k = min(now.recent_k) - error_k if len(now.recent_k) == FAST_HOURS else -np.inf
        too_hot, renew, evidence = sure_k >= self._failure_k, False, None
        if too_hot and not now.reached:
            renew = self._raise_limit_reached(hour, median(now.recent_k))
        elif now.level is None and sure_k >= self._limits.warning_k:
            now.level, now.told_h, now.cold = "warning", hour, False
            self._describe(median(now.recent_k))
        elif abs(hour - now.reviewed_h) >= _REVIEW_HOURS:
            now.reviewed_h = hour
            renew, evidence = self._review(hour, too_hot)
        indicators = {"residual_k": residual_k}
        if len(self._detector.table):
            indicators |= {"state_k": self._detector.level, "state_days": (hour + 1 - self._detector.start) / 24}
        return Finding(
            self._name,
            self._clock.time_s(hour + 1),
            now.level,
            now.text,
            FAULT if now.level in ("warning", "alarm") else None,
            # Before the first verdict, warm hours must not pass for having looked and found nothing.
            settled=now.level is not None or max(now.recent_k, default=0) - error_k < self._limits.warning_k,
            renew=renew,
            figures=now.figures,
            indicators=indicators,
            limits={"state_k": (self._limits.warning_k, self._failure_k)},
            evidence=evidence,
        )

    def step_in_doubt(self, hour: int, residual_k: float, doubt_k: float, trusted: bool) -> Finding | None:
        """As `step`, for a residual that may be off by `doubt_k`. None if it cannot be judged."""
        if (baseline_k := self._now.baseline_k) is None:
            return None
        daily_k = self._history.days(hour).full.residual_k.tolist()
        cautious_k = self._limits.cautious_k(daily_k, residual_k - baseline_k, doubt_k, trusted)
        if cautious_k is None:
            return None
        finding = self.step(hour, cautious_k + baseline_k)
        return replace(finding, indicators={**finding.indicators, "doubt_k": doubt_k})

    def _review(self, hour: int, too_hot: bool) -> tuple[bool, ForecastEvidence | None]:
        """Test the daily medians against the limits. Returns whether to send again, and any new forecast."""
        now, days = self._now, self._history.days(hour)
        daily_k = days.full.residual_k.tolist()
        if len(daily_k) < WINDOWS_DAYS[0]:
            return False, None
        limits = self._limits
        if now.level in ("warning", "alarm"):
            if too_hot or not limits.is_calm(daily_k, relapsed=now.cleared_h is not None):
                return self._update_forecast(hour, days, too_hot)
            self._history.forget_above(limits.calm_k)  # An episode that has passed is no part of the next rise.
            now.failure_h, now.reached, now.figures, now.cleared_h = [], False, {}, hour
        elif self.learning:
            self._learn(daily_k)
            return False, None
        elif self._detector.level > limits.warning_k and limits.is_warm(daily_k):
            return self._update_forecast(hour, days, too_hot)
        elif now.cleared_h is not None and hour - now.cleared_h > _RELAPSE_HOURS:
            now.cleared_h = None
        now.cold = limits.is_cold(daily_k, bool(now.cold))
        now.level, now.text = "ok", "the temperature is normal"
        return False, None

    def _learn(self, daily_k: list[float]) -> None:
        """Take the median of the daily residuals as the new zero, once there are enough."""
        if len(daily_k) > _LEARNING_DAYS:
            self._now.baseline_k = baseline_k = median(daily_k)
            self._now.recent_k = []
            self._history.table[:, 3] -= baseline_k * self._history.table[:, 1]
            self._detector.table = self._detector.table[:0]

    def _update_forecast(self, hour: int, days: Days, too_hot: bool) -> tuple[bool, ForecastEvidence | None]:
        """Set the level of a bearing that runs warm, and forecast. Returns the same as `_review`."""
        now, limits, first = self._now, self._limits, self._now.level in (None, "ok")
        daily_k = days.full.residual_k.tolist()
        recent_median_k = recent_k(daily_k)
        now.cold = False
        if now.reached and (too_hot or recent_median_k > self._failure_k * _REACHED_THIRDS / 3):
            return False, None
        if recent_median_k < (limits.warning_k if limits.holds_alarm(daily_k) else limits.calm_k):
            return False, None  # It is about to clear.
        if max(daily_k[-1], self._detector.level) < limits.calm_k:
            return False, None  # So it is after a repair, though the medians have yet to follow.
        cooled, now.reached = now.reached, False
        if recent_median_k >= self._failure_k:
            return self._raise_limit_reached(hour, recent_median_k), None
        if not (first or cooled) and abs(hour - now.forecast_h) < 24:
            return False, None
        now.forecast_h = hour
        ages = np.maximum(hour + 1 - days.times_h, 0) / 24
        noise, prior = self._profile.scatter.daily, self._profile.prior
        ahead = forecast(ages, days.residual_k, days.hours, self._failure_k, noise, prior)
        ahead, pattern = self._precursors.condition(ahead, hour)
        if ahead.level >= self._failure_k and self._detector.level >= self._failure_k and not first:
            return self._raise_limit_reached(hour, ahead.level), None

        # No candidate of the forecast ever falls, so it has nothing to say about a bearing that has cooled.
        month_k = days.full.residual_k[-_PEAK_DAYS:]
        peak_k = np.median(sliding_window_view(month_k, WINDOWS_DAYS[0]), axis=1).max()
        # Nor is each swell of a small offset that comes and goes a new rise.
        least_k = max(_FALLEN_SHARE * peak_k, 0 if now.cleared_h is None else self._config.alarm_k)
        rising = recent_median_k > least_k and ahead.probability > (
            _KEEP_FORECAST_PROBABILITY if now.failure_h else _FORECAST_PROBABILITY
        )
        seen_k = [*month_k[-2:].tolist(), self._detector.level]
        level_k = min(max(ahead.level, min(seen_k)), max(seen_k))
        failure_h = [hour + 1 + 24 * ahead.quantile(share) for share in _SENT_QUANTILES] if rising else []
        # A small rise can look steep by chance, so an alarm also needs a good part of the way to be gone.
        far = min(recent_median_k, level_k) >= max(self._failure_k * _ALARM_THIRDS / 3, limits.warning_k)
        soon = (
            rising and ahead.probability > _ALARM_PROBABILITY and ahead.quantile(0.5) <= self._config.alarm_within_days
        )
        held = now.level == "alarm" and (rising or far or limits.holds_alarm(daily_k))
        level: Level = "alarm" if held or (far and soon) or limits.stands_high(daily_k) else "warning"
        times_s = days.times_h * 3600 + self._clock.time_s(0)
        evidence = ForecastEvidence(times_s, days.residual_k, self._failure_k, ahead) if rising else None
        # An alarm for a lasting excess is sent again once the failure has come near.
        nearer = (
            soon and bool(now.failure_h) and now.failure_h[1] - now.told_h - 1 > 24 * self._config.alarm_within_days
        )
        if (
            level == now.level
            and not (cooled or (nearer and level == "alarm"))
            and not now.has_moved(hour, failure_h, level_k, self._failure_k, self._clock)
        ):
            return False, evidence
        now.level, now.told_h, now.failure_h = level, hour, failure_h
        lasting = level == "alarm" and not soon and limits.holds_alarm(daily_k)
        self._describe(level_k, ahead if rising else None, lasting)
        if rising and pattern:
            now.figures["after_event"] = pattern.encode()[:MAX_EVENT_BYTES].decode(errors="ignore")
        return True, evidence

    def _describe(self, level_k: float, ahead: Forecast | None = None, lasting: bool = False) -> None:
        """Word the message. `lasting` is for an alarm that rests on the excess itself, not on its forecast."""
        now, excess = self._now, f"runs {level_k:.1f} K too warm{', a lasting excess' * lasting}"
        now.text, now.figures = f"{excess}, with no clear trend", {}
        if ahead is not None:
            now.figures["failure"] = now.failure_dates(self._clock)
            days = max(round(ahead.quantile(0.5)), 1)
            now.text = f"{excess}; {self._failure_k:g} K likely in {days} day{'s' * (days > 1)}"
            if self._profile.expected_event:
                now.figures["event"] = self._profile.expected_event
            now.figures["probability"] = round(ahead.probability, 2)
        now.figures["residual_k"] = round(level_k, 1)

    def _raise_limit_reached(self, hour: int, residual_k: float) -> bool:
        now = self._now
        now.level, now.told_h, now.failure_h, now.reached = "alarm", hour, [], True
        now.text = f"runs {residual_k:.1f} K too warm: the failure limit of {self._failure_k:g} K is reached"
        now.figures = {"residual_k": round(residual_k, 1)}
        return True

    def state(self) -> dict[str, Any]:
        return {"standing": asdict(self._now), "days": self._history.table.copy(), "states": self._detector.table}

    def restore(self, state: dict[str, Any]) -> None:
        self._start(Standing(**state["standing"]))
        self._history.table = state["days"].copy()
        if state["states"].shape[1] == self._detector.table.shape[1]:  # Else the sample model is another now.
            self._detector.table = state["states"]
