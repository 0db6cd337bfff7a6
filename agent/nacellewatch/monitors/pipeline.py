"""The one path that `run`, `replay` and `demo` share: Blocks in, messages and new state out. It does no I/O."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby

from nacellewatch.config import Config
from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.alarms import AlarmState, advance
from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import BLIND, Finding
from nacellewatch.core.messages import Message, alarm_message, encode, indicator_message, limit_values
from nacellewatch.core.registry import MONITORS
from nacellewatch.monitors.base import Arbiter, Monitor
from nacellewatch.monitors.blindness import BlindnessTimer

AlarmKey = tuple[str, str | None]
"""The monitor's name, and the finding's `key`."""

_LIMITS_EVERY_S = 86_400.0
"""Trend messages are not retained, so a new subscriber learns of unchanged limits within this time."""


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
        overdue_s: Mapping[str, float] | None = None,
    ) -> None:
        """If `on_failure` returns, the other monitors go on as if nothing had happened.

        `alarms`, `seq` and `overdue_s` are those from before a restart.
        """
        self.config = config
        self.monitors = dict(monitors)
        self.alarms = dict(alarms or {})
        self.seq = seq
        self._on_failure = on_failure
        self._arbiters = _arbiters(config)
        self._indicators: dict[str, dict[str, float]] = {}
        self._indicators_sent_s: dict[str, float] = {}
        self._limits: dict[str, dict[str, tuple[float, ...]]] = {}
        self._limits_sent: dict[str, tuple[float, dict[str, bytes]]] = {}
        self._overdue_before_s = dict(overdue_s or {})
        self._timers: dict[str, BlindnessTimer] = {}
        self._set_timers()

    @property
    def overdue_s(self) -> dict[str, float]:
        """How far each monitor has come towards `blind`."""
        return {name: timer.overdue_s for name, timer in self._timers.items()}

    def feed(self, block: Block) -> Step:
        names = set(block.names)
        listening = [
            name for name, monitor in self.monitors.items() if not names.isdisjoint(monitor.config.read_signals)
        ]
        blind = [finding for timer in self._timers.values() if (finding := timer.fed(block))]
        return self._step(blind + self._ask(listening, lambda monitor: monitor.feed(block)))

    def tick(self, elapsed_s: float, now_s: float, failures: Mapping[str, str]) -> Step:
        """For a running agent, where time passes without data too. `failures` say why some monitors do not run."""
        findings = (timer.tick(elapsed_s, now_s, failures.get(name)) for name, timer in self._timers.items())
        return self._step(list(filter(None, findings)))

    def finish(self) -> Step:
        """The data has ended: judge what is complete but was still waiting for another signal."""
        return self._step(self._ask(list(self.monitors), lambda monitor: monitor.finish()))

    def reconfigure(self, config: Config, monitors: Mapping[str, Monitor], time_s: float) -> Step:
        """Go on with these monitors. An alarm that none of them could ever clear is cleared now."""
        if config.monitors != self.config.monitors:
            self._arbiters = _arbiters(config)
        for name in self.config.monitors:
            if monitors.get(name) is not self.monitors.get(name):
                self._indicators.pop(name, None)
                self._indicators_sent_s.pop(name, None)
                self._limits.pop(name, None)
        self.config, self.monitors = config, dict(monitors)
        self._set_timers()
        orphans = [key for key in self.alarms if not _watched(config, *key)]
        return self._clear(orphans, time_s, "no longer watched: the config has changed")

    def reset_baseline(self, name: str, time_s: float) -> Step:
        """The component was repaired or replaced, so its alarms are cleared too."""
        if name in self.monitors:
            self.monitors[name].reset_baseline()
        keys = [key for key in self.alarms if key[0] == name and key[1] != BLIND]
        return self._clear(keys, time_s, "the baseline was reset")

    def _set_timers(self) -> None:
        """A timer outlasts a change of its monitor: a push is no verdict."""
        timers = {}
        for name, monitor in self.config.monitors.items():
            timer, signal = self._timers.get(name), monitor.all_signals[0]
            overdue_s = timer.overdue_s if timer else self._overdue_before_s.pop(name, 0.0)
            if timer is None or timer.signal != signal:
                blind = self.alarms.get((name, BLIND), AlarmState()).level != "ok"
                timer = BlindnessTimer(name, signal, blind, overdue_s)
            steps_s = (1 / source.rate_hz for source in self.config.sources.values() if signal in source.channels)
            timer.configure(self.config.alarms_for(name).blind_after_s, self.monitors.get(name), next(steps_s, 0.0))
            timers[name] = timer
        self._timers = timers

    def _ask(self, names: Iterable[str], question: Callable[[Monitor], list[Finding]]) -> list[Finding]:
        findings = []
        for name in names:
            try:
                findings += question(self.monitors[name])
            except Exception as error:
                self._on_failure(name, error)
        return findings

    def _step(self, findings: list[Finding]) -> Step:
        if not findings:
            return Step(self.seq)
        # In time order, so that `seq` does not depend on how the stream was cut into blocks.
        findings.sort(key=lambda finding: round(finding.time_s, 3))
        for arbiter in self._arbiters:
            findings = arbiter(findings)
        step = Step(self.seq, findings)
        for _, group in groupby(findings, key=lambda finding: round(finding.time_s, 3)):
            together = list(group)
            for finding in together:
                try:
                    self._advance_alarm(finding, step)
                    self._throttle_indicators(finding, step)
                except Exception as error:
                    self._on_failure(finding.monitor, error)
            # After the alarms, so that the turbine does not stand at `ok` between the two messages.
            for finding in together:
                timer = self._timers[finding.monitor]
                if sight := timer.note(finding, timer.blind and self._is_suspect(finding.monitor)):
                    self._advance_alarm(sight, step)
        return step

    def _is_suspect(self, name: str) -> bool:
        """The monitor's last verdict showed a fault, and none of its alarms stands yet."""
        states = [state for (monitor, key), state in self.alarms.items() if monitor == name and key != BLIND]
        voted = any(state.votes and state.votes[-1][0] != "ok" for state in states)
        return voted and all(state.level == "ok" for state in states)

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
        self._limits.setdefault(finding.monitor, {}).update(finding.limits)
        sent_s = self._indicators_sent_s.get(finding.monitor)
        if sent_s is None or abs(finding.time_s - sent_s) >= every_s - 1e-3:  # abs: the clock may step back
            values = self._indicators.pop(finding.monitor) | self._limits_due(finding.monitor, finding.time_s)
            step.messages.append(indicator_message(self.config.turbine, finding.monitor, finding.time_s, values))
            self._indicators_sent_s[finding.monitor] = finding.time_s

    def _limits_due(self, monitor: str, time_s: float) -> dict[str, float]:
        """Those that are new or have changed, and once a day all."""
        limits, (all_sent_s, sent) = self._limits[monitor], self._limits_sent.get(monitor, (time_s, {}))
        if abs(time_s - all_sent_s) >= _LIMITS_EVERY_S:
            all_sent_s, sent = time_s, {}
        encoded = {name: encode({name: own}) for name, own in limits.items()}
        self._limits_sent[monitor] = all_sent_s, encoded
        return limit_values({name: own for name, own in limits.items() if sent.get(name) != encoded[name]})


def _watched(config: Config, name: str, key: str | None) -> bool:
    return name in config.monitors and key in (None, BLIND, *config.monitors[name].alarm_keys)


def _arbiters(config: Config) -> list[Arbiter]:
    by_kind: dict[str, dict[str, MonitorConfig]] = {}
    for name, monitor in config.monitors.items():
        by_kind.setdefault(monitor.kind, {})[name] = monitor
    return [arbiter for kind, configs in by_kind.items() if (arbiter := MONITORS.load(kind).arbiter(configs))]
