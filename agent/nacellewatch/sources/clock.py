"""Time stamps for a device that only counts samples."""

import time

_MAX_LAG_S = 2.0
_MAX_STEP_S = 1.0
_SLEW_TIME_S = 60.0
_MAX_SLEW = 0.02
_FASTER_THAN_LIFE = 1.1


class SampleClock:
    """Counts samples from the wall clock's time at the first one, and follows it slowly, since no crystal is exact.

    A stream that comes faster than real time, such as a log played into a port, keeps its own pace.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._next_s: float | None = None
        self._offset_s = 0.0
        self._anchored_s = 0.0
        self._counted_s = 0.0

    def stamp(self, count: int, lost: int = 0) -> tuple[float, bool]:
        """The time of the first of `count` samples that have just arrived, and whether time jumped before it."""
        now_s, steady_s = time.time(), time.monotonic()
        duration_s, lost_s = count / self.rate_hz, lost / self.rate_hz
        by_wall_s = now_s - duration_s
        stepped = abs(now_s - steady_s - self._offset_s) > _MAX_STEP_S
        self._offset_s = now_s - steady_s

        start_s = by_wall_s if self._next_s is None else self._next_s + lost_s
        jumped = self._next_s is None or stepped or by_wall_s - start_s > _MAX_LAG_S + 2 / self.rate_hz
        if jumped:
            start_s, self._anchored_s, self._counted_s = by_wall_s, steady_s, 0.0
        else:
            self._counted_s += duration_s + lost_s

        self._next_s = start_s + duration_s
        if self._counted_s < _FASTER_THAN_LIFE * (steady_s - self._anchored_s):
            slew = (by_wall_s - start_s) / max(_SLEW_TIME_S, duration_s)
            self._next_s += duration_s * min(max(slew, -_MAX_SLEW), _MAX_SLEW)
        return start_s, jumped
