"""All bearings compete for the combs of all sensors, so that one cause is named once."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nacellewatch.dsp.combs import DEEP_CAGE, DEEP_RAW, DEEP_WHITENED, EVEN, LOCKED_FACTOR, SIGNIFICANT, SLIP
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.bearing_combs import (
    HARMONICS,
    SlippingComb,
    best_combs,
    exact_order,
    neg_log_p,
    unknown_orders,
)
from nacellewatch.monitors.drivetrain.envelope_lines import EnvelopeLines
from nacellewatch.monitors.drivetrain.kinematics import BearingDefect
from nacellewatch.monitors.drivetrain.speed import Speed, is_mains

_FAINT = 0.25  # Combs of less severity are not followed up.
_FIRST = 0.35  # Of the tallest line. Impacts give a first harmonic; without one, the lines are another comb's.
_UNKNOWN_FACTOR = 1.5  # On the limit of a comb that no part explains: it was sought at every order.
# Which defect a comb belongs to is decided by a cost, which is -ln of a likelihood.
SLIP_SCATTER = 0.006  # The standard deviation of a bearing's orders around theory, as a share.
CLEAR_LEAD = 2.0  # A rival that costs less than this more is not ruled out: odds of 7 to 1.
_SIDEBANDS_FOUND, _SIDEBANDS_LACKING = -4.0, 2.0
_SIDEBAND_SHARE = 0.12  # Of its harmonic. A defect that passes through a load zone has 0.3 and more.
_AT_SPIN = 1.0  # A rolling element that strikes one race much harder shows at BSF.
_FAR_SENSOR, _MOST_FAR = 10.0, 4.0  # Times ln of how much deeper the comb is on another sensor than on `near`.
# A comb explains a line within this share of one of its harmonics or of so many of their sidebands, if the next line
# of that family has this share of its height.
_MOST_MULTIPLE = 32
_EXACT = 0.0005  # A comb this near to a shaft's order does not slip.
_SAME_LINE, _SIDEBANDS, _NEIGHBOUR = 0.003, 8, 0.35

Retest = Callable[[float], float]
"""Takes an order, and gives the significance of the comb there."""


@dataclass(frozen=True, eq=False)
class Cause:
    """A comb that no other explains, and the defects that it may come from, likeliest first."""

    comb: SlippingComb
    defects: tuple[BearingDefect, ...]
    """Empty if its order belongs to no known part."""
    others: tuple[BearingDefect, ...] = ()
    """Those within slip of it that were ruled out."""


def find_combs(
    lines: EnvelopeLines, sensor: str, defects: Sequence[BearingDefect], speed_error: float, retest: Retest | None
) -> list[SlippingComb]:
    """One sensor's significant combs, at the orders of `defects` or at any other.

    Args:
        lines: Its envelope, from which the gears' lines have been taken.
        sensor: Its name.
        defects: Those that the capture can reach.
        speed_error: By what share the speed may be off.
        retest: A method's own test, for a comb that is deep enough but falls short of significance.
    """
    known = best_combs(lines, sensor, [defect.order for defect in defects], SLIP + speed_error) if defects else []
    unknown, combs = unknown_orders(lines), []
    for comb in (*known, *(best_combs(lines, sensor, unknown, 0.005) if unknown else ())):
        if retest and comb.depth >= comb.limit and comb.score < SIGNIFICANT:
            comb = replace(comb, score=retest(comb.order))
        if comb.score >= SIGNIFICANT and comb.severity >= _FAINT and comb.depths[0] > _FIRST * comb.depths.max():
            combs.append(replace(comb, order=exact_order(comb)))
    return combs


def compete(
    combs: Sequence[SlippingComb], sensors: Collection[str], defects: Sequence[BearingDefect], speed: Speed
) -> list[Cause]:
    """The causes of the combs. The comb that explains most takes its lines first.

    Args:
        combs: Of all sensors, from `find_combs`.
        sensors: Those that were searched.
        defects: Those that the capture can reach.
        speed: By which they were order-tracked.
    """
    causes: list[Cause] = []
    for comb in _in_turn(combs, defects, speed.error):
        # A faint comb is not the cause of a plain one.
        plain = (cause for cause in causes if cause.comb.severity > min(_NEIGHBOUR * comb.severity, 1))
        if not any(_explains(cause, comb, speed.error) for cause in plain):
            same = [other for other in combs if abs(other.order / comb.order - 1) < _SAME_LINE]
            cause = _attributed(same, sensors, defects, speed.error)
            causes += [] if _is_race_sideband(cause, combs, defects) else [cause]
    # A fundamental near a shaft's or a cage's order came after its harmonics.
    causes = [cause for cause in causes if not any(_is_harmonic(cause, other) for other in causes)]
    return [_with_limit(cause, speed) for cause in causes]


def _is_harmonic(cause: Cause, other: Cause) -> bool:
    """Its lines are among those of the `other`, a plain defect of a race or a rolling element."""
    ratio = cause.comb.order / other.comb.order
    if ratio < 1.5 or abs(ratio / round(ratio) - 1) > _SAME_LINE or other.comb.severity < 1:
        return False
    located = bool(other.defects) and other.defects[0].element != "cage"
    return located and _explains(other, cause.comb, 0.0)


def _in_turn(combs: Sequence[SlippingComb], defects: Sequence[BearingDefect], speed_error: float) -> list[SlippingComb]:
    """Deepest first, since sidebands are lower than their centre; but a fundamental before its harmonics.

    A comb at the order of a shaft or a cage may be another's load zone, so it comes last.
    """
    waits = {comb: _is_at_load_zone(comb, defects, speed_error) for comb in combs}

    def fundamental(comb: SlippingComb) -> SlippingComb:
        ratios = ((one, comb.order / one.order) for one in combs)
        below = (
            one
            for one, ratio in ratios
            if 1.5 < ratio < (4.5 if waits[one] else _MOST_MULTIPLE) and abs(ratio / round(ratio) - 1) < _SAME_LINE
        )
        return max((comb, *below), key=lambda one: one.explained)

    ranked = sorted(combs, key=lambda comb: (waits[comb], -comb.depth / comb.limit))
    return list(dict.fromkeys(one for comb in ranked for one in (fundamental(comb), comb)))


def _is_at_load_zone(comb: SlippingComb, defects: Iterable[BearingDefect], speed_error: float) -> bool:
    """Its order is one at which a defect may pass the load zone. A cage slips, and a shaft does not."""
    exact = min(_SAME_LINE + speed_error + comb.lines.step / comb.order / 2, SLIP)
    return any(
        abs(comb.order / spacing - 1) < (SLIP if defect.element == "ball" and spacing in defect.sidebands else exact)
        for defect in defects
        for spacing in _spacings([defect])
    )


def _spacings(defects: Iterable[BearingDefect]) -> set[float]:
    """Those of the sidebands that the defects may have. Imbalance gives even a fixed race's those of the shaft."""
    return {spacing for defect in defects for spacing in (*defect.sidebands, defect.shaft_order)}


def _explains(cause: Cause, comb: SlippingComb, speed_error: float) -> bool:
    """Fewer than two lines of `comb` are neither harmonics of the cause nor their sidebands.

    A line may fall on one of those by chance, so it counts only if its neighbour in that family is there too.
    """
    order, spacings = cause.comb.order, _spacings(cause.defects)
    if abs(comb.order / order - 1) < SLIP or _is_at_load_zone(comb, cause.defects, speed_error):
        return True  # The skirts of its lines, or its passing through the load zone.
    at, own = comb.order * HARMONICS, comb.depths > comb.depth / 2
    within = np.maximum(max(_SAME_LINE, comb.width) * at, 2 * comb.lines.step)

    def supported(neighbours: Signal) -> Any:
        return comb.lines.measure(neighbours, max(comb.width, cause.comb.width))[1][0] > _NEIGHBOUR * comb.depths

    for base in (order, order / 2)[: 1 + any(defect.element == "ball" for defect in cause.defects)]:
        for harmonics in (base * np.floor(at / base), base * np.ceil(at / base)):
            own &= ~((np.abs(at - harmonics) < within) & (supported(np.abs(at - order)) | (at < 1.5 * order)))
    for spacing in spacings:
        for harmonics in order * (np.rint(at / order) + np.array([[-1], [0], [1]])):
            steps = np.rint((at - harmonics) / spacing)
            off = np.abs(at - harmonics - steps * spacing) - speed_error / 2 * np.abs(steps) * spacing
            near = (off < within) & (np.abs(steps) <= _SIDEBANDS) & (steps != 0)
            own &= ~(near & supported(at - np.sign(steps) * spacing))
    return int(np.count_nonzero(own)) < 2


def _is_race_sideband(cause: Cause, combs: Sequence[SlippingComb], defects: Sequence[BearingDefect]) -> bool:
    """It seems a rolling element's, but lies one turn from a comb of the same bearing's race."""
    if not cause.defects or (ball := cause.defects[0]).element != "ball":
        return False
    races = [one.order for one in defects if one.bearing == ball.bearing and one.element in ("inner", "outer")]
    return any(
        abs(abs(comb.order - cause.comb.order) / ball.shaft_order - 1) < SLIP and abs(comb.order / race - 1) < SLIP
        for comb in combs
        for race in races
    )


def _attributed(
    same: Sequence[SlippingComb], sensors: Collection[str], defects: Sequence[BearingDefect], speed_error: float
) -> Cause:
    """`same` are the combs of one order, over all sensors."""
    comb = max(same, key=lambda one: one.severity)
    if not speed_error and any(abs(comb.order / defect.shaft_order - 1) < _EXACT for defect in defects):
        return Cause(comb, ())
    costs = {}
    scatter = math.hypot(SLIP_SCATTER, speed_error / 2, 0.2 * comb.lines.step / comb.order)
    for defect in defects:
        for share, cost in ((1, 0.0), (0.5, _AT_SPIN))[: 1 + (defect.element == "ball")]:
            off = comb.order / (share * defect.order) - 1
            if abs(off) <= SLIP + speed_error + comb.width:
                costs[defect] = cost + (off / scatter) ** 2 / 2 + _sideband_cost(comb, defect)
    if len(costs) > 1 and all(defect.near in sensors for defect in costs):
        heard = {
            defect: max((one.whitened_depth for one in same if one.sensor == defect.near), default=0) + 1e-3
            for defect in costs
        }
        for defect in costs:
            costs[defect] += min(_FAR_SENSOR * math.log(max(heard.values()) / heard[defect]), _MOST_FAR)
    ranked = sorted(costs, key=costs.__getitem__)
    close = sum(costs[defect] < costs[ranked[0]] + CLEAR_LEAD for defect in ranked)
    return Cause(comb, tuple(ranked[:close]), tuple(ranked[close:]))


def _sideband_cost(comb: SlippingComb, defect: BearingDefect) -> float:
    """Whether the first two harmonics have the sidebands that the defect would give them."""
    lines = comb.lines
    resolved = [one for one in defect.sidebands if one > max(4 * lines.step, 0.012 * comb.order)]
    centres, width = comb.order * HARMONICS[:2], 0.0015
    parents = lines.measure(centres, width)[1][0] + 1e-9
    for spacing in resolved:
        ratio, depths, bins = lines.measure(centres + spacing * np.array([[-1], [1], [-0.6], [0.6]]), width)
        ratio, shares = ratio[0], depths[0] / parents
        stands_out = ratio[:2] > 1.5 * ratio[2:]
        if np.count_nonzero((neg_log_p(ratio, bins)[:2] > 3) & (shares[:2] > _SIDEBAND_SHARE) & stands_out) >= 3:
            return _SIDEBANDS_FOUND
    return _SIDEBANDS_LACKING if resolved and comb.score > 5 * SIGNIFICANT else 0.0


def _with_limit(cause: Cause, speed: Speed) -> Cause:
    comb, limit = cause.comb, cause.comb.limit
    mains = is_mains(comb.order * speed.mean_rpm / 60) and speed.rpm.std() < SLIP * speed.mean_rpm
    if not cause.defects:
        limit = math.inf if mains else _UNKNOWN_FACTOR * max(limit, DEEP_WHITENED)
    elif cause.defects[0].element == "cage":
        limit = DEEP_CAGE if comb.depths[-1] >= EVEN * comb.depths.max() else math.inf
    elif mains and limit >= DEEP_RAW:
        limit *= LOCKED_FACTOR  # The mains' tones beat in a comb.
    return replace(cause, comb=replace(comb, limit=limit))
