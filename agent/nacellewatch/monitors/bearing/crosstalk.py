"""Crosstalk between the sensors of one shaft: only the bearing that hears it loudest gets the alarm."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import WORDS, Diagnosis
from nacellewatch.dsp.combs import Comb
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.judge import decide_anew
from nacellewatch.monitors.grading import graded

_SAME_ORDER = 0.005  # Two bearings slip by different amounts; one defect has one order at every sensor.
_CLEARLY_LOUDER = 1.2  # Closer than this, the sensors cannot tell, and both bearings are named.
_FRESH_CAPTURES = 3  # As many as raise an alarm by default. A neighbour that is silent for longer no longer counts.
_SAME_PROPORTION = 0.5  # Set by trial on IMS set 2 and the simulator, as is `_CLEARLY_LOUDER`.


@dataclass
class _FaultyCapture:
    """A monitor's latest faulty capture."""

    combs: Mapping[str, Comb]
    rms: float
    unit: str | None
    rms_growth: float | None
    uses: dict[str, int]
    """How many captures of each neighbour it has been compared with."""


class Crosstalk:
    def __init__(self, configs: Mapping[str, BearingConfig]) -> None:
        self._configs = dict(configs)
        self._neighbours = {
            name: [
                other
                for other, theirs in self._configs.items()
                if _shaft(theirs) == _shaft(config) and theirs.signal != config.signal
            ]
            for name, config in self._configs.items()
        }
        self._latest: dict[str, _FaultyCapture] = {}

    def attribute(self, findings: list[Finding]) -> list[Finding]:
        """`findings`, in time order, less the defects that another sensor on the shaft last heard louder."""
        revised: list[Finding] = []
        for _, group in groupby(findings, key=lambda finding: round(finding.time_s, 3)):
            together = list(group)
            for finding in together:
                self._note(finding)
            revised += map(self._attribute, together)
        return revised

    def _note(self, finding: Finding) -> None:
        result = finding.evidence
        if not self._neighbours.get(finding.monitor) or not isinstance(result, Diagnosis):
            return
        self._latest.pop(finding.monitor, None)
        if result.faulty and finding.capture is not None:
            growth = finding.indicators.get("rms_growth")
            self._latest[finding.monitor] = _FaultyCapture(
                result.combs, result.rms or 0, finding.capture.units[0], growth, {}
            )

    def _attribute(self, finding: Finding) -> Finding:
        name, result = finding.monitor, finding.evidence
        if name not in self._latest or not isinstance(result, Diagnosis):
            return finding
        mine, rivals = self._latest[name], self._rivals(name)
        louder = {
            element: other
            for element in result.combs
            for other, theirs in rivals.items()
            if _louder(theirs, mine, element)
        }
        if result.element not in louder:
            return finding
        own = {element: comb for element, comb in result.combs.items() if element not in louder.keys() | {"cage"}}
        if own and (rest := decide_anew(result, own)).faulty:
            return graded(finding, rest, self._configs[name])
        text = f"hears the {WORDS[result.element]} of {louder[result.element]}"
        return replace(finding, level=None, fault=None, text=text)

    def _rivals(self, name: str) -> dict[str, _FaultyCapture]:
        """A neighbour that has fallen silent must not keep this bearing's alarm back for ever."""
        rivals = {}
        for other in self._neighbours[name]:
            if (theirs := self._latest.get(other)) is not None:
                theirs.uses[name] = theirs.uses.get(name, 0) + 1
                slower = max(self._configs[other].schedule.period_s / self._configs[name].schedule.period_s, 1)
                if theirs.uses[name] <= _FRESH_CAPTURES * slower:
                    rivals[other] = theirs
        return rivals


def _shaft(config: BearingConfig) -> Hashable:
    speed = (config.rpm, config.speed_signal, config.tacho_signal, config.speed_ratio)
    return config.shaft or (speed, tuple(config.fault_orders.items()))


def _share(comb: Comb, heard: _FaultyCapture) -> float:
    return comb.score * comb.depth / max(other.score * other.depth for other in heard.combs.values())


def _louder(theirs: _FaultyCapture, mine: _FaultyCapture, element: str) -> bool:
    there, here = theirs.combs.get(element), mine.combs[element]
    if there is None or there.severity < 1 or abs(there.order / here.order - 1) > _SAME_ORDER:
        return False
    # A strong defect shows a little in the other elements' combs, and in the same proportion at every sensor.
    if _share(there, theirs) < _SAME_PROPORTION * _share(here, mine):
        return False
    if theirs.rms_growth and mine.rms_growth:  # Each against its own healthy level, so gains cancel.
        level = theirs.rms_growth / mine.rms_growth
    else:
        level = theirs.rms / mine.rms if theirs.unit == mine.unit else 1.0
    return level**2 * there.depth > _CLEARLY_LOUDER**2 * here.depth
