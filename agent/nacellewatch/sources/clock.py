"""Time stamps for a device that only counts samples."""

import time

_SILENCE_S = 2.0
_MAX_LAG_S = 60.0
_MAX_STEP_S = 1.0
_SLEW_TIME_S = 30.0
_MAX_SLEW = 0.05
_MAX_REAL_TIME_RATIO = 1.1
_MEASURE_S = 120.0
_MEASURE_SCANS = 500
_RATE_ERRORS = (0.003, 0.1)  # Less is the measurement's own jitter. More is no clock's error, but a wrong setting.


def _now() -> tuple[float, float]:
    """The wall clock and the steady clock, at one instant: a stall between the two would look like a step."""
    while True:
        before_s, wall_s, steady_s = time.monotonic(), time.time(), time.monotonic()
        if steady_s - before_s < 0.1:
            return wall_s, steady_s


class SampleClock:
    """Counts samples from the wall clock's time at the first one, and follows it slowly, since no crystal is exact.

    A stream that comes faster than real time, such as a log played into a port, is timed by its count alone.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.measured_hz: float | None = None
        """Scans a second by the host's clock, over the last minutes without a pause."""
        self._origin_s: float | None = None
        self._scans = 0
        self._slewed_s = 0.0
        self._wall_minus_steady_s = 0.0
        self._anchored_s = self._stamped_s = time.monotonic()
        self._measuring_since = (self._anchored_s, 0)

    @property
    def corrected_hz(self) -> float | None:
        """The measured rate, if it is a better guess than the stated one."""
        error = abs((self.measured_hz or self.rate_hz) / self.rate_hz - 1)
        return self.measured_hz if _RATE_ERRORS[0] < error <= _RATE_ERRORS[1] else None

    def stamp(self, count: int, age_s: float | None = None) -> tuple[float, bool]:
        """The time of the first of `count` scans, the last of which has just arrived, and whether time jumped.

        `age_s` is how old that first scan can be at most, where the driver knows.
        """
        wall_s, steady_s = _now()
        span_s = (count - 1) / self.rate_hz
        step_s, self._wall_minus_steady_s = wall_s - steady_s - self._wall_minus_steady_s, wall_s - steady_s
        quiet_s, self._stamped_s = steady_s - self._stamped_s, steady_s
        slack_s = _SILENCE_S + 2 / self.rate_hz

        jumped = abs(step_s) > _MAX_STEP_S
        if jumped and self._origin_s is not None:
            self._origin_s += step_s
        lag_s = wall_s - span_s - self._next_s()
        # After a silence, lag is time in which nothing was sampled. Without one the device is only slow, and its
        # samples still follow each other.
        if self._origin_s is None or lag_s > slack_s + (0 if quiet_s > slack_s else _MAX_LAG_S):
            measuring = self._origin_s is not None and quiet_s <= slack_s
            since_s, scans_then = self._measuring_since
            self._measuring_since = (since_s, scans_then - self._scans) if measuring else (steady_s, count)
            age_s = span_s if age_s is None else min(span_s, age_s)
            self._origin_s, self._anchored_s = wall_s - age_s, steady_s - age_s
            self._scans, self._slewed_s = count, 0.0
            return self._origin_s, True

        start_s = self._next_s()
        self._scans += count
        if (self._scans - 1) / self.rate_hz < _MAX_REAL_TIME_RATIO * (steady_s - self._anchored_s):
            duration_s = count / self.rate_hz
            slew = lag_s / max(_SLEW_TIME_S, duration_s)
            self._slewed_s += duration_s * min(max(slew, -_MAX_SLEW), _MAX_SLEW)
        self._measure(steady_s)
        return start_s, jumped

    def overdue(self) -> int:
        """Scans that should have been taken by now and were not stamped: what a restart of the device has cost."""
        next_s = self._anchored_s if self._origin_s is None else self._next_s() - self._wall_minus_steady_s
        return max(round((time.monotonic() - next_s) * self.rate_hz), 1)

    def could_have_lost(self, scans: int) -> bool:
        """Whether so many scans fit into the time since the last stamp. A counter that leaps further was reset."""
        return scans / self.rate_hz <= _MAX_REAL_TIME_RATIO * (time.monotonic() - self._stamped_s) + _MAX_LAG_S

    def _next_s(self) -> float:
        return (self._origin_s or 0.0) + (self._scans / self.rate_hz + self._slewed_s)

    def _measure(self, steady_s: float) -> None:
        since_s, scans_then = self._measuring_since
        if steady_s - since_s >= max(_MEASURE_S, _MEASURE_SCANS / self.rate_hz):
            self.measured_hz = (self._scans - scans_then) / (steady_s - since_s)
            self._measuring_since = steady_s, self._scans
