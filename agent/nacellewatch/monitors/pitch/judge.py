"""From gathered strokes to a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from nacellewatch.core.verdicts import WORDS, Diagnosis, Verdict
from nacellewatch.dsp.combs import Comb
from nacellewatch.dsp.kinematics import fault_indicator
from nacellewatch.dsp.types import Band, Signal
from nacellewatch.monitors.pitch.scale import BINS, GUARD_BINS, MIN_TEETH, Scale
from nacellewatch.monitors.pitch.search import LONG_BINS, CombSearch, Lay, extent
from nacellewatch.monitors.pitch.significance import Weighed, best_of, depth, tooth_bins
from nacellewatch.monitors.pitch.strokes import NAT, WIDTHS, Stroke, band_groups

SIGNIFICANT = 8.0
MIN_IMPACTS = 15
"""With fewer chances to strike, a defect can still be named, but silence does not show that there is none."""
_SLIP, _SLIP_OF_STATED_SPEED = 0.02, 0.04
_ALIKE = 0.8
_MAX_EXTENT = 48 * BINS  # Beyond this the bearing turns rather than swings, and never comes back to an angle.
_MAP_BINS = 3


class _SwingComb(Comb):
    """`harmonics` counts the angles at which impacts stand out, and `limit` is 0 unless a calibration has set one."""

    @property
    def severity(self) -> float:
        return min(self.score / SIGNIFICANT, self.depth / self.limit if self.limit else math.inf)


@dataclass(frozen=True, eq=False)
class AngleMap:
    """The arrays behind a verdict on a swinging bearing, for the report."""

    angles_deg: Signal
    strokes: Signal
    """A row a stroke, oldest first: surprise, which is 1 on average and NaN where the stroke did not pass."""
    directions: tuple[int, ...]
    band: Band
    spacing_deg: Mapping[str, float]
    absolute: bool
    """If not, angles count from each stroke's start."""

    @property
    def mean(self) -> Signal:
        visits = np.isfinite(self.strokes).sum(axis=0)
        return np.nansum(self.strokes, axis=0) / np.where(visits, visits, np.nan)


def judge_strokes(
    strokes: Sequence[Stroke],
    scale: Scale,
    rate_hz: float,
    has_angle: bool,
    limits: Mapping[str, float] | None = None,
) -> Diagnosis:
    """`limits` are the depths that combs must also reach, where a calibration found them on a sound bearing."""
    absolute = has_angle and bool(strokes) and np.ptp(extent(strokes)) <= _MAX_EXTENT
    if not absolute:
        strokes = [stroke for stroke in strokes if len(stroke) >= LONG_BINS] or strokes
    if reason := too_narrow(strokes, scale, absolute):
        return Diagnosis("inconclusive", reason)

    search, best, combs, severity = CombSearch(strokes, absolute), {}, {}, {}
    for element, spacing_deg in scale.spacing_deg.items():
        lays = search.lays(spacing_deg / scale.bin_deg, _slip(element, scale, has_angle))
        best[element] = best_of(lays, absolute and element == "ball")
        combs[element] = _comb(best[element], spacing_deg, scale, rate_hz, (limits or {}).get(element, 0.0))
        severity[element] = combs[element].severity
    first, *others = sorted(combs, key=lambda element: (severity[element] < 1, -combs[element].score))
    rpm = float(np.median([stroke.rpm for stroke in strokes]))
    evidence = _angle_map(strokes, best[first].lay, combs[first].band, scale, absolute)

    if severity[first] < 1:
        travel = sum(map(len, strokes))
        if absolute:  # Fine pitching about one angle, however much of it, says nothing of the others.
            travel = sum(swept_bins(strokes, passes) for passes in range(1, 7))
        if travel < MIN_IMPACTS * BINS:
            needed = f"{MIN_IMPACTS * scale.pitch_deg:.0f} are needed"
            return Diagnosis(
                "inconclusive", f"too little travel: {travel * scale.bin_deg:.0f} degrees in all, {needed}"
            )
        reason = f"{WORDS['healthy']} in {len(strokes)} strokes"
        if (ball_deg := scale.spacing_deg.get("ball", 0)) * MIN_TEETH > _swept(strokes, absolute) * scale.bin_deg:
            reason += f"; a ball defect needs strokes over {math.ceil(scale.sweep_needed_deg(ball_deg))} degrees"
        return Diagnosis("healthy", reason, rpm, combs=combs, severity=max(severity.values()), evidence=evidence)

    alike = any(severity[other] >= 1 and combs[other].score > _ALIKE * combs[first].score for other in others)
    verdict = cast(Verdict, "unlocated" if alike else first)
    placed = best[first].lay.placed
    angles = tuple(round((at + 0.5) * scale.bin_deg, 1) for at in tooth_bins(best[first])) if placed else ()
    reason = f"{WORDS[verdict]}: impacts every {360 / combs[first].order:.1f} degrees"
    if angles:
        reason += f", from {angles[0]:g} to {angles[-1]:g}"
    elif absolute and not placed:
        reason += ", at other angles on each stroke"
    return Diagnosis(
        verdict,
        reason,
        rpm,
        combs=combs,
        element=first,
        severity=severity[first],
        impact_angles_deg=angles,
        evidence=evidence,
    )


def swept_bins(strokes: Sequence[Stroke], passes: int = 1) -> int:
    """How much of the angle at least `passes` of the strokes have covered."""
    edges = sorted(edge for stroke in strokes for edge in ((stroke.first, 1), (stroke.stop, -1)))
    if not edges:
        return 0
    at, steps = np.array(edges).T
    return int(np.diff(at)[np.cumsum(steps)[:-1] >= passes].sum())


def _swept(strokes: Sequence[Stroke], absolute: bool) -> int:
    return max([swept_bins(strokes, 2) if absolute else 0, *map(len, strokes)])


def too_narrow(strokes: Sequence[Stroke], scale: Scale, absolute: bool) -> str | None:
    """Why the strokes cannot show a race's comb, if they cannot."""
    swept = _swept(strokes, absolute)
    if swept >= MIN_TEETH * BINS:
        return None
    needed_deg = math.ceil(scale.sweep_needed_deg(scale.pitch_deg))
    if not swept:
        return f"too little travel: strokes over at least {needed_deg} degrees are needed"
    swept_deg = int((swept + 2 * GUARD_BINS) * scale.bin_deg)
    return f"too little travel: the strokes cover {swept_deg} degrees, and {needed_deg} are needed"


def _slip(element: str, scale: Scale, has_angle: bool) -> float:
    """The search for one element stops half way to the next."""
    own = scale.spacing_deg[element]
    halfway = [abs(spacing / own - 1) / 2 for other, spacing in scale.spacing_deg.items() if other != element]
    return max(min([_SLIP if has_angle else _SLIP_OF_STATED_SPEED, *halfway]), 0.005)


def _comb(weighed: Weighed, spacing_deg: float, scale: Scale, rate_hz: float, limit: float) -> Comb:
    lay, size = weighed.lay, depth(weighed.lay) if weighed.score else 0.0
    bands = len(lay.strokes[0].codes)
    order = 360 / (float(np.median(lay.spacings)) * scale.bin_deg)
    return _SwingComb(
        order=order,
        fi_percent=fault_indicator(order, 360 / spacing_deg),
        score=weighed.score,
        depth=size,
        prominence_db=10 * math.log10(1 + size),
        harmonics=len(weighed.teeth),
        band=Band(*(edge * rate_hz / 2 / bands for edge in band_groups(bands)[lay.row])),
        row=lay.row,
        limit=limit,
    )


def _angle_map(strokes: Sequence[Stroke], lay: Lay, band: Band, scale: Scale, absolute: bool) -> AngleMap:
    strokes = sorted(sorted(strokes, key=len)[-48:], key=lambda stroke: stroke.odometer)
    first, stop = extent(strokes) if absolute else (0, max(map(len, strokes)))
    image = np.full((len(strokes), stop - first), np.nan, np.float32)
    for row, stroke in zip(image, strokes, strict=True):
        start = stroke.first - first if absolute else 0
        row[start : start + len(stroke)] = stroke.excess[WIDTHS[1]][:, lay.row] / NAT + 1
    angles_deg = (np.arange(first, stop, _MAP_BINS) + 0.5) * scale.bin_deg
    directions = tuple(stroke.direction for stroke in strokes)
    return AngleMap(angles_deg, image[:, ::_MAP_BINS].copy(), directions, band, scale.spacing_deg, absolute)
