"""From a verdict on the strokes to the level and figures of a finding."""

import math
from dataclasses import replace

from nacellewatch.core.findings import Finding, Level
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.judge import SIGNIFICANT_SCORE

# A warning starts at `SIGNIFICANT_SCORE`. These two are round figures, tried on the simulator only.
_ALARM_SCORE = 5 * SIGNIFICANT_SCORE
_HYSTERESIS = 0.5
"""A level stands until the score falls below this share of its limit."""


def graded(finding: Finding, result: Diagnosis, config: PitchConfig) -> Finding:
    """`finding`, saying what `result` says. That must not be `inconclusive`."""
    figures: dict[str, object] = {"severity": result.severity}
    if result.element:
        figures |= {"angles_deg": result.impact_angles_deg[:12]} if result.impact_angles_deg else {}
        figures |= {"order": result.combs[result.element].order, "fi_percent": result.fi_percent}
    growth = config.alarm_growth / config.warning_growth
    return replace(
        finding,
        level=_level(result, growth, 1.0),
        idle=False,
        holds=_level(result, growth, _HYSTERESIS),
        fault=result.verdict if result.faulty else None,
        figures=figures,
        indicators={**finding.indicators, "severity": result.severity},
        limits={"severity": (1.0,)},
        evidence=replace(result, rms=finding.indicators.get("rms"), kurtosis=finding.indicators.get("kurtosis")),
    )


def _level(result: Diagnosis, growth: float, share: float) -> Level:
    """The level that the combs reach with every score limit lowered to `share` of itself.

    An alarm needs `growth` times the depth of a warning. Depth is far steadier than the score, so its limit is lowered
    less.
    """
    levels: tuple[tuple[Level, float, float], ...] = (
        ("alarm", _ALARM_SCORE, growth),
        ("warning", SIGNIFICANT_SCORE, 1),
    )
    for level, score, depth in levels:
        for comb in result.combs.values():
            if comb.score >= share * score and comb.depth >= math.sqrt(share) * depth * comb.limit:
                return level
    return "ok"
