"""What is remembered of a replay, in memory that does not grow with its length."""

import math
import re
from collections import Counter, defaultdict, deque
from dataclasses import replace

from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.monitors.base import Reconstruction
from nacellewatch.monitors.pipeline import Pipeline, Step
from nacellewatch.replay.trend import Trend

MAX_CHANGES = 200
_MAX_REASONS = 20
_NUMBER = re.compile(r"[-+]?\d[\d.,e+]*")


class MonitorHistory:
    def __init__(self, detailed: bool, period_s: float = math.inf) -> None:
        """Trends and evidence are kept only if `detailed`. No verdict speaks for more than `period_s`."""
        self._detailed = detailed
        self.judged = 0
        """Findings with a verdict; of a sensor array, rows."""
        self.judged_s = 0.0
        """The length of the captures that were judged."""
        self.judging_s = 0.0
        """The time up to each verdict from the finding before it."""
        self._period_s, self._last_s = period_s, math.nan
        self.unseen: tuple[str, ...] = ()
        """What the last verdict without a fault could not have seen."""
        self.faults: Counter[str | None] = Counter()
        self.crosstalk: Counter[str] = Counter()
        """Captures whose defect was put down to a neighbour."""
        self.reasons: dict[str, tuple[int, str]] = {}
        """Why there was no verdict. Those that differ only in their numbers count as one: how often, and the last."""
        self.refusal: str | None = None
        """Why the monitor would not take some of the data."""
        self.standing: dict[str | None, Finding] = {}
        """The last message of each alarm that is raised, by key."""
        self.raised_s: dict[str | None, float] = {}
        self.cleared: tuple[Finding, float] | None = None
        """The last alarm that ended, and when. The monitor's own goes before a sensor's."""
        self.raise_counts: Counter[str | None] = Counter()
        """How often each alarm went from `ok` to raised."""
        self.severities: dict[str | None, float] = {}
        """Of the last verdict, under None; and of the last on each component that has a key of its own."""
        self._part_fault: str | None = None
        """Of a component in the capture whose finding without a key is yet to come."""
        self.changes: deque[Finding] = deque(maxlen=MAX_CHANGES)
        self.change_count = 0
        self.trends: dict[str, Trend] = defaultdict(Trend)
        self.limits: dict[str, tuple[float, ...]] = {}
        self.sensors: tuple[str, ...] = ()
        self.votes = Trend()
        """For each of `sensors`, the share of its readings that the others voted down."""
        self.latest: dict[str | None, Finding] = {}
        """The last finding with evidence, by key."""
        self.clearest: Finding | None = None
        """The capture that best shows a defect."""

    def begin(self, time_s: float) -> None:
        """Its data starts at `time_s`, unless it has started before."""
        if math.isnan(self._last_s):
            self._last_s = time_s

    def announce(self, finding: Finding) -> None:
        message = replace(finding, capture=None, evidence=None)
        self.changes.append(message)
        self.change_count += 1
        if finding.level == "ok":
            raised = self.standing.pop(finding.key, None)
            if (
                raised
                and raised.subject != "monitor"
                and (self.cleared is None or raised.key is None or self.cleared[0].key is not None)
            ):
                self.cleared = (raised, finding.time_s)
            self.raised_s.pop(finding.key, None)
        else:
            self.raise_counts[finding.key] += finding.key not in self.standing and finding.subject != "monitor"
            self.standing[finding.key] = message
            self.raised_s.setdefault(finding.key, finding.time_s)

    def note(self, finding: Finding) -> None:
        if finding.key is None and not self.sensors:
            self._count(finding)
        elif finding.subject == "component" and finding.capture is not None and finding.level is not None:
            self.severities[finding.key] = finding.figures.get("severity", 0.0)
            self._part_fault = finding.fault or self._part_fault
        if not self._detailed:
            return
        for name, value in finding.indicators.items():
            if math.isfinite(value):
                self.trends[name].add(finding.time_s, value)
        self.limits.update(finding.limits)
        if finding.evidence is not None:
            self.latest[finding.key] = finding
        if finding.fault and finding.evidence is not None and finding.capture is not None:
            self.clearest = max(finding, self.clearest or finding, key=self._clarity)

    def count_votes(self, rows: Reconstruction) -> None:
        self.sensors = rows.sensors
        self.judged += len(rows.times_s)
        if self._detailed:
            self.votes.add(float(rows.times_s[-1]), rows.substituted.mean(axis=0), float(rows.times_s[0]))

    def _count(self, finding: Finding) -> None:
        if finding.judged and finding.time_s > self._last_s:
            self.judging_s += min(finding.time_s - self._last_s, self._period_s)
        self._last_s = finding.time_s
        if finding.judged and (capture := finding.capture) is not None and capture.rate_hz:
            self.judged_s += len(capture) / capture.rate_hz
        if isinstance(finding.evidence, Diagnosis) and not finding.evidence.faulty:
            self.unseen = finding.evidence.unseen
        self.unseen = finding.unseen or self.unseen
        part_fault, self._part_fault = self._part_fault, None
        if finding.level is not None:
            self.judged += 1
            self.severities[None] = finding.indicators.get("severity", 0.0)
            if finding.level != "ok" or part_fault:
                self.faults[finding.fault or part_fault] += 1
        elif finding.evidence is not None:
            self.judged += 1
            self.crosstalk[finding.text] += 1
        elif (kind := _NUMBER.sub("#", finding.text)) in self.reasons or len(self.reasons) < _MAX_REASONS:
            text = finding.text.replace(", verdicts suspended", "")
            self.reasons[kind] = (self.reasons.get(kind, (0, ""))[0] + 1, text)

    def _clarity(self, finding: Finding) -> tuple[bool, float]:
        standing = self.standing.get(finding.key)
        severity = (finding.indicators if finding.key is None else finding.figures).get("severity", 0.0)
        return standing is not None and standing.fault == finding.fault, severity


class History:
    def __init__(self, pipeline: Pipeline, detailed: bool) -> None:
        self.pipeline = pipeline
        self.monitors = {
            name: MonitorHistory(detailed, one.finding_period_s) for name, one in pipeline.monitors.items()
        }
        self.spans_s: dict[str, tuple[float, float]] = {}
        """Each signal's first and last time."""
        self.recorded_s: dict[str, float] = defaultdict(float)
        self.samples: Counter[str] = Counter()
        self.units: dict[str, str | None] = {}
        for name, monitor in pipeline.monitors.items():
            monitor.on_reconstruction = self.monitors[name].count_votes

    def see(self, block: Block) -> None:
        last_s = block.last_s
        length_s = len(block) / block.rate_hz if block.rate_hz else last_s - block.start_s
        for name, unit in zip(block.names, block.units, strict=True):
            first_s, before_s = self.spans_s.get(name, (block.start_s, last_s))
            self.spans_s[name] = (min(first_s, block.start_s), max(before_s, last_s))
            self.recorded_s[name] += length_s
            self.samples[name] += len(block)
            self.units[name] = unit
        for name, past in self.monitors.items():
            if self.pipeline.config.monitors[name].all_signals[0] in block.names:
                past.begin(block.start_s)

    def take(self, step: Step) -> None:
        for finding in step.announced:
            self.monitors[finding.monitor].announce(finding)
        for finding in step.findings:
            self.monitors[finding.monitor].note(finding)
