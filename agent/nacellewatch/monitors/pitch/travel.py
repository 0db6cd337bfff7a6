"""Whether the strokes in memory are enough for a verdict, and how much travel is missing."""

import math
from collections.abc import Sequence
from itertools import pairwise

from nacellewatch.monitors.pitch.scale import BINS, GUARD_BINS, MIN_POSITIONS, AngleScale
from nacellewatch.monitors.pitch.search import LONG_BINS, extent
from nacellewatch.monitors.pitch.strokes import Stroke

MIN_IMPACTS = 15
"""With fewer chances to strike, a defect can still be named, but silence does not show that there is none.

Set by trial on the simulator, as was the next limit.
"""
_MAX_PASSES = 6  # Of one angle, that count towards `MIN_IMPACTS`.
_MAX_EXTENT = 48 * BINS  # Beyond this the bearing turns rather than swings, and never comes back to an angle.


def swept_bins(strokes: Sequence[Stroke], most_passes: int = 1) -> list[int]:
    """The number of angle bins that the strokes have covered at least once, twice, and so on up to `most_passes`."""
    edges = sorted(edge for stroke in strokes for edge in ((stroke.first, 1), (stroke.stop, -1)))
    swept, passes = [0] * most_passes, 0
    for (at, step), (following, _) in pairwise(edges):
        passes += step
        for index in range(min(passes, most_passes)):
            swept[index] += following - at
    return swept


class Travel:
    """What some strokes cover.

    Args:
        strokes: Oldest first.
        scale: The bearing's impact spacings.
        has_angle: Whether the angle was measured.
    """

    def __init__(self, strokes: Sequence[Stroke], scale: AngleScale, has_angle: bool) -> None:
        self._scale = scale
        self.absolute = has_angle and bool(strokes) and len(range(*extent(strokes))) <= _MAX_EXTENT
        """Whether the strokes' bins count from one common angle."""
        long = [stroke for stroke in strokes if len(stroke) >= LONG_BINS]
        self.strokes = list(strokes) if self.absolute or not long else long
        """Those that can be searched."""
        swept = swept_bins(strokes if self.absolute else [], _MAX_PASSES)
        self._swept = max([swept[1], *map(len, strokes)])
        """Angle bins in which a comb can show: the longest stroke or, if more, what two strokes have both covered."""
        # Fine pitching about one angle, however much of it, says nothing of the others.
        travelled = sum(swept) if self.absolute else sum(map(len, self.strokes))
        self._missing_deg = (MIN_IMPACTS * BINS - travelled) * scale.bin_deg

    def shows(self, spacing_deg: float) -> bool:
        """Whether the strokes have room for a comb with this spacing."""
        return self._swept >= round(MIN_POSITIONS * spacing_deg / self._scale.bin_deg)

    @property
    def too_narrow(self) -> str | None:
        """Why the strokes cannot show a race's comb, if they cannot."""
        if self.shows(self._scale.race_spacing_deg):
            return None
        needed_deg = self._scale.stroke_needed_deg()
        if not self._swept:
            return f"too little travel: strokes over at least {needed_deg} degrees are needed"
        swept_deg = int((self._swept + 2 * GUARD_BINS) * self._scale.bin_deg)
        return f"too little travel: the strokes cover {swept_deg} degrees, and {needed_deg} are needed"

    @property
    def too_short(self) -> str | None:
        """Why the strokes cannot rule a defect out, if they cannot."""
        missing_deg, needed_deg = self._missing_deg, MIN_IMPACTS * self._scale.race_spacing_deg
        if missing_deg <= 0:
            return None
        return f"too little travel: {needed_deg - missing_deg:.0f} degrees in all, {needed_deg:.0f} are needed"

    def needed(self) -> dict[str, int]:
        """For the status message: the travel that a verdict still needs, in tens of degrees, and in what strokes."""
        stroke_deg = self._scale.stroke_needed_deg() if self.too_narrow else 0
        travel_deg = 10 * math.ceil(max(self._missing_deg, stroke_deg) / 10)
        needs = {"travel_needed_deg": travel_deg, "stroke_needed_deg": stroke_deg}
        return {key: degrees for key, degrees in needs.items() if degrees > 0}
