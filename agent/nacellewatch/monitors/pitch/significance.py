"""How surely a comb that fits the strokes is a defect, and not chance, a knock, a gear or a swelling level."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.scale import MIN_TEETH
from nacellewatch.monitors.pitch.search import Lay
from nacellewatch.monitors.pitch.strokes import NAT, running_max

_TALLER, _TALLER_THAN_ROW = 1.5, 2.2
_STANDS_OUT = 2.0
_PLAIN_TO_SEE = 2.2  # A mean excess that noise seldom gives a comb within one stroke.
_RECURS_RIGID, _RECURS_FREE = 0.4, 0.6
_UNBROKEN = 0.35
_PRIMES = [n for n in range(2, 48) if all(n % k for k in range(2, n))]


@dataclass(frozen=True, eq=False)
class Weighed:
    lay: Lay
    score: float
    """About -ln of the chance that noise gives such a comb anywhere in its search."""
    teeth: NDArray[np.intp]
    """The numbers of those that stand out."""


def best_of(lays: Iterable[Lay], pairs_count: bool) -> Weighed:
    """`pairs_count`: two teeth will do where the strokes have no room for a third."""
    # Weighing only ever lowers a score, so most lays need none.
    hopes = sorted(((_surprise(lay.total, _visits(lay)) - lay.freedom, lay) for lay in lays), key=lambda pair: -pair[0])
    best = Weighed(hopes[0][1], 0.0, np.empty(0, np.intp))
    for hope, lay in hopes:
        if hope > best.score and (weighed := _weigh(lay, pairs_count)).score > best.score:
            best = weighed
    return best


def _surprise(excess: float, count: int) -> float:
    """-ln of the chance that `count` exponentials exceed their mean by so much in all: the Chernoff bound."""
    return excess - count * math.log1p(excess / count) if excess > 0 and count else 0.0


def _ends(lay: Lay) -> Signal:
    """Each stroke's two ends, in teeth."""
    return (np.array([(stroke.first, stroke.stop) for stroke in lay.strokes]).T - 0.5 - lay.anchors) / lay.spacings


def _visits(lay: Lay) -> int:
    return int(np.diff(np.floor(_ends(lay)), axis=0).sum())


def _weigh(lay: Lay, pairs_count: bool) -> Weighed:
    phases = round(float(lay.spacings.mean()))
    teeth, values = _laid_out(lay, phases)
    on_teeth = values[:, :, phases // 2]
    visits, sums = np.isfinite(on_teeth).sum(axis=0), np.nansum(on_teeth, axis=0)
    teeth, sums, visits = teeth[visits > 0], sums[visits > 0], visits[visits > 0]
    nothing = Weighed(lay, 0.0, teeth[:0])
    pair = pairs_count and lay.placed and np.count_nonzero(visits >= visits.max(initial=0) / 3) < MIN_TEETH
    needed = 2 if pair else MIN_TEETH
    if len(teeth) < needed:
        return nothing

    # One or two loud angles are no comb, however loud: no tooth counts for much more than the third tallest. Nor is
    # a foreign comb that meets every second or third tooth, so the same holds for the best three in a row.
    heights = sums / np.sqrt(visits)
    in_a_row = np.lib.stride_tricks.sliding_window_view(heights, needed).min(axis=1).max()
    capped = np.minimum(heights, min(_TALLER * np.sort(heights)[-needed], _TALLER_THAN_ROW * in_a_row)) * np.sqrt(
        visits
    )
    mean = float(capped.sum() / visits.sum())
    score = _surprise(capped.sum(), visits.sum()) / _roughness(values, lay.width) - lay.freedom
    if score <= 0 or not _recurs(on_teeth, lay.rigid) or _ticks(values) or not _sharp_and_alone(values, lay.width):
        return nothing
    if not lay.placed and not _unbroken(on_teeth):
        return nothing
    standing = (heights > _STANDS_OUT) & (sums / visits > mean / 3)
    return Weighed(lay, float(score), teeth[standing])


def _laid_out(lay: Lay, phases: int) -> tuple[NDArray[np.intp], Signal]:
    """Tooth numbers, and the excess by stroke, tooth and phase. The tooth is at the middle phase; NaN is off-stroke."""
    ends = _ends(lay)
    teeth = np.arange(round(ends.min()), round(ends.max()) + 1)
    turns = teeth[:, None] + (np.arange(phases) - phases // 2) / phases
    values = np.full((len(lay.strokes), *turns.shape), np.nan, np.float32)
    for out, stroke, anchor, spacing in zip(values, lay.strokes, lay.anchors, lay.spacings, strict=True):
        at = np.rint(anchor + spacing * turns).astype(np.intp) - stroke.first
        inside = (at >= 0) & (at < len(stroke))
        out[inside] = stroke.excess[lay.width][at[inside], lay.row] / NAT
    return teeth, values


def _roughness(values: Signal, width: int) -> float:
    """How much more the strokes agree between the teeth than chance allows, as when a gear sounds by angle."""
    middle = values.shape[2] // 2
    between = values[:, :, np.abs(np.arange(values.shape[2]) - middle) > min(width, middle / 2)]
    visits = np.isfinite(between).sum(axis=0)
    heights = np.nansum(between, axis=0)[visits > 0] / np.sqrt(visits[visits > 0])
    low, high = np.quantile(heights, (0.1, 0.9))
    return max(float((high - low) / 2.4) ** 2, 1.0)


def _recurs(on_teeth: Signal, rigid: bool) -> bool:
    """A defect strikes on most strokes. A burst of stray knocks may fit the comb on one or two."""
    visits, sums = np.isfinite(on_teeth).sum(axis=1), np.nansum(on_teeth, axis=1)
    struck = sums > visits * sums.sum() / visits.sum() * 0.55
    return bool(visits[struck].sum() >= (_RECURS_RIGID if rigid else _RECURS_FREE) * visits.sum())


def _unbroken(on_teeth: Signal) -> bool:
    """Strokes shifted one by one can spread a sparser comb over all teeth. Within a stroke, its gaps still show."""
    weaker = np.minimum(on_teeth[:, 1:], on_teeth[:, :-1])
    return bool(np.nansum(weaker) > _UNBROKEN * np.nanmean(on_teeth) * np.isfinite(weaker).sum())


def _ticks(values: Signal) -> bool:
    """What ticks in time fits the comb on some strokes by luck, and on the others shows just as well far beside it."""
    phases, visits = values.shape[2], np.isfinite(values).sum(axis=1)
    profiles = (np.nansum(values, axis=1) / np.maximum(visits, 1))[visits.min(axis=1) >= MIN_TEETH]
    if not len(profiles):
        return False
    apart = np.abs(np.arange(phases) - phases // 2)
    level, beside = np.quantile(profiles[:, phases // 2], 0.8), profiles[:, apart > phases / 8].max(axis=1)
    astray = (beside > max(0.7 * level, _PLAIN_TO_SEE)) & (profiles[:, phases // 2] < 0.4 * beside)
    return bool(astray.mean() >= 0.3)


def _sharp_and_alone(values: Signal, width: int) -> bool:
    """False for the crests of a slow swell, and for every n-th tooth of a denser comb such as a gear's."""
    profile = np.nansum(values, axis=(0, 1)) / np.maximum(np.isfinite(values).sum(axis=(0, 1)), 1)
    phases = len(profile)
    profile = np.roll(profile, -(phases // 2))
    flank = np.arange(max(phases // 12, min(width, phases // 6)), phases // 5 + 1)
    if min(profile[flank].mean(), profile[-flank].mean()) > 0.3 * profile[0]:
        return False
    for n in (n for n in _PRIMES if phases / n >= width or n == 2):
        between = profile[np.rint(np.arange(1, n) * phases / n).astype(int) % phases]
        if np.count_nonzero(between > 0.45 * profile[0]) > len(between) / 2:
            return False
    return True


def depth(lay: Lay) -> float:
    """Size: by how much the whitened power of all bands rises at a tooth, as a share of its usual level."""
    rises = []
    for stroke, anchor, spacing in zip(lay.strokes, lay.anchors, lay.spacings, strict=True):
        power = stroke.power().mean(axis=0)
        peaks = running_max(power / np.median(power), max(lay.width, 5))
        teeth = np.arange(math.ceil((stroke.first - anchor) / spacing), (stroke.stop - 1 - anchor) / spacing)
        rises += list(peaks[np.rint(anchor + spacing * teeth).astype(int) - stroke.first] - np.median(peaks))
    return max(float(np.median(rises)), 0.0) if rises else 0.0


def tooth_bins(weighed: Weighed) -> list[float]:
    """Where the teeth that stand out lie now: between the latest strokes of either direction, which cancels a lag."""
    lay = weighed.lay
    by_age = sorted(range(len(lay.strokes)), key=lambda index: lay.strokes[index].odometer)
    latest = list({lay.strokes[index].direction: index for index in by_age}.values())
    return [float(lay.anchors[latest].mean() + tooth * lay.spacings[latest].mean()) for tooth in weighed.teeth]
