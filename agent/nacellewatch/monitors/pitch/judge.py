"""From the strokes in memory to a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from nacellewatch.core.verdicts import WORDS, Diagnosis, Verdict
from nacellewatch.dsp.combs import Comb
from nacellewatch.dsp.kinematics import fault_indicator
from nacellewatch.dsp.types import Band, Signal
from nacellewatch.monitors.pitch.scale import BINS, GUARD_BINS, MIN_POSITIONS, AngleScale
from nacellewatch.monitors.pitch.search import LONG_BINS, CombAlignment, CombSearch, extent
from nacellewatch.monitors.pitch.significance import ScoredAlignment, best_alignment, depth, impact_bins
from nacellewatch.monitors.pitch.strokes import STEPS_PER_NAT, WIDTHS, Stroke, band_groups

SIGNIFICANT_SCORE = 8.0
"""A defect is named from this score: by the Chernoff bound, noise reaches it in about e^-8, or 1 in 3000, searches.

The trials of a search are only estimated, so the false-alarm rate was checked on the simulator.
"""
MIN_IMPACTS = 15
"""With fewer chances to strike, a defect can still be named, but silence does not show that there is none.

Set by trial on the simulator, as were the limits in the next four lines.
"""
_MAX_PASSES = 6  # Of one angle, that count towards `MIN_IMPACTS`.
_SLIP, _SLIP_OF_STATED_SPEED = 0.02, 0.04  # How far a spacing may differ from theory, with and without an angle.
_MIN_SLIP = 0.005  # Searched even where two elements' spacings lie closer.
_AMBIGUOUS_SHARE = 0.8  # A second element with this share of the best one's score makes the verdict `unlocated`.

_MAX_EXTENT = 48 * BINS  # Beyond this the bearing turns rather than swings, and never comes back to an angle.
_MAP_BINS, _MAP_STROKES = 3, 48


class _SwingComb(Comb):
    """A comb in the angle domain.

    `harmonics` counts the angles at which impacts stand out, and `limit` is 0 unless a calibration has set one.
    """

    @property
    def severity(self) -> float:
        return min(self.score / SIGNIFICANT_SCORE, self.depth / self.limit if self.limit else math.inf)


@dataclass(frozen=True, eq=False)
class AngleMap:
    """The arrays behind a verdict on a swinging bearing, for the report."""

    angles_deg: Signal
    strokes: Signal
    """A row a stroke, oldest first: the exceedance score, which noise gives 1 on average; NaN off the stroke."""
    directions: tuple[int, ...]
    band: Band
    spacing_deg: Mapping[str, float]
    absolute: bool
    """If not, angles count from each stroke's start."""

    @property
    def mean(self) -> Signal:
        """Angle-synchronous average of the strokes, shape (angles,)."""
        passes = np.isfinite(self.strokes).sum(axis=0)
        return np.nansum(self.strokes, axis=0) / np.where(passes, passes, np.nan)


def judge_strokes(
    strokes: Sequence[Stroke],
    scale: AngleScale,
    rate_hz: float,
    has_angle: bool,
    limits: Mapping[str, float] | None = None,
) -> Diagnosis:
    """Search the strokes for each element's comb, and name the defect whose comb is the most significant.

    Args:
        strokes: Oldest first.
        scale: The bearing's impact spacings.
        rate_hz: Sample rate of the waveform that the strokes came from.
        has_angle: Whether the angle was measured.
        limits: By element, the depth that a comb must also reach, where a calibration found one on a sound bearing.
    """
    absolute = has_angle and bool(strokes) and np.ptp(extent(strokes)) <= _MAX_EXTENT
    if not absolute:
        strokes = [stroke for stroke in strokes if len(stroke) >= LONG_BINS] or strokes
    if reason := too_narrow(strokes, scale, absolute):
        return Diagnosis("inconclusive", reason)

    search, best, combs, severity = CombSearch(strokes, absolute), {}, {}, {}
    for element, spacing_deg in scale.spacing_deg.items():
        alignments = search.alignments(spacing_deg / scale.bin_deg, _slip(element, scale, has_angle))
        best[element] = best_alignment(alignments, absolute and element == "ball")
        combs[element] = _comb(best[element], spacing_deg, scale, rate_hz, (limits or {}).get(element, 0.0))
        severity[element] = combs[element].severity
    first, *others = sorted(combs, key=lambda element: (severity[element] < 1, -combs[element].score))
    rpm = float(np.median([stroke.rpm for stroke in strokes]))
    evidence = _angle_map(strokes, best[first].alignment, combs[first].band, scale, absolute)

    if severity[first] < 1:
        travel = sum(map(len, strokes))
        if absolute:  # Fine pitching about one angle, however much of it, says nothing of the others.
            travel = sum(swept_bins(strokes, passes) for passes in range(1, _MAX_PASSES + 1))
        if travel < MIN_IMPACTS * BINS:
            needed = f"{MIN_IMPACTS * scale.race_spacing_deg:.0f} are needed"
            return Diagnosis(
                "inconclusive", f"too little travel: {travel * scale.bin_deg:.0f} degrees in all, {needed}"
            )
        reason, unseen = f"{WORDS['healthy']} in {len(strokes)} strokes", _unseen(scale, rate_hz)
        if (ball_deg := scale.spacing_deg.get("ball", 0)) * MIN_POSITIONS > _swept(strokes, absolute) * scale.bin_deg:
            needed = f"strokes over {math.ceil(scale.sweep_needed_deg(ball_deg))} degrees"
            reason, unseen = (
                f"{reason}; a ball defect needs {needed}",
                (f"a ball defect, which needs {needed}", *unseen),
            )
        return Diagnosis(
            "healthy", reason, rpm, combs=combs, severity=max(severity.values()), unseen=unseen, evidence=evidence
        )

    ambiguous = any(
        severity[other] >= 1 and combs[other].score > _AMBIGUOUS_SHARE * combs[first].score for other in others
    )
    verdict = cast(Verdict, "unlocated" if ambiguous else first)
    same_angles = best[first].alignment.same_angles
    angles = tuple(round((at + 0.5) * scale.bin_deg, 1) for at in impact_bins(best[first])) if same_angles else ()
    reason = f"{WORDS[verdict]}: impacts every {360 / combs[first].order:.1f} degrees"
    if angles:
        reason += f", from {angles[0]:g} to {angles[-1]:g}"
    elif absolute and not same_angles:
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


def _unseen(scale: AngleScale, rate_hz: float) -> tuple[str, ...]:
    """What no amount of travel would show."""
    unknown = [element for element in ("inner", "outer", "ball") if element not in scale.spacing_deg]
    unseen = [f"a defect of {' or '.join(unknown)}, for which no order is given"] if unknown else []
    return (*unseen, "a cage defect", f"impacts that ring only above {rate_hz / 2:,.0f} Hz")


def swept_bins(strokes: Sequence[Stroke], passes: int = 1) -> int:
    """The number of angle bins that at least `passes` of the strokes have covered."""
    edges = sorted(edge for stroke in strokes for edge in ((stroke.first, 1), (stroke.stop, -1)))
    if not edges:
        return 0
    at, steps = np.array(edges).T
    return int(np.diff(at)[np.cumsum(steps)[:-1] >= passes].sum())


def _swept(strokes: Sequence[Stroke], absolute: bool) -> int:
    """Angle bins in which a comb can show: the longest stroke or, if more, what two strokes have both covered."""
    return max([swept_bins(strokes, 2) if absolute else 0, *map(len, strokes)])


def too_narrow(strokes: Sequence[Stroke], scale: AngleScale, absolute: bool) -> str | None:
    """Why the strokes cannot show a race's comb, if they cannot.

    Args:
        strokes: In any order.
        scale: The bearing's impact spacings.
        absolute: Whether the strokes' bins count from one common angle.
    """
    swept = _swept(strokes, absolute)
    if swept >= MIN_POSITIONS * BINS:
        return None
    needed_deg = math.ceil(scale.sweep_needed_deg(scale.race_spacing_deg))
    if not swept:
        return f"too little travel: strokes over at least {needed_deg} degrees are needed"
    swept_deg = int((swept + 2 * GUARD_BINS) * scale.bin_deg)
    return f"too little travel: the strokes cover {swept_deg} degrees, and {needed_deg} are needed"


def _slip(element: str, scale: AngleScale, has_angle: bool) -> float:
    """The search range for an element's spacing, as a share of it. It stops half way to the next element's."""
    own = scale.spacing_deg[element]
    halfway = [abs(spacing / own - 1) / 2 for other, spacing in scale.spacing_deg.items() if other != element]
    return max(min([_SLIP if has_angle else _SLIP_OF_STATED_SPEED, *halfway]), _MIN_SLIP)


def _comb(scored: ScoredAlignment, spacing_deg: float, scale: AngleScale, rate_hz: float, limit: float) -> Comb:
    alignment, size = scored.alignment, depth(scored.alignment) if scored.score else 0.0
    bands = len(alignment.strokes[0].codes)
    order = 360 / (float(np.median(alignment.spacings)) * scale.bin_deg)
    return _SwingComb(
        order=order,
        fi_percent=fault_indicator(order, 360 / spacing_deg),
        score=scored.score,
        depth=size,
        prominence_db=10 * math.log10(1 + size),
        harmonics=len(scored.positions),
        band=Band(*(edge * rate_hz / 2 / bands for edge in band_groups(bands)[alignment.row])),
        row=alignment.row,
        limit=limit,
    )


def _angle_map(
    strokes: Sequence[Stroke], alignment: CombAlignment, band: Band, scale: AngleScale, absolute: bool
) -> AngleMap:
    strokes = sorted(sorted(strokes, key=len)[-_MAP_STROKES:], key=lambda stroke: stroke.odometer)
    first, stop = extent(strokes) if absolute else (0, max(map(len, strokes)))
    image = np.full((len(strokes), stop - first), np.nan, np.float32)
    for row, stroke in zip(image, strokes, strict=True):
        start = stroke.first - first if absolute else 0
        row[start : start + len(stroke)] = stroke.excess[WIDTHS[1]][:, alignment.row] / STEPS_PER_NAT + 1
    angles_deg = (np.arange(first, stop, _MAP_BINS) + 0.5) * scale.bin_deg
    directions = tuple(stroke.direction for stroke in strokes)
    return AngleMap(angles_deg, image[:, ::_MAP_BINS].copy(), directions, band, scale.spacing_deg, absolute)
