"""Comb search in the angle domain: the best spacing, phase and band for each way that impacts may repeat.

A comb is a row of evenly spaced impact positions.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.scale import BINS
from nacellewatch.monitors.pitch.strokes import MAX_EXCESS, STEPS_PER_NAT, WIDTHS, Stroke, window_max

LONG_BINS = 2 * BINS
"""A stroke from this length holds a comb of its own."""
CREEP = 0.006
"""How far the cage may creep, as a share of the travel. Set by trial on the simulator."""
SPEED_ERROR = 0.02
"""How far a stroke's median speed may lie from its mean, as a share. A round figure."""
_MAX_SPACINGS = 48  # Bounds the cost of a search.

# These were set by trial on the simulator.
_RECENT_STROKES = 6  # Also searched apart from the older ones.
_SKIDDING_STROKES = 8  # The latest, which are also searched one by one.
_SKIDDING_PENALTY = 8.0  # Off the score. Elements seldom lose their places, so such a comb needs twice the proof.
_GRID_POINTS_A_TRIAL = 10  # Neighbours on the grid hit the same impacts, so only one in so many is independent.


@dataclass(frozen=True, eq=False)
class CombAlignment:
    """A comb fitted to strokes.

    Impact position k lies at `anchor + k * spacing` bins. `anchors` and `spacings` have shape (strokes,).
    """

    strokes: Sequence[Stroke]
    anchors: Signal
    spacings: Signal
    width: int
    """Bins over which an impact may scatter: one of `WIDTHS`."""
    row: int
    """The band group."""
    log_trials: float
    """ln of the number of independent combs that this one was chosen from: the multiple-testing penalty."""
    rigid: bool
    """Whether the comb stays in place from stroke to stroke, at least within one direction."""
    total: float
    """The excess exceedance score, summed over all impact positions of all strokes."""
    same_angles: bool = True
    """Whether the strokes are struck at about the same angles."""


class CombSearch:
    """Searches one set of strokes for the comb of each element.

    The sums over strokes are the same for every element, so they are made once.

    Args:
        strokes: Oldest first.
        absolute: Whether the strokes' bins count from one common angle.
    """

    def __init__(self, strokes: Sequence[Stroke], absolute: bool) -> None:
        self._strokes, self._absolute = strokes, absolute
        self._long = [stroke for stroke in strokes if len(stroke) >= LONG_BINS]
        # A late angle signal and the backlash of a gear both shift one direction against the other.
        self._groupings = [_by_direction(strokes)] if absolute else []
        if absolute and len(self._long) >= 2 * _RECENT_STROKES:  # A new defect need not wait until it fills the memory.
            self._groupings.append(_by_direction(self._long[-_RECENT_STROKES:]))
        self._extent = extent(strokes)
        self._sums = {
            width: [[_synchronous_sum(group, width, *self._extent) for group in groups] for groups in self._groupings]
            for width in WIDTHS
        }

    def alignments(self, spacing: float, slip: float) -> Iterator[CombAlignment]:
        """The best comb under each model of the cage: rigid, creeping, or skidding between strokes.

        Args:
            spacing: Angle bins between two impacts, in theory.
            slip: How far the true spacing may differ, as a share of it.
        """
        if not self._absolute:
            if self._long:
                yield from (_align_per_stroke(self._long, spacing, slip, width) for width in WIDTHS)
            return
        grids = {width: _SpacingPhaseGrid(*self._extent, spacing, slip, width) for width in WIDTHS}
        for width, grid in grids.items():
            places, dtype = grid.places(*self._extent), _sum_type(self._strokes, spacing * (1 - slip))
            for groups, sums in zip(self._groupings, self._sums[width], strict=True):
                folds = [_fold(one.astype(dtype, copy=False), places) for one in sums]
                if groups is self._groupings[0]:  # Both directions as one.
                    yield _align_rigid([list(self._strokes)], [sum(folds[1:], folds[0])], grid)
                yield _align_rigid(groups, folds, grid)
        if len(self._long) > 2:
            yield _align_creeping(self._long, grids[WIDTHS[1]])
            # Unloaded elements can skid at a reversal. The impacts then keep their spacing, but not their angles.
            alignment = _align_per_stroke(self._long[-_SKIDDING_STROKES:], spacing, slip, WIDTHS[1])
            yield replace(alignment, log_trials=alignment.log_trials + _SKIDDING_PENALTY)


def extent(strokes: Sequence[Stroke]) -> tuple[int, int]:
    """The first angle bin that any stroke covers, and the bin after the last."""
    return min(stroke.first for stroke in strokes), max(stroke.stop for stroke in strokes)


def _synchronous_sum(strokes: Sequence[Stroke], width: int, first: int, stop: int) -> NDArray[Any]:
    """Angle-synchronous sum of the strokes' `excess[width]`, shape (bins, band groups).

    It runs from the bin `first` to `stop`, with a row of zeros before and after.
    """
    total = np.zeros((stop - first + 2, strokes[0].excess[width].shape[1]), _sum_type(strokes))
    for stroke in strokes:
        total[stroke.first - first + 1 : stroke.stop - first + 1] += stroke.excess[width]
    return total


def _sum_type(strokes: Sequence[Stroke], spacing: float = math.inf) -> type[np.integer[Any]]:
    """The narrowest type, and so the fastest, for a sum over the strokes of excess scores `spacing` bins apart."""
    terms = sum(map(len, strokes)) / spacing + 2 * len(strokes)
    return np.int16 if terms * MAX_EXCESS < 1 << 15 else np.int32


def _fold(padded: NDArray[Any], places: NDArray[np.intp]) -> NDArray[Any]:
    """Epoch folding: the sum over the impact positions of every comb, shape (phases, spacings, band groups).

    `padded` has shape (bins, band groups) and a row of zeros at either end. `places` are a grid's for those bins.
    """
    total = padded.take(places[0], axis=0, mode="clip")
    for at in places[1:]:
        total += padded.take(at, axis=0, mode="clip")
    return total


def _by_direction(strokes: Sequence[Stroke]) -> list[list[Stroke]]:
    groups = ([stroke for stroke in strokes if stroke.direction == direction] for direction in (1, -1))
    return [group for group in groups if group]


class _SpacingPhaseGrid:
    """Spacings and phases, just fine enough that no impact position misses by more than `width` allows.

    `slip` is a share of `spacing`. All else is in angle bins; phases count from the middle of `first` and `stop`.
    """

    def __init__(self, first: int, stop: int, spacing: float, slip: float, width: int) -> None:
        steps = min(math.ceil(slip * (stop - first) * 0.75 / width), _MAX_SPACINGS // 2)
        self.origin, self.width = (first + stop) / 2, width
        self.spacings = spacing * (1 + slip * np.arange(-steps, steps + 1) / steps)
        self._range = float(self.spacings[0]), float(self.spacings[-1])
        self.phases = math.ceil(spacing / max(width // 2, 1))

    def places(self, first: int, stop: int) -> NDArray[np.intp]:
        """Each comb's bins from `first` to `stop`, with `first` as 1, shape (positions, phases, spacings)."""
        ends = [(end - self.origin) / spacing for end in (first, stop) for spacing in self._range]
        positions = np.arange(math.floor(min(ends)), math.floor(max(ends)) + 1)
        turns = positions[:, None] + np.arange(self.phases) / self.phases
        return np.rint(self.origin + turns[:, :, None] * self.spacings).astype(np.intp) - (first - 1)

    def fold(self, stroke: Stroke, dtype: type[np.integer[Any]]) -> NDArray[Any]:
        """`_fold` for one stroke."""
        excess = stroke.excess[self.width]
        padded = np.zeros((len(excess) + 2, excess.shape[1]), dtype)
        padded[1:-1] = excess
        return _fold(padded, self.places(stroke.first, stroke.stop))

    def anchors(self, spacing: int, phases: Sequence[int]) -> Signal:
        """The bin of impact position 0 for each of `phases`. Both arguments are indices into the grid.

        Each lies within half a spacing of the one before, so that a position keeps its number from stroke to stroke.
        """
        turns = [phase / self.phases for phase in phases]
        unwrapped = accumulate(turns, lambda before, turn: turn + round(before - turn))
        return self.origin + self.spacings[spacing] * np.array(list(unwrapped))


def _align_rigid(groups: list[list[Stroke]], folds: list[NDArray[Any]], grid: _SpacingPhaseGrid) -> CombAlignment:
    """The best comb if all strokes of a group are struck at the same angles. There is one fold a group."""
    merit = np.sum([fold.max(axis=0) for fold in folds], axis=0)
    spacing, row = map(int, np.unravel_index(merit.argmax(), merit.shape))
    anchors = grid.anchors(spacing, [int(fold[:, spacing, row].argmax()) for fold in folds])
    anchors = np.repeat(anchors, [len(group) for group in groups])
    strokes = [stroke for group in groups for stroke in group]
    log_trials = math.log(merit.size) + len(groups) * math.log(grid.phases)
    spacings = np.full(len(strokes), grid.spacings[spacing])
    return CombAlignment(strokes, anchors, spacings, grid.width, row, log_trials, True, merit.max() / STEPS_PER_NAT)


def _align_creeping(strokes: Sequence[Stroke], grid: _SpacingPhaseGrid) -> CombAlignment:
    """Viterbi search for a comb that may move between strokes, the further the more the bearing has travelled."""
    chains, log_trials, bins_a_phase = [], 0.0, grid.spacings.mean() / grid.phases
    for group in _by_direction(strokes):
        travel = np.diff([stroke.odometer for stroke in group], prepend=-np.inf)
        reaches = np.clip(np.ceil(CREEP * travel / bins_a_phase), 1, grid.phases // 2).astype(int)
        totals: list[NDArray[Any]] = []
        dtype = _sum_type(group, grid.spacings[0])
        for stroke, reach in zip(group, reaches.tolist(), strict=True):
            fold = grid.fold(stroke, dtype)
            if totals:  # Phases lie on a circle.
                fold += window_max(np.concatenate([totals[-1][-reach:], totals[-1], totals[-1][:reach]]), 2 * reach + 1)
            totals.append(fold)
        # Neighbouring phases hit the same impacts, so only every other one is an independent trial.
        log_trials += float(np.log(reaches + 0.5).sum())
        chains.append((group, reaches, totals))
    merit = np.sum([totals[-1].max(axis=0) for _, _, totals in chains], axis=0)
    spacing, row = map(int, np.unravel_index(merit.argmax(), merit.shape))

    ordered, phases = [], []
    for group, reaches, totals in chains:
        allowed = np.arange(grid.phases)
        for stroke, reach, total in zip(group[::-1], reaches[::-1], totals[::-1], strict=True):
            phases.append(int(allowed[total[allowed, spacing, row].argmax()]))
            ordered.append(stroke)
            allowed = np.arange(phases[-1] - reach, phases[-1] + reach + 1) % grid.phases
    spacings = np.full(len(ordered), grid.spacings[spacing])
    log_trials += math.log(merit.size)
    return CombAlignment(
        ordered,
        grid.anchors(spacing, phases),
        spacings,
        grid.width,
        row,
        log_trials,
        False,
        merit.max() / STEPS_PER_NAT,
    )


def _align_per_stroke(strokes: Sequence[Stroke], spacing: float, slip: float, width: int) -> CombAlignment:
    """The best comb of each stroke on its own, all in one band group, for strokes with no common angle.

    Each stroke is in effect shifted and scaled until its impacts continue those of the others. `spacing` and `width`
    are in angle bins, and `slip` is a share of `spacing`.
    """
    grids = [_SpacingPhaseGrid(stroke.first, stroke.stop, spacing, slip, width) for stroke in strokes]
    merits, places = [], []
    for stroke, grid in zip(strokes, grids, strict=True):
        if (spacing, slip, width) not in stroke.fits:
            fold = grid.fold(stroke, _sum_type([stroke], grid.spacings[0]))
            fold = fold.swapaxes(0, 1).reshape(len(grid.spacings) * grid.phases, -1)
            stroke.fits[spacing, slip, width] = fold.max(axis=0), fold.argmax(axis=0)
        merit, place = stroke.fits[spacing, slip, width]
        merits.append(merit)
        places.append(place)
    row = int(np.sum(merits, axis=0).argmax())
    anchors, spacings, log_trials = [], [], math.log(len(merits[0]))
    for grid, place in zip(grids, places, strict=True):
        best, phase = divmod(int(place[row]), grid.phases)
        anchors.append(grid.anchors(best, [phase])[0])
        spacings.append(grid.spacings[best])
        log_trials += math.log(len(grid.spacings) * grid.phases / _GRID_POINTS_A_TRIAL)
    total = sum(merit[row] for merit in merits) / STEPS_PER_NAT
    return CombAlignment(
        strokes, np.array(anchors), np.array(spacings), width, row, log_trials, False, total, same_angles=False
    )


def align_in_time(alignment: CombAlignment, strongest: int) -> CombAlignment:
    """The rival of a comb that was fitted stroke by stroke: impacts at one rate in time.

    The rate is that on the stroke with the index `strongest`, so the spacing follows each stroke's speed.
    """
    period = alignment.spacings[strongest] / alignment.strokes[strongest].rpm
    anchors, spacings, total = [], [], 0
    for stroke in alignment.strokes:
        spacing = max(period * stroke.rpm, 2 * alignment.width)
        grid = _SpacingPhaseGrid(stroke.first, stroke.stop, spacing, SPEED_ERROR, alignment.width)
        fold = grid.fold(stroke, np.int32)[:, :, alignment.row]
        phase, best = map(int, np.unravel_index(fold.argmax(), fold.shape))
        anchors.append(grid.anchors(best, [phase])[0])
        spacings.append(grid.spacings[best])
        total += int(fold[phase, best])
    return replace(alignment, anchors=np.array(anchors), spacings=np.array(spacings), total=total / STEPS_PER_NAT)
