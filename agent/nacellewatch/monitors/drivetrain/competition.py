"""All bearings compete for the combs of all sensors, so that one cause is named once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nacellewatch.dsp.combs import DEEP_CAGE, DEEP_RAW, DEEP_WHITENED, SIGNIFICANT, SLIP
from nacellewatch.monitors.drivetrain.bearing_combs import (
    HARMONICS,
    SlippingComb,
    best_combs,
    exact_order,
    neg_log_p,
    unknown_orders,
)
from nacellewatch.monitors.drivetrain.envelopes import EnvelopeLines
from nacellewatch.monitors.drivetrain.kinematics import BearingDefect
from nacellewatch.monitors.drivetrain.speed import Speed, is_mains

_FAINT = 0.25  # Combs of less severity are not followed up.
_UNKNOWN_FACTOR = 1.5  # On the limit of a comb that no part explains: it was sought at every order.
_LOCKED_FACTOR = 2.0  # On that of one at a harmonic of the mains, whose tones beat in a comb.
_EVEN = 0.6  # A cage's knocks give harmonics of about equal height; a level that only swells does not.
# Which defect a comb belongs to is decided by a cost, which is -ln of a likelihood.
SLIP_SCATTER = 0.006  # The standard deviation of a bearing's orders around theory, as a share.
CLEAR_LEAD = 2.0  # A rival that costs less than this more is not ruled out: odds of 7 to 1.
_SIDEBANDS_FOUND, _SIDEBANDS_LACKING = -4.0, 2.0
_SIDEBAND_SHARE = 0.12  # Of its harmonic. A defect that passes through a load zone has 0.3 and more.
_AT_SPIN = 1.0  # A rolling element that strikes one race much harder shows at BSF.
_FAR_SENSOR, _MOST_FAR = 10.0, 4.0  # Times ln of how much deeper the comb is on another sensor than on `near`.
# A comb explains the lines within this share of its harmonics and their sidebands, up to so many of each.
_SAME_LINE, _LAST_HARMONIC, _LAST_WITH_SIDEBANDS, _SIDEBANDS = 0.003, 30, 10, 3


@dataclass(frozen=True, eq=False)
class Cause:
    """A comb that no other explains, and the defects that it may come from, likeliest first."""

    comb: SlippingComb
    defects: tuple[BearingDefect, ...]
    """Empty if its order belongs to no known part."""
    others: tuple[BearingDefect, ...] = ()
    """Those within slip of it that were ruled out."""


def compete(
    sensors: Sequence[EnvelopeLines],
    names: Sequence[str],
    defects: Sequence[BearingDefect],
    speed: Speed,
) -> list[Cause]:
    """The causes of all significant combs. The comb that explains most takes its lines first.

    Args:
        sensors: Each sensor's envelope, from which the gears' lines have been taken.
        names: The sensors' names.
        defects: Those that the capture can reach.
        speed: By which they were order-tracked.
    """
    slip, combs = SLIP + speed.error, []
    for sensor, lines in enumerate(sensors):
        known = best_combs(lines, sensor, [defect.order for defect in defects], slip) if defects else []
        unknown = unknown_orders(lines)
        for comb in (*known, *(best_combs(lines, sensor, unknown, 0.005) if unknown else ())):
            if comb.score >= SIGNIFICANT and comb.severity >= _FAINT:
                combs.append(replace(comb, order=exact_order(lines, comb)))

    causes: list[Cause] = []
    for comb in sorted(combs, key=lambda comb: -comb.explained):
        step = sensors[comb.sensor].step
        if not any(_explains(cause, comb, step) for cause in causes):
            same = (other for other in combs if abs(other.order / comb.order - 1) < _SAME_LINE)
            deepest = max(same, key=lambda other: other.severity)
            causes.append(_attributed(deepest, sensors, names, defects, speed.error))
    return [_with_limit(one, speed) for one in causes if not any(_modulates(one, other) for other in causes)]


def _explains(cause: Cause, comb: SlippingComb, step: float) -> bool:
    """Fewer than two lines of `comb` are neither harmonics of the cause nor their sidebands."""
    order = cause.comb.order
    if abs(comb.order / order - 1) < SLIP:
        return True  # The skirts of its lines.
    spacings = {spacing for defect in cause.defects for spacing in defect.sidebands}
    halves = 2 if any(defect.element == "ball" for defect in cause.defects) else 1
    harmonics = order / halves * np.arange(1, halves * _LAST_HARMONIC + 1)
    steps = np.arange(-_SIDEBANDS, _SIDEBANDS + 1)
    sidebands = [(harmonics[: halves * _LAST_WITH_SIDEBANDS, None] + one * steps).ravel() for one in spacings]
    family, lines = np.concatenate([harmonics, *sidebands]), comb.order * HARMONICS
    shared = np.abs(lines[:, None] - family).min(axis=1) < np.maximum(max(_SAME_LINE, comb.width) * lines, 2 * step)
    shared &= comb.depths / comb.limit < 2.5 * cause.comb.depths.max() / cause.comb.limit
    return int(np.count_nonzero(~shared & (comb.depths > comb.depth / 2))) < 2


def _modulates(cause: Cause, other: Cause) -> bool:
    """The cause is the other's passing through the load zone."""
    spacings = [spacing for defect in other.defects for spacing in defect.sidebands]
    return cause is not other and any(abs(cause.comb.order / spacing - 1) < SLIP for spacing in spacings)


def _attributed(
    comb: SlippingComb,
    sensors: Sequence[EnvelopeLines],
    names: Sequence[str],
    defects: Sequence[BearingDefect],
    speed_error: float,
) -> Cause:
    lines, costs = sensors[comb.sensor], {}
    scatter = math.hypot(SLIP_SCATTER, speed_error / 2, 0.2 * lines.step / comb.order)
    for defect in defects:
        for share, cost in ((1, 0.0), (0.5, _AT_SPIN))[: 1 + (defect.element == "ball")]:
            off = comb.order / (share * defect.order) - 1
            if abs(off) <= SLIP + speed_error + comb.width:
                costs[defect] = cost + (off / scatter) ** 2 / 2 + _sideband_cost(lines, comb, defect)
    if len(costs) > 1 and all(defect.near in names for defect in costs):
        depths = [
            one.measure(comb.order * HARMONICS, comb.width)[1][one.whitened].mean(axis=1).max() for one in sensors
        ]
        heard = {defect: depths[names.index(defect.near or "")] + 1e-3 for defect in costs}
        for defect in costs:
            costs[defect] += min(_FAR_SENSOR * math.log(max(heard.values()) / heard[defect]), _MOST_FAR)
    ranked = sorted(costs, key=costs.__getitem__)
    close = sum(costs[defect] < costs[ranked[0]] + CLEAR_LEAD for defect in ranked)
    return Cause(comb, tuple(ranked[:close]), tuple(ranked[close:]))


def _sideband_cost(lines: EnvelopeLines, comb: SlippingComb, defect: BearingDefect) -> float:
    """Whether the first two harmonics have the sidebands that the defect would give them."""
    resolved = [one for one in defect.sidebands if one > max(4 * lines.step, 0.012 * comb.order)]
    centres, width = comb.order * HARMONICS[:2], 0.0015
    parents = lines.measure(centres, width)[1][comb.row] + 1e-9
    for spacing in resolved:
        ratio, depths, bins = lines.measure(centres + spacing * np.array([[-1], [1], [-0.6], [0.6]]), width)
        ratio, shares = ratio[comb.row], depths[comb.row] / parents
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
        limit = DEEP_CAGE if comb.depths[-1] >= _EVEN * comb.depths.max() else math.inf
    elif mains and limit >= DEEP_RAW:
        limit *= _LOCKED_FACTOR
    return replace(cause, comb=replace(comb, limit=limit))
