"""The one path that `run`, `replay` and `demo` share: Blocks in, messages and new state out. It does no I/O."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from nacellewatch.alarms import AlarmState, advance
from nacellewatch.blocks import Block
from nacellewatch.config import Config
from nacellewatch.findings import Finding
from nacellewatch.messages import Message, alarm_message, indicator_message
from nacellewatch.monitors.base import Monitor
from nacellewatch.monitors.shafts import Shafts

AlarmKey = tuple[str, str | None]
"""Monitor and sensor."""


@dataclass
class Step:
    """What one block brought. `messages`, `alarms` and `seq` must be stored together or not at all."""

    seq: int
    findings: list[Finding] = field(default_factory=list)
    announced: list[Finding] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)
    alarms: dict[AlarmKey, AlarmState] = field(default_factory=dict)
    """Only those that changed."""


class Pipeline:
    def __init__(
        self,
        config: Config,
        monitors: Mapping[str, Monitor],
        alarms: Mapping[AlarmKey, AlarmState] | None = None,
        seq: int = 0,
    ) -> None:
        self.config = config
        self.monitors = dict(monitors)
        self.alarms = dict(alarms or {})
        self.seq = seq
        self._shafts = Shafts(config.monitors)
        self._indicators: dict[str, dict[str, float]] = {}
        self._indicators_sent_s: dict[str, float] = {}

    def feed(self, block: Block) -> Step:
        names = set(block.names)
        listening = (monitor for monitor in self.monitors.values() if not names.isdisjoint(monitor.config.all_signals))
        return self._decide(finding for monitor in listening for finding in monitor.feed(block))

    def finish(self) -> Step:
        """The data has ended: judge what is complete but was still waiting for another signal."""
        return self._decide(finding for monitor in self.monitors.values() for finding in monitor.finish())

    def _decide(self, findings: Iterable[Finding]) -> Step:
        # In time order, so that `seq` does not depend on how the stream was cut into blocks.
        ordered = sorted(findings, key=lambda finding: round(finding.time_s, 3))
        step = Step(self.seq, self._shafts.weigh(ordered))
        for finding in step.findings:
            self._advance_alarm(finding, step)
            self._throttle_indicators(finding, step)
        return step

    def _advance_alarm(self, finding: Finding, step: Step) -> None:
        key = (finding.monitor, finding.sensor)
        old = self.alarms.get(key, AlarmState())
        new, announced = advance(old, finding, self.config.alarms_for(finding.monitor))
        if new != old:
            self.alarms[key] = step.alarms[key] = new
        if announced is not None:
            self.seq = step.seq = self.seq + 1
            step.announced.append(announced)
            step.messages.append(alarm_message(self.config.turbine, self.seq, announced))

    def _throttle_indicators(self, finding: Finding, step: Step) -> None:
        every_s = self.config.indicators.every_s
        if not finding.indicators or not self.config.indicators.enabled:
            return
        waiting = self._indicators.setdefault(finding.monitor, {})
        waiting.update(finding.indicators)
        sent_s = self._indicators_sent_s.get(finding.monitor)
        if sent_s is None or abs(finding.time_s - sent_s) >= every_s - 1e-3:  # abs: the clock may step back
            step.messages.append(indicator_message(self.config.turbine, finding.monitor, finding.time_s, waiting))
            self._indicators_sent_s[finding.monitor] = finding.time_s
            waiting.clear()
