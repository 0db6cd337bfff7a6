"""The one path that `run`, `replay` and `demo` share: Blocks in, messages and new state out. It does no I/O."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from nacellewatch.config import Config
from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.alarms import AlarmState, advance
from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.core.messages import Message, alarm_message, indicator_message
from nacellewatch.core.registry import MONITORS
from nacellewatch.monitors.base import Arbiter, Monitor

AlarmKey = tuple[str, str | None]
"""The monitor's name, and the finding's `key`."""


@dataclass
class Step:
    """What one block brought. `messages`, `alarms` and `seq` must be stored together or not at all."""

    seq: int
    findings: list[Finding] = field(default_factory=list)
    announced: list[Finding] = field(default_factory=list)
    """The last of them has `seq`, and each one before it one less."""
    messages: list[Message] = field(default_factory=list)
    alarms: dict[AlarmKey, AlarmState] = field(default_factory=dict)
    """Only those that changed."""


def _raise(monitor: str, error: Exception) -> None:
    raise error


class Pipeline:
    def __init__(
        self,
        config: Config,
        monitors: Mapping[str, Monitor],
        alarms: Mapping[AlarmKey, AlarmState] | None = None,
        seq: int = 0,
        on_failure: Callable[[str, Exception], None] = _raise,
    ) -> None:
        """If `on_failure` returns, the other monitors go on as if nothing had happened."""
        self.config = config
        self.monitors = dict(monitors)
        self.alarms = dict(alarms or {})
        self.seq = seq
        self._on_failure = on_failure
        self._arbiters = _arbiters(config)
        self._indicators: dict[str, dict[str, float]] = {}
        self._indicators_sent_s: dict[str, float] = {}

    def feed(self, block: Block) -> Step:
        names = set(block.names)
        listening = [
            name for name, monitor in self.monitors.items() if not names.isdisjoint(monitor.config.all_signals)
        ]
        return self._ask(listening, lambda monitor: monitor.feed(block))

    def finish(self) -> Step:
        """The data has ended: judge what is complete but was still waiting for another signal."""
        return self._ask(list(self.monitors), lambda monitor: monitor.finish())

    def reconfigure(self, config: Config, monitors: Mapping[str, Monitor], time_s: float) -> Step:
        """Go on with these monitors. An alarm that none of them could ever clear is cleared now."""
        if config.monitors != self.config.monitors:
            self._arbiters = _arbiters(config)
        for name in self.config.monitors:
            if monitors.get(name) is not self.monitors.get(name):
                self._indicators.pop(name, None)
                self._indicators_sent_s.pop(name, None)
        self.config, self.monitors = config, dict(monitors)
        orphans = [key for key in self.alarms if not _watched(config, *key)]
        return self._clear(orphans, time_s, "no longer watched: the config has changed")

    def reset_baseline(self, name: str, time_s: float) -> Step:
        """The component was repaired or replaced, so its alarms are cleared too."""
        if name in self.monitors:
            self.monitors[name].reset_baseline()
        return self._clear([key for key in self.alarms if key[0] == name], time_s, "the baseline was reset")

    def _ask(self, names: Iterable[str], question: Callable[[Monitor], list[Finding]]) -> Step:
        findings = []
        for name in names:
            try:
                findings += question(self.monitors[name])
            except Exception as error:
                self._on_failure(name, error)
        if not findings:
            return Step(self.seq)
        # In time order, so that `seq` does not depend on how the stream was cut into blocks.
        findings.sort(key=lambda finding: round(finding.time_s, 3))
        for arbiter in self._arbiters:
            findings = arbiter(findings)
        step = Step(self.seq, findings)
        for finding in step.findings:
            try:
                self._advance_alarm(finding, step)
                self._throttle_indicators(finding, step)
            except Exception as error:
                self._on_failure(finding.monitor, error)
        return step

    def _clear(self, keys: Iterable[AlarmKey], time_s: float, text: str) -> Step:
        step = Step(self.seq)
        for key in keys:
            step.alarms[key] = AlarmState()
            if self.alarms.pop(key).level != "ok":
                self._announce(Finding(key[0], time_s, "ok", text, key=key[1]), step)
        return step

    def _advance_alarm(self, finding: Finding, step: Step) -> None:
        key = (finding.monitor, finding.key)
        old = self.alarms.get(key, AlarmState())
        new, announced = advance(old, finding, self.config.alarms_for(finding.monitor))
        if announced is not None:
            if not _watched(self.config, *key):  # The next push or restart would clear it.
                raise ValueError(f"{finding.key!r} is not among the alarm_keys of {finding.monitor}")
            self._announce(announced, step)
        if new != old:
            self.alarms[key] = step.alarms[key] = new

    def _announce(self, finding: Finding, step: Step) -> None:
        step.messages.append(alarm_message(self.config.turbine, self.seq + 1, finding))
        step.announced.append(finding)
        self.seq = step.seq = self.seq + 1

    def _throttle_indicators(self, finding: Finding, step: Step) -> None:
        every_s = self.config.indicators.every_s
        if not finding.indicators or not self.config.indicators.enabled:
            return
        waiting = self._indicators.setdefault(finding.monitor, {})
        waiting.update(finding.indicators)
        sent_s = self._indicators_sent_s.get(finding.monitor)
        if sent_s is None or abs(finding.time_s - sent_s) >= every_s - 1e-3:  # abs: the clock may step back
            values = self._indicators.pop(finding.monitor)
            step.messages.append(indicator_message(self.config.turbine, finding.monitor, finding.time_s, values))
            self._indicators_sent_s[finding.monitor] = finding.time_s


def _watched(config: Config, name: str, key: str | None) -> bool:
    return name in config.monitors and key in (None, *config.monitors[name].alarm_keys)


def _arbiters(config: Config) -> list[Arbiter]:
    by_kind: dict[str, dict[str, MonitorConfig]] = {}
    for name, monitor in config.monitors.items():
        by_kind.setdefault(monitor.kind, {})[name] = monitor
    return [arbiter for kind, configs in by_kind.items() if (arbiter := MONITORS.load(kind).arbiter(configs))]
