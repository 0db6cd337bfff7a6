"""Harmonic combs at any order in envelope order spectra, and whether the shaft or the mains explain them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import gcd
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.comb_fits import (
    DENSER_SHARE,
    HARMONICS,
    MULTIPLES,
    SIGNIFICANT,
    SIGNIFICANT_LINE,
    SLIP,
    CombFit,
    comb_depth,
    significance,
)
from nacellewatch.dsp.combs import (
    BORDERLINE,
    DEEP_CAGE,
    DEEP_RAW,
    EVEN,
    LOCKED,
    LOCKED_FACTOR,
    Comb,
    combs_of,
    is_mains_harmonic,
)
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.lines import BETWEEN_BINS
from nacellewatch.dsp.mains import MAINS_DRIFT, MAINS_PULSES_HZ
from nacellewatch.dsp.shaft_lines import INNER_FLANKS, is_no_knock
from nacellewatch.dsp.types import Signal

Origin = Literal["shaft", "mesh", "mains", "unknown"]

# Knocks a turn that are the shaft's: imbalance and a bent shaft give 1, misalignment 2, looseness and rubs 1/2 and 1/3.
_SHAFT_KNOCKS = (1, 2, 1 / 2, 1 / 3)
_FEWEST_TEETH = 13  # A whole order from here up is the mesh of a gear on this shaft.
_FEWEST_STRIKES = 3.5  # A turn, on an inner race: that of six rolling elements.
SLOW = 1.5  # Below this order no rolling element strikes, and a comb is held to the cage's limits.
# In a band that was not pre-whitened, tones at even steps beat in a comb: a mesh's sidebands, a converter's. Five equal
# tones in phase give a last line of a quarter of the first, and impacts that ring for a millisecond about half.
_EVEN_RAW = 0.35
# Limits on the modulation index. The sound rig bearings reach 0.24 at some order in a pre-whitened band.
_DEEP_WHITENED = 0.25
_DEEP_RAW = LOCKED_FACTOR * DEEP_RAW
_LEAST_IMPACTS = 16  # Fewer may be stray knocks, or pass for those of a shaft a little faster.
_MOTOR_SLIP = 0.015  # A converter's ripple lies at even multiples of the stator's frequency, this near to even orders.
_NEAR_MULTIPLE = 0.0125  # The half width of a smeared line, as a share of its order.
_TRACE = 0.3  # Of a comb's pre-whitened modulation index. A real one is deeper than that in some raw band.
_PLAIN_LINE = 20.0  # Power over the floor.
_LEAST_SPACING_BINS = 6  # Closer lines share the Hann window's main lobe.
_PEAKS = 12  # So many of a row's tallest lines are each tried as a comb's first and second.
_OVER_MEAN = 4.0  # A row whose tallest line is no more times its mean holds only noise or stray knocks.
_MOST_COMBS = 8
_FLOOR_BINS = 48
_DIVISORS = np.arange(2, 65)


def _between(divisor: int) -> Signal:
    """Eight lines that a comb `divisor` times as dense has, and no sparser one, in spacings of the comb itself."""
    middle = max(k for k in range(1, divisor // 2 + 1) if gcd(k, divisor) == 1)
    shares = np.array([1, middle, divisor - middle, divisor - 1]) / divisor
    return np.concatenate([shares, 1 + shares])


_BETWEEN = np.array([_between(divisor) for divisor in _DIVISORS.tolist()])


class FreeComb(NamedTuple):
    comb: Comb
    origin: Origin


def find_free_combs(spectra: OrderSpectra) -> list[FreeComb]:
    """The combs at any order of which two harmonics fit into the spectra, most severe first.

    Those from a BORDERLINE severity are given, each by its fundamental. With no theory, `fi_percent` is 100.
    """
    limits = np.where(spectra.whitened, _DEEP_WHITENED, _DEEP_RAW)
    tallest = spectra.depth[:, _LEAST_SPACING_BINS:].max(axis=1, initial=0)
    deep = tallest >= BETWEEN_BINS * limits * np.where(spectra.whitened, BORDERLINE, 1)
    rows = np.flatnonzero(deep & (tallest > _OVER_MEAN * spectra.depth.mean(axis=1)))
    if not len(rows) or spectra.depth.shape[1] < _FLOOR_BINS:
        return []
    peaks = _peaks(spectra, rows)
    spacing = np.concatenate([peaks, peaks / 2], axis=1)
    depths, ratios = _comb_at(spectra, rows[:, None, None], spacing)
    scores, whitened = significance(ratios) - np.log(spectra.depth.size), spectra.whitened[rows, None]
    shares = comb_depth(depths) / limits[rows, None]
    uneven = ~whitened & (depths[:, :, -1] < _EVEN_RAW * depths.max(axis=2))
    shares[(scores < SIGNIFICANT) | (spacing < _LEAST_SPACING_BINS) | uneven] = 0
    # Raw and pre-whitened rows each have their say, since pre-whitening gives very regular impacts false neighbours.
    if not (chosen := [*_distinct(shares * whitened, spacing), *_distinct(shares * ~whitened, spacing)]):
        return []
    rows = rows[np.array(chosen) // spacing.shape[1]]
    fundamentals = _fundamentals(spectra, rows, spacing.take(chosen), comb_depth(depths).take(chosen))
    own, over_floor = _comb_at(spectra, rows[:, None], fundamentals)
    fit = CombFit(fundamentals, over_floor, over_floor, own, comb_depth(own), scores.take(chosen))
    found: list[FreeComb] = []
    hollow = own[:, ::2].sum(axis=1) < DENSER_SHARE * own[:, 1::2].sum(axis=1)
    for at, comb in enumerate(combs_of(fit, spectra, rows, fundamentals * spectra.step, limits[rows])):
        if (origin := _origin(comb.order, spectra)) == "unknown":
            comb = replace(comb, limit=_limit(comb, bool(hollow[at]), spectra.shaft_hz))
        if comb.severity >= BORDERLINE and (origin != "unknown" or comb.order / spectra.step >= _LEAST_IMPACTS):
            found.append(FreeComb(comb, origin))
    found.sort(key=lambda one: -one.comb.severity)
    known = [one for one in found if one.origin != "unknown"]
    return [
        FreeComb(comb, origin)
        for comb, origin in found
        if origin != "unknown"
        or not (any(_goes_with(comb, one) for one in known) or is_byproduct(comb, found, spectra))
    ]


def depth_at(spectra: OrderSpectra, order: float) -> Signal:
    """The modulation index in each row of the comb at `order`, shape (rows,)."""
    return comb_depth(_comb_at(spectra, np.arange(len(spectra.bands))[:, None], np.array([order / spectra.step]))[0])


def is_byproduct(comb: Comb, free: Sequence[FreeComb], spectra: OrderSpectra) -> bool:
    """Whether `comb` only comes of other impacts, among those in `free`, which is most severe first.

    It may be a harmonic of a knock that comes twice a turn, or every few; `find_combs` knows those of one
    each turn. And pre-whitening gives very regular impacts false neighbours, of which no raw band holds a trace.
    """
    if knock := next((one for one, origin in free if origin == "shaft" and one.severity >= 1), None):
        # A comb without a first line may be every other harmonic of the knock.
        hollow = comb.prominence_db < 10 * np.log10(SIGNIFICANT_LINE)
        multiple = comb.order / knock.order * (2 if hollow else 1)
        near = multiple > 1.5 and abs(multiple - round(multiple)) < _NEAR_MULTIPLE * multiple
        harmonic = near and (hollow or abs(knock.order - 1) > SLIP)
        if harmonic and depth_at(spectra, comb.order)[knock.row] < knock.depth / DENSER_SHARE:
            return True
    dominated = any(one.severity >= 1 and not spectra.whitened[one.row] for one, _ in free)
    if not (dominated and spectra.whitened[comb.row]):
        return False
    return bool(depth_at(spectra, comb.order)[~spectra.whitened].max() < _TRACE * comb.depth)


def has_line(spectra: OrderSpectra, row: int, order: float) -> bool:
    """Whether a row holds a plain line within half of SLIP of `order`."""
    at = order / spectra.step * (1 + SLIP * np.linspace(-0.5, 0.5, 9))
    return bool(_lines_at(spectra, row, at)[1].max() > _PLAIN_LINE)


def _origin(order: float, spectra: OrderSpectra) -> Origin:
    if any(abs(order / knocks - 1) <= SLIP for knocks in _SHAFT_KNOCKS):
        return "shaft"
    if round(order) >= _FEWEST_TEETH and abs(order / round(order) - 1) < SLIP / 2:
        return "mesh"
    for hz in MAINS_PULSES_HZ:
        if spectra.shaft_hz and abs(order * spectra.shaft_hz / hz - 1) < MAINS_DRIFT + 0.1 * spectra.step / order:
            return "mains"
    return "unknown"


def _limit(comb: Comb, hollow: bool, shaft_hz: float | None) -> float:
    """The modulation index from which a comb of unknown origin counts as impacts.

    One that is `hollow` has weak odd lines. It owes its depth to the comb at twice its order, and shares that limit.
    """
    if comb.order < SLOW:
        return max(comb.limit, DEEP_CAGE) if comb.evenness >= EVEN else np.inf
    locked = _is_locked(comb.order, shaft_hz) or (hollow and _is_locked(2 * comb.order, shaft_hz))
    return LOCKED_FACTOR * comb.limit if locked else comb.limit


def _is_locked(order: float, shaft_hz: float | None) -> bool:
    """Whether a comb may be a harmonic of the shaft, of a converter's output or of the mains."""
    whole = round(order)
    near = abs(order / whole - 1) < (LOCKED if whole % 2 else _MOTOR_SLIP)
    return near or bool(is_mains_harmonic(np.array([order]), shaft_hz)[0])


def _goes_with(comb: Comb, known: FreeComb) -> bool:
    """Whether `comb` is a lesser one at a harmonic of `known` or of half of it, as when every other knock is harder."""
    halves, reach = 2 * comb.order / known.comb.order, LOCKED if known.origin == "mains" else SLIP / 2
    return comb.severity < known.comb.severity and abs(halves - round(halves)) < reach * halves


def _distinct(shares: Signal, spacing: Signal) -> Iterator[int]:
    """The flat index of the deepest candidate at each spacing, down to a BORDERLINE share of the limit."""
    candidates, taken = np.flatnonzero(shares >= BORDERLINE), list[float]()
    candidates = candidates[np.argsort(-shares.take(candidates), kind="stable")]
    for index, one in zip(candidates.tolist(), spacing.take(candidates).tolist(), strict=True):
        if all(abs(one - other) >= 1 for other in taken):
            yield index
            taken.append(one)
            if len(taken) == _MOST_COMBS:
                return


def _peaks(spectra: OrderSpectra, rows: NDArray[np.intp]) -> Signal:
    """The tallest lines of each of the `rows`, in bins and between them, shape (rows, _PEAKS)."""
    depth = spectra.depth[rows, _LEAST_SPACING_BINS - 1 : spectra.depth.shape[1] // 2 + _PEAKS]
    inner, each, tallest = depth[:, 1:-1], np.arange(len(rows)), np.empty((len(rows), _PEAKS), np.intp)
    heights = inner * ((inner > depth[:, :-2]) & (inner >= depth[:, 2:]))
    for column in tallest.T:  # For so few, this is several times quicker than a partition.
        column[:] = heights.argmax(axis=1)
        heights[each, column] = -1
    return spectra.lines.centre(rows[:, None], tallest + _LEAST_SPACING_BINS)


def _lines_at(spectra: OrderSpectra, rows: Any, position: Signal) -> tuple[Signal, Signal]:
    """Modulation index, and power over the floor, at each `position` in bins, within its row. 0 past the end."""
    lines = spectra.lines
    index, inside = lines.index(position), position < spectra.depth.shape[1] - 1
    floor = lines.block_level(rows, index, _FLOOR_BINS)
    return lines.depth(rows, index, floor) * inside, lines.power[rows, index] / floor * inside


def _comb_at(spectra: OrderSpectra, rows: Any, spacing: Signal) -> tuple[Signal, Signal]:
    """As `_lines_at`, for the lines of combs, shape (..., HARMONICS). Past the end they fade as the last two do."""
    position = spacing[..., None] * MULTIPLES
    depths, ratios = _lines_at(spectra, rows, position)
    if spectra.linear and (beyond := position >= spectra.depth.shape[1] - 1).any():
        for k in range(2, HARMONICS):
            fading = depths[..., k - 1] * np.minimum(depths[..., k - 1] / (depths[..., k - 2] + 1e-9), 1)
            depths[..., k] += fading * beyond[..., k]
    return depths, ratios


def _fundamentals(spectra: OrderSpectra, rows: NDArray[np.intp], spacing: Signal, depth: Signal) -> Signal:
    """For each comb, the spacing of the densest that has lines as tall between its own. All have shape (combs,)."""
    between = _lines_at(spectra, rows[:, None, None], spacing[:, None, None] * _BETWEEN)[0]
    denser = np.sort(between)[..., 2] > DENSER_SHARE * depth[:, None]
    denser &= spacing[:, None] / _LEAST_SPACING_BINS >= _DIVISORS
    fundamentals = spacing / (_DIVISORS * denser).max(axis=1, initial=1)
    # An inner race near a whole order has sidebands that pass for the harmonics of a slightly slower shaft.
    doubtful = (np.abs(fundamentals * spectra.step - 1) < SLIP) & (spacing * spectra.step > _FEWEST_STRIKES)
    for at in np.flatnonzero(doubtful):
        if is_no_knock(spectra, int(rows[at]), float(spacing[at] * spectra.step), INNER_FLANKS):
            fundamentals[at] = spacing[at]
    return fundamentals
