"""From the strokes in memory to a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from nacellewatch.core.verdicts import WORDS, Diagnosis, Verdict
from nacellewatch.dsp.combs import Comb
from nacellewatch.dsp.kinematics import fault_indicator
from nacellewatch.dsp.types import Band, Signal
from nacellewatch.monitors.pitch.scale import AngleScale
from nacellewatch.monitors.pitch.search import CombAlignment, CombSearch, extent
from nacellewatch.monitors.pitch.significance import ScoredAlignment, best_alignment, depth, impact_bins
from nacellewatch.monitors.pitch.strokes import STEPS_PER_NAT, WIDTHS, Stroke, band_groups
from nacellewatch.monitors.pitch.travel import Travel

SIGNIFICANT_SCORE = 8.0
"""A defect is named from this score: by the Chernoff bound, noise reaches it in about e^-8, or 1 in 3000, searches.

The trials of a search are only estimated, so the false-alarm rate was checked on the simulator.
"""

# These were set by trial on the simulator.
_SLIP, _SLIP_OF_STATED_SPEED = 0.02, 0.04  # How far a spacing may differ from theory, with and without an angle.
_MIN_SLIP = 0.005  # Searched even where two elements' spacings lie closer.
_AMBIGUOUS_SHARE = 0.8  # A second element with this share of the best one's score makes the verdict `unlocated`.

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
    impacts_deg: tuple[float, ...] = ()
    wraps_at_deg: float | None = None
    """The top of the encoder's range, if it wraps round. The angles here run on past it."""

    def as_read(self, angle_deg: float) -> float:
        """One of these angles as the encoder reads it."""
        return (
            angle_deg if self.wraps_at_deg is None else (angle_deg - self.wraps_at_deg) % 360 + self.wraps_at_deg - 360
        )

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
    wraps_at_deg: float | None = None,
) -> Diagnosis:
    """Search the strokes for each element's comb, and name the defect whose comb is the most significant.

    Args:
        strokes: Oldest first.
        scale: The bearing's impact spacings.
        rate_hz: Sample rate of the waveform that the strokes came from.
        has_angle: Whether the angle was measured.
        limits: By element, the depth that a comb must also reach, where a calibration found one on a sound bearing.
        wraps_at_deg: The top of the encoder's range, if it wraps round. Angles are then given as it reads them.
    """
    travel = Travel(strokes, scale, has_angle)
    strokes, absolute = travel.strokes, travel.absolute
    if reason := travel.too_narrow:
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
    evidence = replace(evidence, wraps_at_deg=wraps_at_deg if absolute else None)

    if severity[first] < 1:
        if reason := travel.too_short:
            return Diagnosis("inconclusive", reason)
        reason, unseen = f"{WORDS['healthy']} in {len(strokes)} strokes", _unseen(scale, rate_hz)
        if not travel.shows(ball_deg := scale.spacing_deg.get("ball", 0)):
            needed = f"strokes over {scale.stroke_needed_deg(ball_deg)} degrees"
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
    impacts_deg = tuple((at + 0.5) * scale.bin_deg for at in impact_bins(best[first])) if same_angles else ()
    angles = tuple(round(evidence.as_read(at_deg), 1) for at_deg in impacts_deg)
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
        evidence=replace(evidence, impacts_deg=impacts_deg),
    )


def _unseen(scale: AngleScale, rate_hz: float) -> tuple[str, ...]:
    """What no amount of travel would show."""
    unknown = [element for element in ("inner", "outer", "ball") if element not in scale.spacing_deg]
    unseen = [f"a defect of {' or '.join(unknown)}, for which no order is given"] if unknown else []
    return (*unseen, "a cage defect", f"impacts that ring only above {rate_hz / 2:,.0f} Hz")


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
