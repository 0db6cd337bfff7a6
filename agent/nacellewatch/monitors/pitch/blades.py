"""Compares a blade with the others, which pitch with it and share its weather: their wear, and whether it moves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nacellewatch.core.findings import LEVELS, Finding
from nacellewatch.monitors.grading import HOLDS, level_of
from nacellewatch.monitors.learning import GROWTH
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.wear import MIN_READINGS, Wear

# These are round figures. No real recording of a pitch bearing was available.
_MAX_SHARED_DB = 6.0  # Cold grease or a storm may double the emission of all blades. More is wear of all three.
_LOUDER_DB = 9.0  # Over both other blades. Sensors of one kind are coupled to within about 6 dB of each other.
_LEFT_BEHIND_DEG = 200.0  # Blades pitch together, but a technician may drive one to its stop and back.
_FRESH_S = 2 * 86_400.0  # A blade that has said nothing for longer no longer counts.


@dataclass(frozen=True)
class BladeFinding(Finding):
    """A finding without a key, with what `BladeComparison` needs to grade its wear anew."""

    wear: Wear = field(default_factory=Wear, compare=False, repr=False)
    plain: Finding | None = field(default=None, compare=False, repr=False)
    """As it was before its wear was graded, if wear has a say in it."""


def with_wear(finding: Finding, wear: Wear, votes: bool, others: Sequence[Wear] = ()) -> BladeFinding:
    """`finding`, raised to `growth` if the wear calls for it and `votes`. `others` are the other blades."""
    plain = replace(finding, capture=None) if votes else None
    own = BladeFinding(**vars(finding), wear=wear, plain=plain)
    if not votes:
        return own
    graded = [_grown(own, others), _louder(own, others)]
    worst = max(graded, key=lambda one: LEVELS.index(one.level or "ok"))
    # Only a verdict on the strokes, which has a level of its own, may lower an alarm.
    holds = max((one.holds for one in graded), key=LEVELS.index) if finding.level else "alarm"
    return replace(worst, holds=holds)


def _grown(finding: BladeFinding, others: Sequence[Wear]) -> BladeFinding:
    """Against the blade's learned range, less the growth that all blades share."""
    wear = finding.wear
    if (deviation := wear.deviation) is None:
        return finding
    alike = [other.growths_db[deviation.index] for other in others if len(other.growths_db) == len(wear.growths_db)]
    shared_db = float(np.clip(np.nan_to_num(min(alike, default=0.0)), 0, _MAX_SHARED_DB))
    own = replace(deviation, excess_db=deviation.excess_db - shared_db)
    finding = replace(finding, holds=max(finding.holds, own.holds, key=LEVELS.index))
    if own.level == "ok" or own.captures < MIN_READINGS or wear.urgency is None:
        return finding
    width_hz = wear.rate_hz / 2 / len(wear.growths_db)
    band = f"from {own.index * width_hz:,.0f} to {(own.index + 1) * width_hz:,.0f} Hz"
    text = ", ".join(filter(None, (f"wear: emission per degree {band} is over its learned range", wear.urgency.text)))
    finding = _raised(finding, own.severity, text, wear.urgency.figures)
    return replace(finding, level=own.level, renew=wear.urgency.renew)


def _louder(finding: BladeFinding, others: Sequence[Wear]) -> BladeFinding:
    """Against both other blades, which shows wear that was there before the learning."""
    gaps_db = [gap_db for other in others if (gap_db := _gap_db(finding.wear, other)) is not None]
    if len(gaps_db) < 2:
        return finding
    gap_db = min(gaps_db)
    holds = level_of(gap_db / HOLDS, _LOUDER_DB, math.inf)
    finding = replace(finding, holds=max(finding.holds, holds, key=LEVELS.index))
    if gap_db < _LOUDER_DB:
        return finding
    text = f"wear: emission per degree is {gap_db:.0f} dB over that of the other blades"
    return replace(_raised(finding, gap_db / _LOUDER_DB, text, {"over_blades_db": gap_db}), level="warning")


def _gap_db(wear: Wear, other: Wear) -> float | None:
    """How much louder `wear` is at equal speeds. What is also louder at rest is the sensor's gain, and is left out."""
    speeds = wear.levels_db.keys() & other.levels_db.keys()
    alike = wear.unit == other.unit and math.isclose(wear.rate_hz, other.rate_hz, rel_tol=0.01)
    if not (speeds and alike) or wear.rest_db is None or other.rest_db is None:
        return None
    moving_db = float(np.median([wear.levels_db[speed] - other.levels_db[speed] for speed in speeds]))
    return moving_db - max(wear.rest_db - other.rest_db, 0)


def _raised(finding: BladeFinding, severity: float, text: str, figures: Mapping[str, object]) -> BladeFinding:
    figures, indicators = {"severity": severity, **figures}, {**finding.indicators, "severity": severity}
    return replace(finding, fault=GROWTH, text=text, idle=False, figures=figures, indicators=indicators)


class BladeComparison:
    """The arbiter of the pitch monitors. The other blades are those with the same orders and another sensor."""

    def __init__(self, configs: Mapping[str, PitchConfig]) -> None:
        self._others = {
            name: {
                theirs.signal: other
                for other, theirs in configs.items()
                if theirs.fault_orders == config.fault_orders and theirs.signal != config.signal
            }.values()
            for name, config in configs.items()
        }
        self._latest: dict[str, tuple[float, Wear]] = {}
        self._since_deg: dict[str, dict[str, float]] = {
            name: dict.fromkeys(self._others[name], 0.0) for name in configs
        }
        """For each blade, how far the others have travelled since it last moved."""
        self._moved_s: dict[str, float] = {}

    def __call__(self, findings: list[Finding]) -> list[Finding]:
        return [self._compared(finding) if isinstance(finding, BladeFinding) else finding for finding in findings]

    def _compared(self, finding: BladeFinding) -> Finding:
        self._note(finding)
        since_deg = self._since_deg[finding.monitor].values()
        if finding.idle and len(since_deg) >= 2 and min(since_deg) > _LEFT_BEHIND_DEG:
            return replace(finding, idle=False, text="the other blades pitch, but no motion of this one is measured")
        known = (self._latest[name] for name in self._others[finding.monitor] if name in self._latest)
        others = [wear for time_s, wear in known if abs(finding.time_s - time_s) <= _FRESH_S]
        if finding.plain is None or not others:
            return finding
        return with_wear(replace(finding.plain, capture=finding.capture), finding.wear, True, others)

    def _note(self, finding: BladeFinding) -> None:
        name, wear = finding.monitor, finding.wear
        before_s, before = self._latest.get(name, (-math.inf, Wear()))
        self._latest[name] = finding.time_s, wear
        if wear.travel_deg > before.travel_deg:
            self._since_deg[name], self._moved_s[name] = dict.fromkeys(self._since_deg[name], 0.0), finding.time_s
            for other, since_deg in self._since_deg.items():
                # Blades report at different times, so travel that they made together may come in late.
                if name in since_deg and before_s >= self._moved_s.get(other, -math.inf):
                    since_deg[name] += wear.travel_deg - before.travel_deg
