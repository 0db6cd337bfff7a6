"""Tells when a monitor that should have judged could not, from when it was last fed and last gave a verdict.

Only lengths of time are added up, so a step of the clock can neither raise the warning nor put it off.
"""

import math

from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import BLIND, Finding
from nacellewatch.monitors.base import Monitor

_MISSED_SAMPLES = 3  # A signal that comes every ten minutes is not silent after five.
_STORED_STEPS = 8


class BlindnessTimer:
    """For one monitor. Time counts in three ways, each of which starts over with a verdict:

    - the data's time in which the monitor refused to judge. A turbine at rest halts this count;
    - the length of data that it has swallowed without any finding;
    - in a running agent, the time in which it got no data, or gave no finding.
    """

    def __init__(self, name: str, signal: str, blind: bool = False, overdue_s: float = 0.0) -> None:
        """`signal` is the monitor's first. `blind` and `overdue_s` are from before a restart."""
        self._name, self.signal, self.blind = name, signal, blind
        self._after_s, self._period_s, self._least_s = math.inf, 0.0, 0.0
        self._earlier_s = overdue_s
        self._refused_s = self._swallowed_s = self._silent_s = self._waited_s = self._resting_s = 0.0
        self._refusals = 0
        self._last_finding_s: float | None = None
        self._block_s = self._step_s = 0.0
        self._starved = False

    def configure(self, blind_after_s: float, monitor: Monitor | None, step_s: float) -> None:
        """`step_s` is the time between two samples of the signal, or 0 if that is not known."""
        self._after_s, self._step_s = blind_after_s, step_s
        if monitor is not None:
            self._period_s, self._least_s = monitor.finding_period_s, monitor.least_blind_s

    @property
    def overdue_s(self) -> float:
        """For a restart, in coarse steps: 0 while all is well, and steady once blind, so that it is seldom written."""
        lapses_s = (
            self._refused_s,
            self._silent_s - _MISSED_SAMPLES * self._step_s,
            self._unanswered_s - self._period_s,
        )
        step_s = self._after_s / _STORED_STEPS
        return min(self._earlier_s + max(lapses_s), max(self._after_s, self._least_s)) // step_s * step_s

    def fed(self, block: Block) -> Finding | None:
        """Call before the monitor gets the block."""
        if self.signal not in block.names:
            return None
        # Only the blocks before this one count: the monitor may still be waiting for the other signals of the last.
        self._silent_s = 0.0
        self._swallowed_s += self._block_s
        finding = self._check_findings(block.start_s, self._swallowed_s - self._block_s)
        self._block_s = len(block) / block.rate_hz if block.rate_hz else block.last_s - block.start_s
        return finding

    def tick(self, elapsed_s: float, now_s: float, failure: str | None = None) -> Finding | None:
        """Time has passed in a running agent. `failure` is why the monitor does not run, if it does not."""
        self._silent_s += elapsed_s
        self._waited_s += elapsed_s
        least_s = _MISSED_SAMPLES * self._step_s
        if self._silent_s > max(least_s, self._after_s / _STORED_STEPS) and self._is_over(self._silent_s):
            self._starved = True
            return self._raise(now_s, f"no data comes from {self.signal}")
        if failure and self._is_over(self._waited_s):
            return self._raise(now_s, f"the monitor has failed: {failure}")
        return self._check_findings(now_s, self._waited_s)

    def note(self, finding: Finding, suspect: bool = False) -> Finding | None:
        """Take any finding of the monitor. While it is `suspect`, on its way to an alarm, a warning is not cleared."""
        if finding.key is not None or finding.subject != "component":
            return None
        # One bad snapshot says little about the long pause before it.
        since_s = 0.0 if self._last_finding_s is None else finding.time_s - self._last_finding_s
        since_s = min(max(since_s, 0.0), max(self._after_s / 3, self._period_s))
        self._last_finding_s = finding.time_s
        self._swallowed_s = self._waited_s = self._block_s = 0.0
        if finding.judged:
            return None if suspect else self._clear(finding.time_s)
        if finding.idle:
            self._refusals, self._resting_s = 0, self._resting_s + since_s
            # The signals are back and say that the turbine stands. Whether it can be judged shows when it runs.
            back = self.blind and (self._starved or self._resting_s >= max(self._after_s, self._least_s))
            return self._clear(finding.time_s) if back else None
        self._refusals, self._resting_s, self._starved = self._refusals + 1, 0.0, False
        self._refused_s += since_s
        repeated = self._refusals > 1 or self._earlier_s > 0
        if repeated and self._is_over(self._refused_s, self._least_s):
            return self._raise(finding.time_s, finding.text)
        return None

    @property
    def _unanswered_s(self) -> float:
        return max(self._swallowed_s - self._block_s, self._waited_s)

    def _is_over(self, lapse_s: float, least_s: float = 0.0) -> bool:
        return self._earlier_s + lapse_s >= max(self._after_s, least_s) - 1e-3

    def _check_findings(self, time_s: float, lapse_s: float) -> Finding | None:
        if lapse_s > self._period_s and self._is_over(lapse_s):
            return self._raise(time_s, f"the data from {self.signal} gives no verdict")
        return None

    def _raise(self, time_s: float, reason: str) -> Finding | None:
        if self.blind:
            return None
        self.blind = True
        return Finding(self._name, time_s, "warning", f"cannot judge: {reason}", BLIND, BLIND, "monitor", settled=True)

    def _clear(self, time_s: float) -> Finding | None:
        was_blind, self.blind, self._starved = self.blind, False, False
        self._earlier_s = self._refused_s = self._resting_s = 0.0
        self._refusals = 0
        return (
            Finding(self._name, time_s, "ok", "it sees again", None, BLIND, "monitor", settled=True)
            if was_blind
            else None
        )
