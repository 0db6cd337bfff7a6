"""Fits of a harmonic comb to envelope order spectra, as sharp lines or as humps. Positions are in bins."""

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
_MIN_SMEAR_BINS = 4  # Below this half width a hump is no different from a sharp line.
_HUMP_FLOOR_GAP, _HUMP_FLOOR_REACH = 0.04, 0.25  # The floor is taken from this far beyond the slip, to this far out.
# M knocks that outweigh all else give a floor of sqrt(6 / M). Above this, humps are their interference.
_FEW_KNOCKS = 0.18
_HUMP_VALUES = 4  # In spiky noise neighbouring bins move together, so a hump is this many independent values.


class CombFit(NamedTuple):
    """The best comb in each row of the order spectra."""

    spacing: Signal
    """In bins, shape (rows,)."""
    ratios: Signal
    """Each line's power over the floor, shape (rows, HARMONICS)."""
    neg_log_p: Signal
    """Each line's -ln p-value against noise, shape (rows, HARMONICS)."""
    depths: Signal
    """Each line's modulation index, shape (rows, HARMONICS)."""
    comb_depth: Signal
    """The comb's modulation index, shape (rows,)."""
    score: Signal
    """The comb's -ln p-value, allowing for the spacings tried, shape (rows,)."""


def significance(neg_log_p: Signal) -> Signal:
    """A comb's -ln p-value from those of its lines, shape (rows, HARMONICS): Fisher's sum, made robust.

    One line, however tall, is no comb: tall lines count for less, and the tallest for little more than the next.
    """
    ordered = np.sort(neg_log_p, axis=1)
    ordered[:, -1] = np.minimum(ordered[:, -1], _MAX_OVER_SECOND * ordered[:, -2])
    return (_LINE_KNEE * np.log1p(ordered / _LINE_KNEE)).sum(axis=1)


def comb_depth(depths: Signal) -> Signal:
    """A comb's modulation index from those of its lines, shape (rows, HARMONICS): their mean, if three are present.

    Impacts give a long row of harmonics. A modulated tone gives two, however deep.
    """
    return np.minimum(depths.mean(axis=1), _MAX_OVER_THIRD * np.sort(depths, axis=1)[:, -3])


def fit_sharp_lines(lines: SpectralLines, centre: float, divisors: list[int]) -> CombFit:
    """Fit lines about one bin wide, from impacts that keep time over the whole capture.

    `centre` is the theoretical spacing in bins, and for each n in `divisors` a comb n times as dense is ruled out.
    """
    reach = np.maximum(_FLOOR_REACH * centre, _MIN_FLOOR_BINS)
    floor = lines.level(centre * MULTIPLES - reach, centre * MULTIPLES + reach)
    candidates = np.arange(centre * (1 - SLIP), centre * (1 + SLIP) + 1e-9, 1 / HARMONICS)
    gains = [
        lines.power.take(lines.index(candidates * k), axis=1) * (1 / _LINE_KNEE / floor[:, [k - 1]]) + 1
        for k in range(1, HARMONICS + 1)
    ]
    tallest = np.maximum.reduce(gains)
    merit = np.multiply.reduce(gains) / tallest * np.sqrt(np.sqrt(tallest))
    for _ in range(2):
        spacing = candidates[merit.argmax(axis=1)]
        depths = lines.depth(spacing[:, None] * MULTIPLES, floor)
        ratios = np.take_along_axis(lines.power, lines.index(spacing[:, None] * MULTIPLES), axis=1) / floor
        in_denser_comb = np.zeros(len(spacing), bool)
        if significance(ratios).max() < SIGNIFICANT:
            break
        in_denser_comb = _part_of_denser_comb(lines, spacing, depths, floor, divisors)
        if not in_denser_comb.any():
            break
        merit[in_denser_comb[:, None] & (np.abs(candidates - spacing[:, None]) < 2)] = 0
    neg_log_p = ratios * ~in_denser_comb[:, None]
    return CombFit(
        spacing, ratios, neg_log_p, depths, comb_depth(depths), significance(neg_log_p) - np.log(len(candidates))
    )


def _part_of_denser_comb(
    lines: SpectralLines, spacing: Signal, depths: Signal, floor: Signal, divisors: list[int]
) -> NDArray[np.bool_]:
    """Whether lines about as tall stand between each row's own, as with one impact a turn of the shaft.

    `spacing` is in bins, shape (rows,). The lines' `depths` and their noise `floor` have shape (rows, HARMONICS).
    """
    # Those nearest half way are tested, where a defect's own sidebands are weakest.
    shares = np.array([max((n - 1) // 2, 1) / n for n in divisors])[:, None]
    between = np.concatenate([MULTIPLES[:-1] + shares, MULTIPLES[1:] - shares], axis=1)
    floors = (floor[:, :-1] + floor[:, 1:]) / 2
    found = lines.depth(spacing[:, None, None] * between, np.tile(floors, 2)[:, None, :])
    return np.sort(found, axis=2)[:, :, 2].max(axis=1) > DENSER_SHARE * comb_depth(depths) + 1e-6


def hump_depths(lines: SpectralLines, centre: float, turn: float) -> tuple[Signal, Signal]:
    """The mean modulation index of a comb's first two lines or humps, and of those one turn to each side of them.

    `centre` is the comb's spacing and `turn` that of the shaft's harmonics, both in bins. Both results have shape
    (rows,).
    """
    at = (centre * MULTIPLES[:2] + turn * np.array([[0], [-1], [1]])).ravel()
    half = np.maximum(_SMEAR * np.sqrt(centre * at), 2)
    floor = lines.level(at - turn / 2, at + turn / 2)
    first, stop = lines.index(at - half), lines.index(at + half) + 1
    power = np.stack([lines.power[:, a:b].sum(axis=1) for a, b in zip(first, stop, strict=True)], axis=1)
    depths = excess_depth(power, floor * (stop - first))
    return depths[:, :2].mean(axis=1), depths[:, 2:].mean(axis=1)


def humps_resolved(centre: float) -> bool:
    """Whether, at this spacing in bins, a smeared line is any wider than a sharp one."""
    return _SMEAR * centre >= _MIN_SMEAR_BINS


def fit_smeared_lines(lines: SpectralLines, centre: float, multiples: Signal) -> CombFit:
    """Fit broad humps, from impacts that come and go or slip, as a rolling element's do.

    `centre` is the theoretical spacing in bins. The humps lie at its `multiples`, shape (HARMONICS,).
    """
    candidates = centre * (1 + SLIP * np.linspace(-1, 1, 5))
    near, far = centre * (multiples * SLIP + _HUMP_FLOOR_GAP), centre * _HUMP_FLOOR_REACH
    middle = centre * multiples
    floor = np.maximum(lines.level(middle - far, middle - near), lines.level(middle + near, middle + far))
    at, half = candidates[:, None] * multiples, _SMEAR * centre * np.sqrt(multiples)
    humps = lines.level(at - half, at + half)
    best = np.log(humps).sum(axis=2).argmax(axis=1)
    humps = humps[np.arange(len(floor)), best]
    ratios = humps / floor
    above = np.maximum(ratios, 1)
    # Chernoff's bound on the mean of that many exponentially distributed values.
    neg_log_p = _HUMP_VALUES * (above - 1 - np.log(above))
    neg_log_p[lines.level(np.array([centre / 2]), np.array([2.5 * centre]))[:, 0] > _FEW_KNOCKS**2] = 0
    depths = excess_depth(humps * 2 * half, floor * 2 * half)
    score = significance(neg_log_p) - np.log(len(candidates))
    return CombFit(candidates[best], ratios, neg_log_p, depths, comb_depth(depths), score)
