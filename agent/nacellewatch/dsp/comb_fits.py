"""Fits of a harmonic comb to envelope order spectra, as sharp lines or as humps. Positions are in bins."""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.lines import SpectralLines, excess_depth
from nacellewatch.dsp.types import Signal

# Where no other origin is given, a limit here was set by trial on the simulator and on the CWRU, MFPT, HIT and IMS
# records: see docs/figures.md.

HARMONICS = 4
SLIP = 0.02  # How far from theory a comb is sought, as a share of its order. Rolling elements slip by a percent or two.
SIGNIFICANT = 20.0  # -ln p. Nominally p = 2e-9, which leaves room for noise that is not Gaussian.
MULTIPLES = np.arange(1, HARMONICS + 1, dtype=np.float64)

# Significance. In Gaussian noise a bin's power is exponentially distributed, so its ratio to the floor is its -ln p.
SIGNIFICANT_LINE = 6.0  # -ln p from which one harmonic counts as present: p = 0.0025.
_LINE_KNEE = 8  # Above this -ln p, a line adds to its comb only logarithmically.
_MAX_OVER_SECOND = 3  # The tallest line counts for at most this many times the second.
_MAX_OVER_THIRD = 3  # A comb's modulation index is at most this many times that of its third tallest line.
_FLOOR_REACH = 0.2  # The floor is taken this share of the comb's spacing to each side of a sharp line,
_MIN_FLOOR_BINS = 24  # and at least this far.
DENSER_SHARE = 0.6  # Lines between a comb's own, from this share of its modulation index, make it part of one.

# Smeared lines. Widths are shares of the comb's spacing.
_SMEAR = 0.0125  # Half the width of the first hump.
_HUMP_SLIPS = 1 + SLIP * np.linspace(-1, 1, 5)  # The spacings tried.
_MIN_SMEAR_BINS = 4  # Below this half width a hump is no different from a sharp line.
_HUMP_FLOOR_GAP, _HUMP_FLOOR_REACH = 0.04, 0.25  # The floor is taken from this far beyond the slip, to this far out.
# M knocks that outweigh all else give a floor of sqrt(6 / M). Above this, humps are their interference.
_FEW_KNOCKS = 0.18
_HUMP_VALUES = 4  # In spiky noise neighbouring bins move together, so a hump is this many independent values.


class CombFit(NamedTuple):
    """The best comb in each row of the order spectra, for each of several spacings sought."""

    spacing: Signal
    """In bins, shape (rows, combs)."""
    ratios: Signal
    """Each line's power over the floor, shape (rows, combs, HARMONICS)."""
    neg_log_p: Signal
    """Each line's -ln p-value against noise, shape (rows, combs, HARMONICS)."""
    depths: Signal
    """Each line's modulation index, shape (rows, combs, HARMONICS)."""
    comb_depth: Signal
    """The comb's modulation index, shape (rows, combs)."""
    score: Signal
    """The comb's -ln p-value, allowing for the spacings tried, shape (rows, combs)."""


def significance(neg_log_p: Signal) -> Signal:
    """A comb's -ln p-value from those of its lines, shape (..., HARMONICS): Fisher's sum, made robust.

    One line, however tall, is no comb: tall lines count for less, and the tallest for little more than the next.
    """
    ordered = np.sort(neg_log_p)
    ordered[..., -1] = np.minimum(ordered[..., -1], _MAX_OVER_SECOND * ordered[..., -2])
    return _LINE_KNEE * np.log1p(ordered / _LINE_KNEE).sum(axis=-1)


def comb_depth(depths: Signal) -> Signal:
    """A comb's modulation index from those of its lines, shape (..., HARMONICS): their mean, if three are present.

    Impacts give a long row of harmonics. A modulated tone gives two, however deep.
    """
    return np.minimum(depths.sum(axis=-1) / HARMONICS, _MAX_OVER_THIRD * np.sort(depths)[..., -3])


def fit_sharp_lines(lines: SpectralLines, centres: Signal, divisors: Sequence[Sequence[int]]) -> CombFit:
    """Fit lines about one bin wide, from impacts that keep time over the whole capture.

    `centres` are the theoretical spacings in bins, shape (combs,). For each n in a comb's `divisors`, one n times as
    dense is ruled out.
    """
    reach, middle = np.maximum(_FLOOR_REACH * centres, _MIN_FLOOR_BINS)[:, None], centres[:, None] * MULTIPLES
    floor = lines.level(middle - reach, middle + reach)
    tried = [np.arange(centre * (1 - SLIP), centre * (1 + SLIP) + 1e-9, 1 / HARMONICS) for centre in centres]
    merits = [_merits(lines, candidates, floor[:, comb]) for comb, candidates in enumerate(tried)]
    rows, shares = np.arange(len(floor))[:, None, None], _shares_between(divisors)
    doubtful = np.ones(floor.shape[:2], bool)
    for again in (True, False):
        spacing = np.array([one[merit.argmax(axis=1)] for one, merit in zip(tried, merits, strict=True)]).T
        at = spacing[..., None] * MULTIPLES
        depths, ratios = lines.depth(rows, lines.index(at), floor), lines.height(rows, at) / floor
        depth, score = comb_depth(depths), significance(ratios)
        in_denser_comb = doubtful & (score.max(axis=0) >= SIGNIFICANT)
        if in_denser_comb.any():
            fits = in_denser_comb.nonzero()
            between = _depth_between(lines, fits[0], spacing[fits], floor[fits], shares[fits[1]])
            in_denser_comb[fits] = between > DENSER_SHARE * depth[fits] + 1e-6
        if not (again and in_denser_comb.any()):
            break
        doubtful = in_denser_comb
        for comb in np.flatnonzero(doubtful.any(axis=0)):
            merits[comb][doubtful[:, comb, None] & (np.abs(tried[comb] - spacing[:, comb, None]) < 2)] = 0
    score = score * ~in_denser_comb - np.log([len(candidates) for candidates in tried])
    return CombFit(spacing, ratios, ratios * ~in_denser_comb[..., None], depths, depth, score)


def _merits(lines: SpectralLines, candidates: Signal, floor: Signal) -> Signal:
    """Ranks spacings much as `significance` would, shape (rows, candidates). `floor` has shape (rows, HARMONICS)."""
    gains = lines.power.take(lines.index(MULTIPLES[:, None] * candidates), axis=1)
    gains *= (1 / _LINE_KNEE / floor)[..., None]
    gains += 1
    tallest = gains.max(axis=1)
    return gains.prod(axis=1) / tallest * np.sqrt(np.sqrt(tallest))


def _shares_between(divisors: Sequence[Sequence[int]]) -> Signal:
    """Where a denser comb has a line between two of each comb's own, as a share of their spacing.

    It is the one nearest half way, where a defect's own sidebands are weakest. Shape (combs, the most divisors).
    """
    most = max(map(len, divisors))
    return np.array([[max((n - 1) // 2, 1) / n for n in islice(cycle(own), most)] for own in divisors])


def _depth_between(
    lines: SpectralLines, rows: NDArray[np.intp], spacing: Signal, floor: Signal, shares: Signal
) -> Signal:
    """The modulation index of the deepest denser comb between each fit's lines, as with one impact a turn of the shaft.

    `rows`, `spacing` and the result have shape (fits,), the lines' noise `floor` (fits, HARMONICS), and `shares`
    (fits, denser combs).
    """
    between = np.concatenate([MULTIPLES[:-1] + shares[..., None], MULTIPLES[1:] - shares[..., None]], axis=2)
    floors = (floor[:, None, :-1] + floor[:, None, 1:]) / 2
    at = lines.index(spacing[:, None, None] * between)
    found = lines.depth(rows[:, None, None], at, np.concatenate([floors, floors], axis=2))
    return np.sort(found)[..., 2].max(axis=1)


def hump_depths(lines: SpectralLines, centre: float, turn: float) -> tuple[Signal, Signal]:
    """The mean modulation index of a comb's first two lines or humps, and of those one turn to each side of them.

    `centre` is the comb's spacing and `turn` that of the shaft's harmonics, both in bins. Both results have shape
    (rows,).
    """
    at = (centre * MULTIPLES[:2] + turn * np.array([[0], [-1], [1]])).ravel()
    half = np.maximum(_SMEAR * np.sqrt(centre * at), 2)
    floor = lines.level(at - turn / 2, at + turn / 2)
    first, stop = lines.index(at - half), lines.index(at + half) + 1
    power = np.array([lines.power[:, a:b].sum(axis=1) for a, b in zip(first, stop, strict=True)]).T
    depths = excess_depth(power, floor * (stop - first))
    return depths[:, :2].mean(axis=1), depths[:, 2:].mean(axis=1)


def fit_smeared_lines(lines: SpectralLines, centres: Signal, multiples: Signal) -> CombFit:
    """Fit broad humps, from impacts that come and go or slip, as a rolling element's do.

    `centres` are the theoretical spacings in bins, shape (combs,). The humps lie at their `multiples`, shape
    (combs, HARMONICS). The score is -inf where a hump would be no wider than a sharp line.
    """
    centre = centres[:, None]
    near, far = centre * (multiples * SLIP + _HUMP_FLOOR_GAP), centre * _HUMP_FLOOR_REACH
    middle, half = centre * multiples, _SMEAR * centre * np.sqrt(multiples)
    at = _HUMP_SLIPS[:, None, None] * middle
    levels = lines.level(
        np.array([middle - far, middle + near, *(at - half)]), np.array([middle - near, middle + far, *(at + half)])
    )
    floor, humps = np.maximum(levels[:, 0], levels[:, 1]), levels[:, 2:]
    best = (np.log(humps) @ np.ones(HARMONICS, np.float32)).argmax(axis=1)
    humps = humps[np.arange(len(floor))[:, None], best, np.arange(len(centres))]
    ratios = humps / floor
    above = np.maximum(ratios, 1)
    # Chernoff's bound on the mean of that many exponentially distributed values.
    neg_log_p = _HUMP_VALUES * (above - 1 - np.log(above))
    neg_log_p[lines.level(centres / 2, 2.5 * centres) > _FEW_KNOCKS**2] = 0
    depths = excess_depth(humps * 2 * half, floor * 2 * half)
    score = significance(neg_log_p) - np.where(_SMEAR * centres >= _MIN_SMEAR_BINS, np.log(len(_HUMP_SLIPS)), np.inf)
    return CombFit(centres * _HUMP_SLIPS[best], ratios, neg_log_p, depths, comb_depth(depths), score)
