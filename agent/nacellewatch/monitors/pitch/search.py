"""Lays a comb over the strokes in each of the ways that a defect's impacts may repeat, and keeps the best of each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.scale import BINS
from nacellewatch.monitors.pitch.strokes import NAT, WIDTHS, Stroke

LONG_BINS = 2 * BINS
"""A stroke from this length holds a comb of its own."""
CREEP = 0.006
"""How far the cage may creep, as a share of the travel."""
_RECENT = 6
_MAX_SPACINGS = 48
_SKIDDING_STROKES = 8
_SKIDDING_ODDS = 8.0  # As a logarithm. Elements seldom lose their places, so such a comb needs more proof.

Layer = tuple[int, NDArray[Any]]
"""The first bin, and the excess surprise of a stroke or the sum of several: a row a bin, a column a band group."""


@dataclass(frozen=True, eq=False)
class Lay:
    """Tooth k of the comb lies at `anchor + k * spacing` bins, with an anchor and a spacing for each stroke."""

    strokes: Sequence[Stroke]
    anchors: Signal
    spacings: Signal
    width: int
    row: int
    """The band group."""
    freedom: float
    """The logarithm of the number of combs that this one was chosen from."""
    rigid: bool
    total: float
    """The excess surprise on all teeth."""
    placed: bool = True
    """Whether the strokes are struck at about the same angles."""


class CombSearch:
    """The sums over strokes are the same for every element, so they are made once."""

    def __init__(self, strokes: Sequence[Stroke], absolute: bool) -> None:
        self._strokes, self._absolute = strokes, absolute
        self._long = [stroke for stroke in strokes if len(stroke) >= LONG_BINS]
        self._sums: list[tuple[int, list[list[Stroke]], list[Layer]]] = []
        if absolute:
            # A late angle signal and the backlash of a gear both shift one direction against the other.
            groupings = [[list(strokes)], _by_direction(strokes)]
            if len(self._long) >= 2 * _RECENT:  # A new defect need not wait until it fills the memory.
                groupings.append(_by_direction(self._long[-_RECENT:]))
            for width in WIDTHS:
                self._sums += [(width, groups, [summed(group, width) for group in groups]) for groups in groupings]

    def lays(self, spacing: float, slip: float) -> Iterator[Lay]:
        """For impacts `spacing` bins apart, give or take the share `slip`."""
        if not self._absolute:
            if self._long:
                yield from (_spliced(self._long, spacing, slip, width) for width in WIDTHS)
            return
        first, stop = extent(self._strokes)
        for width, groups, layers in self._sums:
            grid = _Grid((first + stop) / 2, stop - first, spacing, slip, width)
            yield _rigid(groups, layers, grid)
        if len(self._long) > 2:
            yield _creeping(self._long, _Grid((first + stop) / 2, stop - first, spacing, slip, WIDTHS[1]))
            # Unloaded elements can skid at a reversal. The impacts then keep their spacing, but not their angles.
            lay = _spliced(self._long[-_SKIDDING_STROKES:], spacing, slip, WIDTHS[1])
            yield replace(lay, freedom=lay.freedom + _SKIDDING_ODDS)


def extent(strokes: Sequence[Stroke]) -> tuple[int, int]:
    return min(stroke.first for stroke in strokes), max(stroke.stop for stroke in strokes)


def summed(strokes: Sequence[Stroke], width: int) -> Layer:
    first, stop = extent(strokes)
    total = np.zeros((stop - first, strokes[0].excess[width].shape[1]), np.int32)
    for stroke in strokes:
        total[stroke.first - first : stroke.stop - first] += stroke.excess[width]
    return first, total


def _by_direction(strokes: Sequence[Stroke]) -> list[list[Stroke]]:
    groups = ([stroke for stroke in strokes if stroke.direction == direction] for direction in (1, -1))
    return [group for group in groups if group]


class _Grid:
    """Spacings and phases, just fine enough that no tooth within `span` misses by more than `width` allows."""

    def __init__(self, origin: float, span: int, spacing: float, slip: float, width: int) -> None:
        steps = min(math.ceil(slip * span * 0.75 / width), _MAX_SPACINGS // 2)
        self.origin, self.width = origin, width
        self.spacings = spacing * (1 + slip * np.arange(-steps, steps + 1) / steps)
        self.phases = math.ceil(spacing / max(width // 2, 1))

    def fold(self, layer: Layer) -> NDArray[np.int32]:
        """The sum over the teeth of every comb, by spacing, phase and band group."""
        first, values = layer
        padded = np.zeros((len(values) + 2, values.shape[1]), values.dtype)
        padded[1:-1] = values
        ends = (np.array([[first], [first + len(values)]]) - self.origin) / self.spacings
        total = np.zeros((len(self.spacings), self.phases, values.shape[1]), np.int32)
        teeth = np.arange(math.floor(ends.min()), math.floor(ends.max()) + 1)[:, None, None]
        places = np.rint(self.origin + self.spacings[:, None] * (teeth + np.arange(self.phases) / self.phases))
        for at in places.astype(np.intp) - (first - 1):
            total += padded.take(at, axis=0, mode="clip")
        return total

    def anchors(self, spacing: int, phases: Sequence[int]) -> Signal:
        """Each within half a spacing of the one before, so that a tooth keeps its number from stroke to stroke."""
        return self.origin + self.spacings[spacing] * np.unwrap(np.array(phases) / self.phases, period=1)


def _rigid(groups: list[list[Stroke]], layers: list[Layer], grid: _Grid) -> Lay:
    """All strokes of a group are struck at the same angles."""
    folds = [grid.fold(layer) for layer in layers]
    merit = np.sum([fold.max(axis=1) for fold in folds], axis=0)
    spacing, row = map(int, np.unravel_index(merit.argmax(), merit.shape))
    anchors = grid.anchors(spacing, [int(fold[spacing, :, row].argmax()) for fold in folds])
    anchors = np.repeat(anchors, [len(group) for group in groups])
    strokes = [stroke for group in groups for stroke in group]
    freedom = math.log(merit.size) + len(groups) * math.log(grid.phases)
    spacings = np.full(len(strokes), grid.spacings[spacing])
    return Lay(strokes, anchors, spacings, grid.width, row, freedom, True, merit.max() / NAT)


def _creeping(strokes: Sequence[Stroke], grid: _Grid) -> Lay:
    """The comb may move between strokes, the further the more the bearing has travelled: a Viterbi search."""
    chains, freedom, bins_a_phase = [], 0.0, grid.spacings.mean() / grid.phases
    for group in _by_direction(strokes):
        travel = np.diff([stroke.odometer for stroke in group], prepend=-np.inf)
        reaches = np.clip(np.ceil(CREEP * travel / bins_a_phase), 1, grid.phases // 2).astype(int)
        totals: list[NDArray[np.int32]] = []
        for stroke, reach in zip(group, reaches, strict=True):
            fold = grid.fold((stroke.first, stroke.excess[grid.width]))
            totals.append(fold + _best_within(totals[-1], reach) if totals else fold)
        # Neighbouring phases hit the same impacts, so every other one is a new chance.
        freedom += float(np.log(reaches + 0.5).sum())
        chains.append((group, reaches, totals))
    merit = np.sum([totals[-1].max(axis=1) for _, _, totals in chains], axis=0)
    spacing, row = map(int, np.unravel_index(merit.argmax(), merit.shape))

    ordered, phases = [], []
    for group, reaches, totals in chains:
        allowed = np.arange(grid.phases)
        for stroke, reach, total in zip(group[::-1], reaches[::-1], totals[::-1], strict=True):
            phases.append(int(allowed[total[spacing, allowed, row].argmax()]))
            ordered.append(stroke)
            allowed = np.arange(phases[-1] - reach, phases[-1] + reach + 1) % grid.phases
    spacings = np.full(len(ordered), grid.spacings[spacing])
    freedom += math.log(merit.size)
    return Lay(ordered, grid.anchors(spacing, phases), spacings, grid.width, row, freedom, False, merit.max() / NAT)


def _best_within(total: NDArray[np.int32], reach: int) -> NDArray[np.int32]:
    """The largest value up to `reach` phases away, around the circle."""
    covered = 0
    while covered < reach:
        step = min(2 * covered + 1, reach - covered)
        total = np.maximum(total, np.maximum(np.roll(total, step, axis=1), np.roll(total, -step, axis=1)))
        covered += step
    return total


def _spliced(strokes: Sequence[Stroke], spacing: float, slip: float, width: int) -> Lay:
    """With no common angle, each stroke is shifted and stretched until its impacts continue those of the others."""
    grids = [_Grid(stroke.first + len(stroke) / 2, len(stroke), spacing, slip, width) for stroke in strokes]
    merits, places = [], []
    for stroke, grid in zip(strokes, grids, strict=True):
        if (spacing, slip, width) not in stroke.fits:
            fold = grid.fold((stroke.first, stroke.excess[width])).reshape(len(grid.spacings) * grid.phases, -1)
            stroke.fits[spacing, slip, width] = fold.max(axis=0), fold.argmax(axis=0)
        merit, place = stroke.fits[spacing, slip, width]
        merits.append(merit)
        places.append(place)
    row = int(np.sum(merits, axis=0).argmax())
    anchors, spacings, freedom = [], [], math.log(len(merits[0]))
    for grid, place in zip(grids, places, strict=True):
        best, phase = divmod(int(place[row]), grid.phases)
        anchors.append(grid.anchors(best, [phase])[0])
        spacings.append(grid.spacings[best])
        # Neighbours on the grid hit the same impacts, so only about one in ten is a new chance.
        freedom += math.log(len(grid.spacings) * grid.phases / 10)
    total = sum(merit[row] for merit in merits) / NAT
    return Lay(strokes, np.array(anchors), np.array(spacings), width, row, freedom, False, total, placed=False)
