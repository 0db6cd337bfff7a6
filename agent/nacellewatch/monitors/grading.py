"""From a verdict to the level and words of a finding."""

from dataclasses import replace

from nacellewatch.core.findings import Finding, Level
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.monitors.rotating import RotatingConfig

HOLDS = 0.7
"""A standing level is kept down to this share of the limit that raised it: about the scatter between captures."""


def level_of(value: float, warning: float, alarm: float) -> Level:
    return "alarm" if value >= alarm else "warning" if value >= warning else "ok"


def graded(finding: Finding, result: Diagnosis, config: RotatingConfig) -> Finding:
    """`finding`, saying what `result` says."""
    limits = (1.0, config.alarm_growth / config.warning_growth)
    figures = {"severity": result.severity, "rpm": result.rpm, "rms": result.rms, "kurtosis": result.kurtosis}
    if result.comb:
        figures["order"] = result.comb.order
    if result.element:
        figures["fi_percent"] = result.fi_percent
    return replace(
        finding,
        level=level_of(result.severity, *limits),
        holds=level_of(result.severity / HOLDS, *limits),
        text=result.reason,
        fault=result.verdict if result.faulty else None,
        figures=figures,
        indicators={**finding.indicators, "severity": result.severity},
        limits={"severity": limits},
        evidence=result,
    )
