"""What a replay came to, in words and in order of urgency. Small, so that a worker can send it back."""

import math
from dataclasses import dataclass
from datetime import datetime

from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.findings import Finding
from nacellewatch.monitors import advice_of
from nacellewatch.monitors.advice import Advice
from nacellewatch.replay.history import History, MonitorHistory

STATES = ("alarm", "warning", "sensor fault", "blind", "suspect", "not replayed", "not judged", "cleared", "ok")
"""Most urgent first. Damage to the machine comes before a broken sensor, and not knowing before knowing all is well."""
_MOST_OF_THE_LOG = 0.9


@dataclass(frozen=True)
class Concern:
    """An alarm that stands at the end of the logs, or a fault seen too seldom to raise one."""

    state: str
    kind: str
    finding: Finding
    since_s: float | None = None
    days_left: float = math.inf
    severity: float = 0.0

    @property
    def urgency(self) -> tuple[float, ...]:
        return STATES.index(self.state), self.days_left, -self.severity


@dataclass(frozen=True)
class MonitorOutcome:
    name: str
    kind: str
    state: str
    text: str
    """How much was judged, or why nothing was."""
    hints: tuple[str, ...]
    concerns: tuple[Concern, ...]
    cleared: tuple[Finding, float] | None = None
    """An alarm that ended and has not come back, and when it ended."""
    share: float = 0.0
    """How much of its logs it has judged, from 0 to 1."""
    times_raised: int = 0
    """Of the alarm that has cleared."""

    @property
    def urgency(self) -> tuple[float, ...]:
        return self.concerns[0].urgency if self.concerns else (STATES.index(self.state), math.inf, 0)


@dataclass(frozen=True)
class Outcome:
    turbine: str
    monitors: tuple[MonitorOutcome, ...] = ()
    files: int = 0
    skipped: int = 0
    span_s: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    """Why the turbine could not be replayed at all."""

    @property
    def concerns(self) -> list[Concern]:
        return sorted((one for monitor in self.monitors for one in monitor.concerns), key=lambda one: one.urgency)

    @property
    def state(self) -> str:
        return min((monitor.state for monitor in self.monitors), key=STATES.index, default="not replayed")

    @property
    def urgency(self) -> tuple[float, ...]:
        worst = min((monitor.urgency for monitor in self.monitors), default=(STATES.index("not replayed"), math.inf, 0))
        return *worst, -len(self.concerns), -self.skipped

    @property
    def headline(self) -> str:
        if self.error:
            return self.error
        first = min(self.monitors, key=lambda monitor: monitor.urgency)
        if concerns := self.concerns:
            more = f" (and {len(concerns) - 1} more)" * (len(concerns) > 1)
            text = f"{concerns[0].finding.where}: {concerns[0].finding.text}{more}"
        elif first.state == "cleared" and first.cleared:
            often = f" {first.times_raised:,} times" * (first.times_raised > 1)
            text = f"{first.name}: raised{often}, then cleared: {first.cleared[0].text}"
        else:
            text = "no fault found" if first.state == "ok" else f"{first.name}: {first.text}"
        return text + f"; {counted(self.skipped, 'file')} skipped" * bool(self.skipped)


def counted(count: int, noun: str) -> str:
    head, of, tail = noun.partition(" of ")
    return f"{count:,} {head}{'s' * (count != 1)}{of}{tail}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}" if seconds < 999 * size else f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.3g} s"


def monitor_outcome(history: History, name: str) -> MonitorOutcome:
    past, config = history.monitors[name], history.pipeline.config.monitors[name]
    end_s = max((history.spans_s[signal][1] for signal in config.all_signals if signal in history.spans_s), default=0)
    concerns = [_concern(past, config.kind, finding, end_s) for finding in past.standing.values()]
    advice, hints = advice_of(config.kind), []
    noun = advice.unit
    if past.faults and not any(change.key in past.severities for change in past.changes):
        hints.append(_too_few(history, name, advice))
    for key in past.severities:
        alarm = history.pipeline.alarms.get((name, key))
        if not (alarm and alarm.level == "ok" and (votes := [fault for level, fault in alarm.votes if level != "ok"])):
            continue
        fault = max(votes, key=votes.count)
        among = f"{len(votes)} of the last {counted(len(alarm.votes), noun)}" if past.judged > 1 else f"the only {noun}"
        text = f"{advice.on(fault).title} in {among}, too few for an alarm"
        concerns.append(
            Concern("suspect", config.kind, Finding(name, end_s, "ok", text, fault, key), None, severity=len(votes))
        )
    concerns.sort(key=lambda concern: concern.urgency)
    hints += [f"in {counted(count, noun)} it {text}" for text, count in past.crosstalk.most_common(2)]
    if past.judged and past.refusal:
        hints.append(f"some data was refused: {past.refusal}")

    share = _share_judged(history, name)
    if past.judged:
        text = _how_much(past, advice, share)
        hints += [] if concerns else _not_covered(history, name, share)
    else:
        text = f"nothing judged: {past.refusal or _why_nothing(history, past, config)}"
    cleared = past.cleared if past.cleared and past.cleared[0].key not in past.standing else None
    state = concerns[0].state if concerns else "not judged" if not past.judged else "cleared" if cleared else "ok"
    raised = past.raise_counts[cleared[0].key] if cleared else 0
    return MonitorOutcome(name, config.kind, state, text, tuple(hints), tuple(concerns), cleared, share, raised)


def _concern(past: MonitorHistory, kind: str, finding: Finding, end_s: float) -> Concern:
    days_left = math.inf
    if failure := finding.figures.get("failure"):
        days_left = max(datetime.fromisoformat(failure["likely"]).timestamp() - end_s, 0) / 86_400
    elif advice_of(kind).on(finding.fault).at_limit and finding.level == "alarm":
        days_left = 0
    state = {"sensor": "sensor fault", "monitor": "blind"}.get(finding.subject, str(finding.level))
    severity = past.severities.get(finding.key, past.severities.get(None, 0.0))
    return Concern(state, kind, finding, past.raised_s[finding.key], days_left, severity)


def _share_judged(history: History, name: str) -> float:
    past, config = history.monitors[name], history.pipeline.config.monitors[name]
    if config.schedule:
        share = past.judged_s / max(history.recorded_s[config.all_signals[0]], 1e-9)
    elif past.sensors:
        share = past.judged / max(history.samples[config.all_signals[0]], 1)
    else:
        share = past.judging_s / max(history.recorded_s[config.all_signals[0]], 1e-9)
    return min(share, 1.0) if past.judged else 0.0


def _not_covered(history: History, name: str, share: float) -> list[str]:
    """What `ok` does not vouch for."""
    past, schedule = history.monitors[name], history.pipeline.config.monitors[name].schedule
    hints = [f"it could not have seen {'; '.join(past.unseen)}"] if past.unseen else []
    if schedule and schedule.every_s > schedule.capture_s and share < _MOST_OF_THE_LOG:
        hints.append(
            f"it takes {schedule.capture_s:g} s in every {schedule.every_s:g} s: set every_s = 0 to judge the whole log"
        )
    return hints


def _how_much(past: MonitorHistory, advice: Advice, share: float) -> str:
    percent = f"{100 * share:.0f}" if share > 0.1 else f"{100 * share:.2g}"
    parts = [f"{counted(past.judged, advice.unit)} judged"]
    if advice.counts_faults:
        parts[0] += f", {past.faults.total() or 'none'} with a fault"
    if past.reasons and advice.counts_unjudged:
        total, (most, reason) = sum(count for count, _ in past.reasons.values()), max(past.reasons.values())
        parts.append(f"{total:,} not judged ({f'{most:,} of them: ' * (most < total)}{reason})")
    parts.append(counted(past.change_count, "alarm message") if past.change_count else "no alarm")
    return "; ".join([*parts, f"{percent}% of the log was judged"])


def _why_nothing(history: History, past: MonitorHistory, config: MonitorConfig) -> str:
    if absent := [signal for signal in config.all_signals if signal not in history.spans_s]:
        return f"the logs have no signal {', '.join(map(repr, absent[:3]))}{' and others' * (len(absent) > 3)}"
    if past.reasons:
        return max(past.reasons.values())[1]
    held = duration(min(history.recorded_s[signal] for signal in config.all_signals))
    if config.schedule:
        return f"the logs hold {held}, and no unbroken capture of capture_s = {config.schedule.capture_s:g} s"
    return f"the logs hold {held}, which is too short, or its signals do not overlap in time"


def _too_few(history: History, name: str, advice: Advice) -> str:
    past, config = history.monitors[name], history.pipeline.config
    rule, monitor = config.alarms_for(name), config.monitors[name]
    text = (
        f"{advice.on(past.faults.most_common(1)[0][0]).title} in {past.faults.total():,} of "
        f"{counted(past.judged, advice.unit)}, "
        f"but an alarm takes {rule.raise_after} of the last {max(rule.window, rule.raise_after)}"
    )
    if past.judged >= rule.raise_after:
        return text
    if (schedule := monitor.schedule) is None:
        return f"{text}: replay a longer log, or use `diagnose` for one recording"
    if history.recorded_s[monitor.all_signals[0]] >= rule.raise_after * schedule.capture_s and schedule.every_s:
        return f"{text}: set every_s = 0 to judge the whole log"
    return f"{text}: replay a longer log, shorten capture_s with every_s = 0, or use `diagnose` for one recording"
