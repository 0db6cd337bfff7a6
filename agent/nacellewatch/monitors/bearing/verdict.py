"""One finding from the fixed limits, the grown lines and the catch-all."""

from dataclasses import replace

import numpy as np

from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import WORDS
from nacellewatch.dsp.kinematics import fault_indicator, strike_orders
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.growth import WatchedDiagnosis
from nacellewatch.monitors.grading import graded
from nacellewatch.monitors.learning import GROWTH, Deviation, Urgency, with_urgency

_ALIKE_DB = 1.5  # Two elements whose lines have grown within this of each other cannot be told apart.


def graded_with_growth(finding: Finding, result: WatchedDiagnosis, config: BearingConfig) -> Finding:
    """`finding`, at the highest level of the three. A comb names the fault before lines, and lines before a level."""
    finding, growth = graded(replace(finding, renew=False, votes=1), result, config), result.growth
    lines = sorted(
        growth.lines.items(), key=lambda item: (item[1].deviation.level == "ok", -item[1].deviation.excess_db)
    )
    lines = [item for item in lines if item[0] == result.element] or lines
    signs = [*lines[:1], *([(GROWTH, growth.catch_all)] if growth.catch_all else [])]
    if not signs:
        return finding
    if len(lines) > 1 and lines[1][1].deviation.level != "ok":
        (_, first), (_, second) = lines[:2]
        if first.deviation.excess_db - second.deviation.excess_db < _ALIKE_DB:
            signs[0] = "unlocated", replace(first, text=WORDS["unlocated"])
    told = False
    for fault, one in signs:
        urgency = Urgency() if told else one.urgency
        if one.order and finding.level == "ok" != one.deviation.level and fault in growth.lines:
            fi_percent = fault_indicator(one.order, strike_orders(config.fault_orders)[fault])
            finding = replace(finding, figures={**finding.figures, "order": one.order, "fi_percent": fi_percent})
        if "failure" in urgency.figures and finding.fault in WORDS:  # The message has no room for the comb's words too.
            finding = replace(finding, text=WORDS[finding.fault])
        finding = with_urgency(finding, one.deviation, urgency, fault, one.text)
        told |= bool(urgency.text)
    if lines and lines[0][1].deviation.level == finding.level != "ok":
        finding = replace(finding, votes=lines[0][1].votes)
    return _with_trend(finding, [one.deviation for _, one in signs if one.deviation.fresh])


def _with_trend(finding: Finding, deviations: list[Deviation]) -> Finding:
    """Add the worst deviation as indicators: in dB, and on the scale of `severity`."""
    if not deviations:
        return finding
    limits = finding.limits["severity"]

    def scaled(one: Deviation) -> float:
        if one.excess_db < one.alarm_db:
            return float(np.interp(one.excess_db, (0, one.warning_db, one.alarm_db), (0, *limits)))
        return limits[1] * one.excess_db / one.alarm_db

    worst = max(deviations, key=scaled)
    severity = {"severity": max(finding.indicators["severity"], scaled(worst))} if worst.level != "ok" else {}
    trend = {"growth": round(scaled(worst), 2), "growth_db": round(worst.excess_db, 1)}
    return replace(
        finding,
        figures={**finding.figures, **severity},
        indicators={**finding.indicators, **severity, **trend},
        limits={**finding.limits, "growth": limits},
    )
