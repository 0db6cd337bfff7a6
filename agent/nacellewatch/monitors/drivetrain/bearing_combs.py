"""Harmonic combs that slip, as a rolling bearing's do, at known orders and at any other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp.combs import DEEP_RAW, DEEP_WHITENED, SIGNIFICANT
from nacellewatch.dsp.lines import excess_depth
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.envelope_lines import EnvelopeLines

HARMONICS = np.arange(1.0, 5)
LEAST_IMPACTS = 20  # In a capture. The first harmonic then has room for a noise floor below it.
# Half widths of a line, as shares of its order: as races give it, and as rolling elements or a rough speed do.
_WIDTHS = (0.001, 0.005)
_MOST_VALUES = 12  # In spiky noise neighbouring bins move together, so a wide line is no more independent values.
_OVER_SECOND = 3  # The tallest line counts for at most this many times the second's significance,
_OVER_THIRD = 3  # and a comb's modulation index is at most this many times that of its third line.
# The limits on the modulation index were set on rigs with this many impacts a second and more. Fewer impacts of the
# same size modulate less, so the limit falls with the root of their rate, down to this share.
_SLOW_HZ, _LEAST_SHARE = 50.0, 0.5
_PEAK = 25.0  # A line this far over the floor is tried as a harmonic of an unknown order.


@dataclass(frozen=True, eq=False)
class SlippingComb:
    sensor: str
    lines: EnvelopeLines
    """The one row in which it was found."""
    order: float
    width: float
    score: float
    """About -ln of the chance that noise gives such a comb anywhere in the search."""
    depths: Signal
    """Each harmonic's modulation index."""
    depth: float
    limit: float
    whitened_depth: float
    """The mean of its `depths` in the best pre-whitened row, by which sensors can be compared."""

    @property
    def severity(self) -> float:
        return min(self.score / SIGNIFICANT, self.depth / self.limit)

    @property
    def explained(self) -> float:
        """In proportion to the power of all its lines. A comb at twice or half the true order has less."""
        return (
            float(np.sort(self.depths)[-3] / (DEEP_RAW if self.limit >= DEEP_RAW else DEEP_WHITENED)) ** 2 / self.order
        )


def neg_log_p(ratio: Signal, bins: Signal) -> Signal:
    """Chernoff's bound on noise reaching a mean power `ratio` over so many `bins` of a Hann-windowed spectrum."""
    above = np.maximum(ratio, 1)
    return np.minimum(bins / 2, _MOST_VALUES).astype(np.float32) * (above - 1 - np.log(above))


def best_combs(lines: EnvelopeLines, sensor: str, orders: Sequence[float], slip: float) -> list[SlippingComb]:
    """For each of `orders`, the best comb within the share `slip` of it, over all rows and both widths.

    Those that are not half significant are left out.
    """
    rates_hz = np.array(orders) * (lines.shaft_hz or np.inf)
    slow = np.clip(np.sqrt(rates_hz / _SLOW_HZ), _LEAST_SHARE, 1)
    limits = np.where(lines.whitened[:, None], DEEP_WHITENED * slow, DEEP_RAW)
    best: dict[int, SlippingComb] = {}
    for width in _WIDTHS:
        spacings = np.array(orders)[:, None] * (1 + np.linspace(-slip, slip, 2 * int(slip / width) + 3))
        power, noise, bins = lines.sums(HARMONICS[:, None, None] * spacings, width)
        # Only each row's best spacing is worked out in full.
        at = np.prod(power / noise + 4, axis=1).argmax(axis=2)
        rows, each = np.ogrid[: len(power), : len(orders)]
        power, noise, bins = power[rows, :, each, at], noise[rows, :, each, at], np.moveaxis(bins[:, each, at], 0, -1)
        significance, depths = np.sort(neg_log_p(power / noise, bins)), excess_depth(power, noise)
        significance[..., -1] = np.minimum(significance[..., -1], _OVER_SECOND * significance[..., -2])
        scores = significance.sum(axis=2) - np.log(spacings.shape[1] * len(power))
        depth = np.minimum(depths.mean(axis=2), _OVER_THIRD * np.sort(depths)[..., -3])
        if width != _WIDTHS[0]:  # Whatever does not keep exact time shows after whitening, and raw tones beat.
            scores[~lines.whitened] = 0
        for index, row in enumerate(np.minimum(scores / SIGNIFICANT, depth / limits).argmax(axis=0).tolist()):
            if scores[row, index] >= SIGNIFICANT / 2:
                fit = float(scores[row, index]), depths[row, index], float(depth[row, index]), float(limits[row, index])
                order, whitened = float(spacings[index, at[row, index]]), depths[lines.whitened, index].mean(axis=1)
                comb = SlippingComb(sensor, lines.row(row), order, width, *fit, float(whitened.max(initial=0)))
                best[index] = max(best.get(index, comb), comb, key=lambda one: one.severity)
    return [best[index] for index in sorted(best)]


def exact_order(comb: SlippingComb) -> float:
    """The comb's spacing, from the centre of the power in its lines."""
    lines, moment, total = comb.lines, 0.0, 0.0
    for harmonic in HARMONICS[:3]:
        centre = harmonic * comb.order / lines.step
        half = max(2 * comb.width * centre, 2)
        at = np.arange(round(centre - half), min(round(centre + half) + 1, lines.bins))
        weights = np.maximum(lines.power[0, at] - 2 * lines.floor(at)[0], 0)
        moment, total = moment + float(weights @ at) / harmonic, total + float(weights.sum())
    return lines.step * moment / total if total else comb.order


def unknown_orders(lines: EnvelopeLines) -> list[float]:
    """Spacings that the tallest line, and the lowest of the tall ones, could be harmonics of."""
    if not (power := lines.peaks(_PEAK)[LEAST_IMPACTS:]).any():
        return []
    tallest, lowest = (LEAST_IMPACTS + int(at) for at in (power.argmax(), (power > power.max() / 4).argmax()))
    return [at * lines.step for at in (lowest, *(tallest / HARMONICS)) if LEAST_IMPACTS <= at < lines.bins / 3]
