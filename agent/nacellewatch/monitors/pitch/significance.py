"""Significance of a comb, and the tests that distinguish a defect from a knock, a gear or a swelling level.

A pass is one stroke going over one impact position. A position's height is its excess exceedance score summed over its
passes and divided by the root of their number, so that noise gives a standard deviation of 1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.scale import MIN_POSITIONS
from nacellewatch.monitors.pitch.search import SPEED_ERROR, CombAlignment, align_in_time
from nacellewatch.monitors.pitch.strokes import STEPS_PER_NAT, running_max

# Unless it says otherwise, each limit here was set by trial on the simulator, with defects and with what only looks
# like one. None has been checked on a real pitch bearing.

# A position counts for at most so many times the third tallest, and the lowest of the best three in a row.
_CAP_OVER_THIRD, _CAP_OVER_RUN = 1.5, 2.2
# A position is reported from this height, if its mean excess is also over the comb's divided by the second figure.
_MIN_HEIGHT, _MAX_TIMES_WEAKER = 2.0, 3
_MAX_TIMES_FEWER_PASSES = 3  # Than the most passed position. One with fewer is taken to lie beyond the usual stroke.

# From the 10% to the 90% quantile of noise heights. It lies between 2.20 for one pass (exponential) and 2.56 for
# many (normal).
_NOISE_QUANTILES, _NOISE_SPREAD = (0.1, 0.9), 2.4

_STRUCK_SHARE = 0.55  # A stroke is struck if its mean excess on the comb exceeds this share of that of all strokes.
_MIN_RECURRENCE_RIGID, _MIN_RECURRENCE_FREE = 0.4, 0.6  # The share of the passes that must be on struck strokes.
_MIN_NEIGHBOUR_SHARE = 0.35  # What the weaker of two neighbouring positions must average, as a share of the mean.
_MIN_SKIPPED_SHARE = 0.2  # Of the mean on every second or third position, which the others must reach.

# A stroke's impacts are displaced if it has a peak beside the comb and little on it.
_BESIDE_PARTS = 8  # Beside means over an eighth of a spacing away.
_STRUCK_QUANTILE, _MIN_DISPLACED_PEAK = 0.8, 0.7  # The peak exceeds 0.7 of this quantile of the strokes on the comb,
_MIN_DISPLACED_EXCESS = 2.2  # and a mean excess that noise seldom gives a comb within one stroke.
_MAX_LEFT_ON_COMB = 0.4  # As a share of that peak.
_MAX_DISPLACED_STROKES = 0.3  # From this share of the strokes, the impacts follow time and not the angle.
_MAX_GAIN_IN_TIME = 1.1  # Of the score. Simulated ticks gained 1.1 to 1.8 times, and skidding elements at most 1.

# Of the mean profile over one spacing, as shares of its peak: the most on its lower flank, and between the positions.
_MAX_FLANK, _MAX_BETWEEN = 0.3, 0.45
_FLANK_FROM_PARTS, _FLANK_TO_PARTS = 12, 5  # The flank lies from a twelfth to a fifth of a spacing from the peak.
_PRIMES = [n for n in range(2, 48) if all(n % k for k in range(2, n))]


@dataclass(frozen=True, eq=False)
class ScoredAlignment:
    alignment: CombAlignment
    score: float
    """About -ln of the chance that noise gives such a comb anywhere in its search."""
    positions: NDArray[np.intp]
    """The numbers of the impact positions that stand out."""


def best_alignment(alignments: Iterable[CombAlignment], allow_pair: bool) -> ScoredAlignment:
    """The most significant of the alignments, with a score of 0 if none passes the tests.

    Args:
        alignments: The candidates for one element; at least one.
        allow_pair: Whether two impact positions will do where the strokes have no room for a third.
    """
    # The full test only ever lowers a score, so most alignments need none.
    candidates = sorted(
        ((_plain_score(alignment) - alignment.log_trials, alignment) for alignment in alignments),
        key=lambda pair: -pair[0],
    )
    best = ScoredAlignment(candidates[0][1], 0.0, np.empty(0, np.intp))
    for upper_bound, alignment in candidates:
        if upper_bound > best.score and (scored := _score(alignment, allow_pair)).score > best.score:
            best = scored
    return best


def _chernoff_score(excess: float, count: int) -> float:
    """Chernoff bound, as -ln, on the chance that `count` unit exponentials exceed their mean by `excess` in all."""
    return excess - count * math.log1p(excess / count) if excess > 0 and count else 0.0


def _stroke_ends(alignment: CombAlignment) -> Signal:
    """Each stroke's two ends, in spacings from its anchor, shape (2, strokes)."""
    return (
        np.array([(stroke.first, stroke.stop) for stroke in alignment.strokes]).T - 0.5 - alignment.anchors
    ) / alignment.spacings


def _plain_score(alignment: CombAlignment) -> float:
    """The score of all passes as they are, before the search is allowed for."""
    return _chernoff_score(alignment.total, int(np.diff(np.floor(_stroke_ends(alignment)), axis=0).sum()))


def _score(alignment: CombAlignment, allow_pair: bool) -> ScoredAlignment:
    """Score one alignment with outliers capped, or give it 0 if it fails a test of a defect's pattern."""
    phases = round(float(alignment.spacings.mean()))
    positions, values = _fold_by_position(alignment, phases)
    on_comb = values[:, :, phases // 2]
    passes, sums = np.isfinite(on_comb).sum(axis=0), np.nansum(on_comb, axis=0)
    positions, sums, passes = positions[passes > 0], sums[passes > 0], passes[passes > 0]
    rejected = ScoredAlignment(alignment, 0.0, positions[:0])
    pair = (
        allow_pair
        and alignment.same_angles
        and np.count_nonzero(passes >= passes.max(initial=0) / _MAX_TIMES_FEWER_PASSES) < MIN_POSITIONS
    )
    needed = 2 if pair else MIN_POSITIONS
    if len(positions) < needed:
        return rejected

    # One or two loud angles are no comb, however loud: no position counts for much more than the third tallest. Nor
    # is a foreign comb that meets every second or third position, so the same holds for the best three in a row.
    heights = sums / np.sqrt(passes)
    in_a_row = np.lib.stride_tricks.sliding_window_view(heights, needed).min(axis=1).max()
    cap = min(_CAP_OVER_THIRD * np.sort(heights)[-needed], _CAP_OVER_RUN * in_a_row)
    capped = np.minimum(heights, cap) * np.sqrt(passes)
    mean = float(capped.sum() / passes.sum())
    score = (
        _chernoff_score(capped.sum(), passes.sum()) / _variance_inflation(values, alignment.width)
        - alignment.log_trials
    )
    if (
        score <= 0
        or not _recurs(on_comb, alignment.rigid)
        or _periodic_in_time(values)
        or not _sharp_and_isolated(values, alignment.width)
    ):
        return rejected
    if not allow_pair and _sparser(positions, sums, passes):  # A ball strikes the two races in turn, and unequally.
        return rejected
    if not alignment.same_angles and (not _neighbours_struck(on_comb) or _fits_better_in_time(alignment, on_comb)):
        return rejected
    standing = (heights > _MIN_HEIGHT) & (sums / passes > mean / _MAX_TIMES_WEAKER)
    return ScoredAlignment(alignment, float(score), positions[standing])


def _fold_by_position(alignment: CombAlignment, phases: int) -> tuple[NDArray[np.intp], Signal]:
    """Position numbers, and the excess cut into one row of `phases` values around each position.

    The excess has shape (strokes, positions, phases). The position is at the middle phase; NaN is off the stroke.
    """
    ends = _stroke_ends(alignment)
    positions = np.arange(round(ends.min()), round(ends.max()) + 1)
    turns = positions[:, None] + (np.arange(phases) - phases // 2) / phases
    values = np.full((len(alignment.strokes), *turns.shape), np.nan, np.float32)
    for out, stroke, anchor, spacing in zip(
        values, alignment.strokes, alignment.anchors, alignment.spacings, strict=True
    ):
        at = np.rint(anchor + spacing * turns).astype(np.intp) - stroke.first
        inside = (at >= 0) & (at < len(stroke))
        out[inside] = stroke.excess[alignment.width][at[inside], alignment.row] / STEPS_PER_NAT
    return positions, values


def _variance_inflation(values: Signal, width: int) -> float:
    """Variance of the heights between the impact positions, over that of noise; at least 1.

    It rises where the strokes agree more than chance allows, as when a gear sounds by angle. `values` is the excess by
    stroke, position and phase, and `width` is in bins.
    """
    middle = values.shape[2] // 2
    between = values[:, :, np.abs(np.arange(values.shape[2]) - middle) > min(width, middle / 2)]
    passes = np.isfinite(between).sum(axis=0)
    heights = np.nansum(between, axis=0)[passes > 0] / np.sqrt(passes[passes > 0])
    low, high = np.quantile(heights, _NOISE_QUANTILES)
    return max(float((high - low) / _NOISE_SPREAD) ** 2, 1.0)


def _recurs(on_comb: Signal, rigid: bool) -> bool:
    """Whether enough of the strokes are struck.

    A defect strikes on most strokes. A burst of stray knocks may fit the comb on one or two. `on_comb` is the excess at
    the impact positions, shape (strokes, positions).
    """
    passes, sums = np.isfinite(on_comb).sum(axis=1), np.nansum(on_comb, axis=1)
    struck = sums > passes * sums.sum() / passes.sum() * _STRUCK_SHARE
    return bool(passes[struck].sum() >= (_MIN_RECURRENCE_RIGID if rigid else _MIN_RECURRENCE_FREE) * passes.sum())


def _sparser(positions: NDArray[np.intp], sums: Signal, passes: NDArray[np.intp]) -> bool:
    """Whether only every second or third position is struck, as by a foreign comb. All have shape (positions,).

    Among many positions, chance or a stray knock fills a few of its gaps, and that passes for three in a row.
    """
    for every in (2, 3):
        if len(positions) >= MIN_POSITIONS * every:
            means = np.sort(
                np.bincount(positions % every, sums) / np.maximum(np.bincount(positions % every, passes), 1)
            )
            if means[:-1].mean() < _MIN_SKIPPED_SHARE * means[-1]:
                return True
    return False


def _neighbours_struck(on_comb: Signal) -> bool:
    """Whether neighbouring positions are struck within the same stroke.

    Strokes shifted one by one can spread a sparser comb over all positions. Within a stroke, its gaps still show.
    `on_comb` is the excess at the impact positions, shape (strokes, positions).
    """
    weaker = np.minimum(on_comb[:, 1:], on_comb[:, :-1])
    return bool(np.nansum(weaker) > _MIN_NEIGHBOUR_SHARE * np.nanmean(on_comb) * np.isfinite(weaker).sum())


def _fits_better_in_time(alignment: CombAlignment, on_comb: Signal) -> bool:
    """Whether the spacing of a comb that was fitted stroke by stroke follows the speed, as that of a ticking pump does.

    `on_comb` is the excess at the impact positions, shape (strokes, positions).
    """
    speeds = [stroke.rpm for stroke in alignment.strokes]
    if max(speeds) < (1 + SPEED_ERROR) * min(speeds):
        return False
    rival = align_in_time(alignment, int(np.nansum(on_comb, axis=1).argmax()))
    return _plain_score(rival) > _MAX_GAIN_IN_TIME * _plain_score(alignment)


def _periodic_in_time(values: Signal) -> bool:
    """Whether the impacts repeat in time rather than by angle.

    What ticks in time fits the comb on some strokes by luck, and on the others shows just as well far beside it.
    `values` is the excess by stroke, position and phase.
    """
    phases, passes = values.shape[2], np.isfinite(values).sum(axis=1)
    profiles = (np.nansum(values, axis=1) / np.maximum(passes, 1))[passes.min(axis=1) >= MIN_POSITIONS]
    if not len(profiles):
        return False
    apart = np.abs(np.arange(phases) - phases // 2)
    level = np.quantile(profiles[:, phases // 2], _STRUCK_QUANTILE)
    beside = profiles[:, apart > phases / _BESIDE_PARTS].max(axis=1)
    displaced = (beside > max(_MIN_DISPLACED_PEAK * level, _MIN_DISPLACED_EXCESS)) & (
        profiles[:, phases // 2] < _MAX_LEFT_ON_COMB * beside
    )
    return bool(displaced.mean() >= _MAX_DISPLACED_STROKES)


def _sharp_and_isolated(values: Signal, width: int) -> bool:
    """Whether the mean profile over one spacing has a single, narrow peak.

    False for the crests of a slow swell, and for every n-th impact of a denser comb such as a gear's. `values` is the
    excess by stroke, position and phase, and `width` is in bins.
    """
    profile = np.nansum(values, axis=(0, 1)) / np.maximum(np.isfinite(values).sum(axis=(0, 1)), 1)
    phases = len(profile)
    profile = np.roll(profile, -(phases // 2))
    flank = np.arange(max(phases // _FLANK_FROM_PARTS, min(width, phases // 6)), phases // _FLANK_TO_PARTS + 1)
    if min(profile[flank].mean(), profile[-flank].mean()) > _MAX_FLANK * profile[0]:
        return False
    for n in (n for n in _PRIMES if phases / n >= width or n == 2):
        between = profile[np.rint(np.arange(1, n) * phases / n).astype(int) % phases]
        if np.count_nonzero(between > _MAX_BETWEEN * profile[0]) > len(between) / 2:
            return False
    return True


def depth(alignment: CombAlignment) -> float:
    """Comb depth: the median rise of the whitened power of all bands at an impact, as a share of its usual level."""
    rises = []
    for stroke, anchor, spacing in zip(alignment.strokes, alignment.anchors, alignment.spacings, strict=True):
        power = stroke.power().mean(axis=0)
        peaks = running_max(power / np.median(power), max(alignment.width, 5))
        positions = np.arange(math.ceil((stroke.first - anchor) / spacing), (stroke.stop - 1 - anchor) / spacing)
        rises += list(peaks[np.rint(anchor + spacing * positions).astype(int) - stroke.first] - np.median(peaks))
    return max(float(np.median(rises)), 0.0) if rises else 0.0


def impact_bins(scored: ScoredAlignment) -> list[float]:
    """The angle bins where the impact positions that stand out lie now.

    They are averaged over the latest stroke of either direction, which cancels a lag of the angle.
    """
    alignment = scored.alignment
    by_age = sorted(range(len(alignment.strokes)), key=lambda index: alignment.strokes[index].odometer)
    latest = list({alignment.strokes[index].direction: index for index in by_age}.values())
    return [
        float(alignment.anchors[latest].mean() + position * alignment.spacings[latest].mean())
        for position in scored.positions
    ]
