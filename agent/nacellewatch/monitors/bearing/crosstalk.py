"""Crosstalk between the sensors of one shaft: the alarm goes to the bearing that heard it first or hears it loudest."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import WORDS
from nacellewatch.dsp.combs import Comb
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.growth import WatchedDiagnosis
from nacellewatch.monitors.bearing.judge import decide_anew
from nacellewatch.monitors.bearing.verdict import graded_with_growth

_SAME_ORDER = 0.005  # Two bearings slip by different amounts; one defect has one order at every sensor.
_SAME_LINE = 0.01  # The same for lines in the averaged spectra, whose axis is coarser.
CLEARLY_LOUDER = 1.2
"""Closer than this, loudness cannot tell, and the sensor that heard it first has it. If neither did, both are named."""
_FRESH_CAPTURES = 3  # As many as raise an alarm by default. A neighbour that is silent for longer no longer counts.
# Set by trial on IMS set 2 and the simulator, as is `CLEARLY_LOUDER`.
_SAME_PROPORTION = 0.5
_DROWNS = 10.0  # Beside a defect with this many times their power, faint lines prove nothing.


@dataclass
class _FaultyCapture:
    """A monitor's latest capture that was not `ok`."""

    result: WatchedDiagnosis
    fault: str | None
    unit: str | None
    rms_growth: float | None
    since_s: float
    """When its trouble began."""
    period_s: float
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
        """`findings`, in time order, less what comes from another bearing on the shaft."""
        revised: list[Finding] = []
        for _, group in groupby(findings, key=lambda finding: round(finding.time_s, 3)):
            together = list(group)
            for finding in together:
                self._note(finding)
            revised += map(self._attribute, together)
        return revised

    def _note(self, finding: Finding) -> None:
        name, result = finding.monitor, finding.evidence
        if not self._neighbours.get(name) or not isinstance(result, WatchedDiagnosis):
            return
        before = self._latest.pop(name, None)
        if finding.level != "ok" and finding.capture is not None:
            onsets_s = (one.urgency.raised_s for one in result.growth.raised if one.urgency.raised_s is not None)
            self._latest[name] = _FaultyCapture(
                replace(result, evidence=None),
                finding.fault,
                finding.capture.units[0],
                finding.indicators.get("rms_growth"),
                min([before.since_s if before else finding.time_s, *onsets_s]),
                self._configs[name].schedule.period_s,
                {},
            )

    def _attribute(self, finding: Finding) -> Finding:
        name, result = finding.monitor, finding.evidence
        if name not in self._latest or not isinstance(result, WatchedDiagnosis):
            return finding
        own, source = result, None
        for other, theirs in self._rivals(name).items():
            if (rest := _without(theirs, self._latest[name], own)) is not own:
                own, source = rest, f"the {WORDS.get(theirs.fault or '', 'vibration')} of {other}"
        if source is None:
            return finding
        revised = graded_with_growth(finding, own, self._configs[name])
        return revised if revised.level != "ok" else replace(finding, level=None, fault=None, text=f"hears {source}")

    def _rivals(self, name: str) -> dict[str, _FaultyCapture]:
        """A neighbour that has fallen silent must not keep this bearing's alarm back for ever."""
        rivals = {}
        for other in self._neighbours[name]:
            if (theirs := self._latest.get(other)) is not None:
                theirs.uses[name] = theirs.uses.get(name, 0) + 1
                slower = max(theirs.period_s / self._latest[name].period_s, 1)
                if theirs.uses[name] <= _FRESH_CAPTURES * slower:
                    rivals[other] = theirs
        return rivals


def _shaft(config: BearingConfig) -> Hashable:
    speed = (config.rpm, config.speed_signal, config.tacho_signal, config.speed_ratio)
    return config.shaft or (speed, tuple(config.fault_orders.items()))


def _without(theirs: _FaultyCapture, mine: _FaultyCapture, result: WatchedDiagnosis) -> WatchedDiagnosis:
    """`result` less what comes from their bearing; itself if nothing does."""
    there, growth = theirs.result, result.growth
    if theirs.rms_growth and mine.rms_growth:  # Each against its own healthy level, so gains cancel.
        level = theirs.rms_growth / mine.rms_growth
    else:
        level = (there.rms or 0) / (result.rms or math.inf) if theirs.unit == mine.unit else 1.0
    first = theirs.since_s < mine.since_s - _FRESH_CAPTURES * max(theirs.period_s, mine.period_s)
    needed = CLEARLY_LOUDER ** (-2 if first else 2)

    def louder(their_share: float, my_share: float) -> bool:
        """The shares are of each sensor's mean square."""
        return level**2 * their_share > needed * my_share

    heard = {
        element
        for element, comb in result.combs.items()
        if _same_comb(there, mine.result, element) and louder(there.combs[element].depth, comb.depth)
    }
    other = result.unexplained
    if result.faulty and not result.element and other and there.faulty and louder(there.severity, other.severity):
        result = replace(result, unexplained=None)
        result = _decided(result, result.combs)
    if result.element in heard:
        rest = {element: comb for element, comb in result.combs.items() if element not in heard | {"cage"}}
        result = _decided(replace(result, unexplained=None), rest)

    # A defect's lines beat with the machine's tones, so on other sensors it may show at another element's orders too.
    rivalled = louder(there.growth.share, growth.share)
    lines = dict(growth.lines)
    for element, one in growth.lines.items():
        drowned = louder(there.growth.share, _DROWNS * one.share)
        if one.deviation.level != "ok" and (
            drowned or element in heard or (rivalled and _same_lines(there, element, one.order))
        ):
            del lines[element]
    catch_all, their_catch_all = growth.catch_all, there.growth.catch_all
    if catch_all and catch_all.deviation.level != "ok":
        # Each has grown from its own level. A neighbour that is still learning is taken to have grown as much.
        more_db = their_catch_all.deviation.excess_db - catch_all.deviation.excess_db if their_catch_all else 0.0
        if 10 ** (more_db / 10) > needed or (there.faulty and level**2 > needed):
            catch_all = None
    if len(lines) < len(growth.lines) or catch_all is not growth.catch_all:
        result = replace(result, growth=replace(growth, lines=lines, catch_all=catch_all))
    return result


def _decided(result: WatchedDiagnosis, combs: Mapping[str, Comb]) -> WatchedDiagnosis:
    if not combs:
        return replace(result, verdict="healthy", element=None, severity=0.0)
    return WatchedDiagnosis(**vars(decide_anew(result, combs)))


def _share(comb: Comb, combs: Mapping[str, Comb]) -> float:
    return comb.score * comb.depth / max(1e-30, *(other.score * other.depth for other in combs.values()))


def _same_comb(there: WatchedDiagnosis, here: WatchedDiagnosis, element: str) -> bool:
    theirs, mine = there.combs.get(element), here.combs[element]
    if theirs is None or theirs.severity < 1 or abs(theirs.order / mine.order - 1) > _SAME_ORDER:
        return False
    # A strong defect shows a little in the other elements' combs, and in the same proportion at every sensor.
    return _share(theirs, there.combs) >= _SAME_PROPORTION * _share(mine, here.combs)


def _same_lines(there: WatchedDiagnosis, element: str, order: float | None) -> bool:
    theirs = there.growth.lines.get(element)
    if theirs is None or theirs.deviation.holds == "ok" or not (theirs.order and order):
        return False
    return abs(theirs.order / order - 1) <= _SAME_LINE
