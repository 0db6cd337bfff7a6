"""A local defect on a gear: one impact each time that the tooth meshes, at exact time, seen in the envelope."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.envelope_lines import EnvelopeLines
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain

LEAST_MESHINGS = 6  # In a capture. The lines then lie as many bins apart, which leaves noise between them.
HARMONICS = (12, 48, 192)  # The shorter an impact is against its period, the more harmonics share it.
# The harmonics' median power over that between them. Two knocks that happen to lie whole periods apart reach 2.9.
# A third of the harmonics may be lacking, but no more, or a bearing's sidebands would do.
_OVER_BETWEEN = 3.5
_BETWEEN = (0.3, 0.4, 0.5)
# By how many times its mean the squared envelope must rise at the tooth. The sound pinion of the real 2 MW turbine
# in docs/figures.md stays well under it.
_HEIGHT = 1.5
_FOLDED_BELOW_HZ = 12.0  # A faster gear's impacts are so many that their lines do as well.
_IMPACT_S, _AROUND_IMPACT = 0.002, 16  # How long an impact rings, and over how many such the level around it is taken.
# The rise at the tooth, over the highest elsewhere and over the standard deviation there. The mean power of a few
# turns is skewed, so noise reaches 7 of those.
_OVER_OTHER_TEETH, _OVER_SCATTER = 2.0, 8.5
_BLUR = 0.0005  # A tracked line's half width, as a share of its order.


class ToothComb(NamedTuple):
    severity: float
    """The height of the impacts over its limit; 0 if they are not significant."""
    order: float
    line: float
    """The typical modulation index of its lines; 0 if it was found in the synchronous average of the envelope."""
    row: int


def slower_offsets(train: Drivetrain, order: float, least_order: float) -> list[float]:
    """Where a slower gear's next lines lie, if it is its lines that fall on those of `order`; as shares of `order`."""
    return [slower / order for slower in train.gears_by_order if least_order <= slower < order]


def is_own(train: Drivetrain, order: float, numbers: NDArray[Any], within: float) -> NDArray[np.bool_]:
    """Which of the harmonics `numbers` of a gear lie no nearer than `within` orders to a faster gear's."""
    own, at = np.ones(numbers.shape, bool), numbers * order
    for faster in train.gears_by_order:
        if faster > 1.5 * order and faster > 8 * within:
            own &= np.abs(at - faster * np.rint(at / faster)) > within
    return own


def tooth_comb(lines: EnvelopeLines, train: Drivetrain, order: float, speed_error: float) -> ToothComb:
    """Look for a gear's impacts in one sensor's envelope, and take the lines that are the gear's out of it.

    Args:
        lines: The envelope order spectra.
        train: The kinematics.
        order: The gear's. A planet's defect may strike sun and ring alike, which doubles it.
        speed_error: By what share the speed may be off.
    """
    planet = any(gear.shaft.endswith(".planet") for gear in train.gears_by_order[order])
    offsets = np.array([0, *_BETWEEN, *slower_offsets(train, order, LEAST_MESHINGS * lines.step)])
    best, most, spacing = ToothComb(0.0, order, 0, 0), np.zeros(len(lines.power)), order
    for base in (order, 2 * order)[: 1 + planet]:
        scale = _true_scale(lines, base, speed_error)
        for count in HARMONICS:
            if (count + 2.5) * base * scale > lines.top_order:
                break
            numbers = np.arange(2.0, count + 2)
            numbers = numbers[is_own(train, order, numbers * base / order, 2 * lines.step)]
            if len(numbers) < count // 3:
                continue
            at = (numbers + offsets[:, None]) * base * scale
            if speed_error:
                ratio, depth, _ = lines.measure(at, speed_error / 4)
                power = ratio * lines.floor(np.rint(at / lines.step).astype(np.intp))
            else:
                power = lines.power.take(np.rint(at / lines.step).astype(np.intp), axis=1, mode="clip")
            power = np.sort(power, axis=2)
            between, typical = power[:, 1:, len(numbers) // 2].max(axis=1), power[:, 0, len(numbers) // 2]
            found = typical > _OVER_BETWEEN * between
            found &= power[:, 0, len(numbers) // 3] > typical / 4
            if not found.any():
                continue
            most, spacing = np.maximum(most, 8 * typical * found), order * scale
            line = np.median(depth[:, 0], axis=1) if speed_error else np.sqrt(np.maximum(typical - between, 0))
            # Without whitening, a sound gear's own small errors beat with each other at all its harmonics.
            severity = count * line * (found & lines.whitened) / _HEIGHT
            row = int(severity.argmax())
            best = max(best, ToothComb(float(severity[row]), base * scale, float(line[row]), row))
        if lines.envelopes is not None and not speed_error and base * (lines.shaft_hz or 0) < _FOLDED_BELOW_HZ:
            best = max(best, _folded(lines, lines.envelopes, base))
    if most.any():
        remove_harmonics(lines, spacing, speed_error, most)
    return best


def _folded(lines: EnvelopeLines, envelopes: Signal, order: float) -> ToothComb:
    """The synchronous average of the envelope, in which a slow gear's few impacts add up in phase."""
    periods = order / lines.step
    length, period_s = envelopes.shape[1] / periods, 1 / (order * (lines.shaft_hz or 1))
    width, starts = max(round(length * _IMPACT_S / period_s), 1), np.rint(length * np.arange(int(periods))).astype(int)
    total = envelopes[:, : int(length)].copy()
    for start in starts[1:].tolist():
        total += envelopes[:, start : start + int(length)]
    near, around = _running_means(total, width, _AROUND_IMPACT * width)
    rise, best = near / around - 1, ToothComb(0.0, order, 0, 0)
    # A low estimate of each row's scatter apart from its peak, which rules out most rows of a sound gear at once.
    heights, squares = rise.max(axis=1), np.einsum("ij,ij->i", rise, rise)
    peaks = rise.argmax(axis=1)[:, None] + np.arange(-4 * width, 4 * width)
    squares -= np.square(np.take_along_axis(rise, peaks % rise.shape[1], axis=1)).sum(axis=1)
    scatter = 0.9 * np.sqrt(np.maximum(squares, 0) / rise.shape[1])
    for row in np.flatnonzero(heights > np.maximum(_HEIGHT / 4, _OVER_SCATTER * scatter)).tolist():
        at = int(rise[row].argmax())
        others = np.roll(rise[row], -at)[4 * width : -4 * width]
        if rise[row, at] <= max(_OVER_OTHER_TEETH * others.max(), _OVER_SCATTER * others.std()):
            continue
        window = (np.arange(width) + at - width // 2) % rise.shape[1]
        turns = envelopes[row, starts[:, None] + window]
        blanked = envelopes[row, starts + at] == envelopes[row, starts + at - 1]  # As a knock, for being so loud.
        struck = blanked | (turns.mean(axis=1) * len(starts) / around[row, at] - 1 > rise[row, at] / 3)
        if np.count_nonzero(~struck) <= 0.4 * len(starts):  # It is there in most turns, and so no knock.
            height = rise[row, at] * around[row, at] / np.median(around[row])
            best = max(best, ToothComb(float(height / _HEIGHT), order, 0, len(lines.power) - len(rise) + row))
    return best


def _running_means(rows: Signal, narrow: int, wide: int) -> tuple[Signal, Signal]:
    """Over two widths, along rows that are periodic."""
    count, before = rows.shape[1], wide // 2 + 1
    sums = np.cumsum(np.hstack([rows[:, -before:], rows, rows[:, :before]]), axis=1)

    def mean(width: int) -> Signal:
        first = before - width // 2 - 1
        return (sums[:, first + width : first + width + count] - sums[:, first : first + count]) / np.float32(width)

    return mean(narrow), mean(wide)


def remove_harmonics(lines: EnvelopeLines, order: float, speed_error: float, most: Signal | None = None) -> None:
    """Take all harmonics of `order` out of `lines`; with `most`, only below that power in each row."""
    orders = order * np.arange(1, lines.top_order / order + 1)
    half_bins = np.minimum(2 + max(_BLUR, speed_error / 2) * orders / lines.step, order / lines.step / 3)
    lines.remove(orders, half_bins, most)


def _true_scale(lines: EnvelopeLines, order: float, speed_error: float) -> float:
    """The factor on a speed that is only roughly known at which the first harmonics of `order` are tallest."""
    if not speed_error:
        return 1.0
    scales = 1 + np.arange(-speed_error, speed_error, max(0.04 * lines.step / order, speed_error / 40))
    ratio, _, _ = lines.measure(order * scales[:, None] * np.arange(2, HARMONICS[0] + 2), speed_error / 8)
    return float(scales[np.log(ratio + 1).sum(axis=2).max(axis=0).argmax()])
