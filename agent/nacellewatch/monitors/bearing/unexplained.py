"""Impacts that no element's comb explains: a comb at another order, or bursts that keep no time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from nacellewatch.core.verdicts import Unexplained
from nacellewatch.dsp.bursts import Bursts, find_bursts, may_hold_bursts
from nacellewatch.dsp.combs import SLIP, Comb
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.free_combs import SLOW, FreeComb, depth_at, has_line
from nacellewatch.dsp.kinematics import race_orders, strike_orders
from nacellewatch.dsp.mains import MAINS_DRIFT, MAINS_PULSES_HZ
from nacellewatch.methods.base import Capture

_SPEED_HINT = 1.3  # Another speed is suggested up to this factor from the stated one.
_KNOCKS_LOUD = 1.5  # From this severity a comb of the shaft or the mains accounts for the bursts too,
_AS_MANY = (0.5, 1.3)  # and so does a fainter one if there are this many bursts for each of its knocks.
_SIDE_EFFECT = 0.7  # Of the modulation index. A true defect's comb is about as deep as its sidebands', or deeper.
_COHERENT = 0.7  # The phase coherence of 32 bursts at random times passes this with a chance of 2e-7.
# Bursts are a rolling element's if they follow each other at its pace, within what slip and the ringing's length allow,
_PACE = 0.05
_PACE_RISE = 0.05  # if the autocorrelation rises this much there,
_INTERMITTENT = 0.5  # and if at most this share of its strikes is heard: the defect turns out of the raceway and back.
PARTS = {"inner": "the inner race", "outer": "the outer race", "ball": "a rolling element", "cage": "the cage"}


class OtherImpacts(NamedTuple):
    unexplained: Unexplained | None = None
    harmless: str | None = None
    """Impacts that are there, but no bearing's, in words."""
    shaft_knocks: bool = False


def named_contacts(combs: Mapping[str, Comb]) -> tuple[str, ...]:
    """The races and rolling elements whose combs are defects. The cage's may only be the swell of other impacts."""
    return tuple(element for element, comb in combs.items() if element != "cage" and comb.severity >= 1)


def other_impacts(
    capture: Capture, spectra: OrderSpectra, combs: Mapping[str, Comb], free: Sequence[FreeComb]
) -> OtherImpacts:
    """What a capture holds beside its elements' combs.

    Args:
        capture: With the samples as they were taken: a filter may make bursts, and the mains keep time, not angle.
        spectra: The method's envelope order spectra.
        combs: Each element's best comb in them.
        free: The combs at any order in them, most severe first.
    """
    # A slow comb beside a plain faster one is its modulation.
    unknown = (comb for comb, origin in free if origin == "unknown")
    comb = min(unknown, key=lambda one: (one.severity < 1, one.order < SLOW), default=None)
    regular = Unexplained(_regular(comb, capture, spectra), comb.severity, comb.band, comb) if comb else None
    plain = regular if comb and comb.severity >= 1 and comb.order >= SLOW else None
    if named := named_contacts(combs):
        if plain and comb and all(_is_side_effect(combs[element], comb, spectra) for element in named):
            return OtherImpacts(replace(plain, outranks=(*named, "cage")))
        return OtherImpacts()
    if plain:
        return OtherImpacts(replace(plain, outranks=("cage",)))
    known = next((one for one in free if one.origin != "unknown"), None)
    result = explained = OtherImpacts(regular)
    if known:
        explained = OtherImpacts(regular, _harmless(known.origin, known.comb.order, capture), known.origin == "shaft")
        result = explained if known.comb.severity >= 1 else result
        if known.comb.severity >= _KNOCKS_LOUD:
            return result
    races_hz = [order * capture.shaft_hz for order in race_orders(capture.orders)]
    if not may_hold_bursts(spectra, min(races_hz)):
        return result
    if (bursts := find_bursts(capture.spectrum, min(races_hz), max(races_hz))) is None:
        return result
    knocks = known.comb.order * capture.shaft_hz * len(capture.samples) / capture.rate_hz if known else 0
    if not regular and _AS_MANY[0] * knocks < len(bursts.times_s) < _AS_MANY[1] * knocks:
        return explained
    for hz in MAINS_PULSES_HZ:
        if bursts.keep_time_with(hz, MAINS_DRIFT) > _COHERENT:
            return result._replace(harmless=_harmless("mains", hz / capture.shaft_hz, capture))
    irregular = _irregular(bursts, capture)
    # A slow comb says more than bursts do, unless their pace names an element.
    if (
        regular
        and regular.severity >= min(irregular.severity, 1)
        and not (irregular.element and irregular.severity >= 1)
    ):
        return result
    return result._replace(unexplained=irregular)


def _is_side_effect(named: Comb, free: Comb, spectra: OrderSpectra) -> bool:
    """Whether an element's comb is far weaker than a comb at another order, as a sideband is at a wrong speed."""
    if any(abs(free.order / (k * named.order) - 1) < SLIP for k in (0.5, 1, 2)):
        return False
    return bool(depth_at(spectra, named.order)[free.row] < _SIDE_EFFECT * free.depth)


def _irregular(bursts: Bursts, capture: Capture) -> Unexplained:
    count = f"{len(bursts.times_s)} strong bursts in {len(capture.samples) / capture.rate_hz:.3g} s"
    if order := _ball_pace(bursts, capture.shaft_hz, capture.orders):
        reason = f"{count}, in short trains at order {order:.2f}"
        return Unexplained(reason, bursts.severity, bursts.band, element="ball", outranks=("cage",))
    reason = f"{count} that keep no steady order; check that the speed is right and steady"
    return Unexplained(reason, bursts.severity, bursts.band)


def _harmless(origin: str, order: float, capture: Capture) -> str:
    if origin == "mains":
        return f"the impacts at {order * capture.shaft_hz:.0f} Hz keep time with the mains"
    if origin == "mesh":
        return f"the impacts at order {order:.0f} are the mesh of a gear on the shaft"
    how_often = {1: "each turn", 2: "twice a turn"}.get(round(order) if order > 0.75 else 0)
    return (
        f"a knock {how_often or f'every {1 / order:.0f} turns'} is the shaft's, "
        "as from imbalance, misalignment, looseness or a gear's tooth"
    )


def _regular(comb: Comb, capture: Capture, spectra: OrderSpectra) -> str:
    """The reason for a comb that no element explains, with the speeds at which one would."""
    shaft_hz, orders = capture.shaft_hz, capture.orders
    parts = {PARTS[element]: order for element, order in strike_orders(orders).items()} | {"a knock each turn": 1.0}
    ratios = {part: comb.order / order for part, order in parts.items()}
    near = sorted(
        (part for part in parts if 1 / _SPEED_HINT < ratios[part] < _SPEED_HINT), key=lambda part: abs(ratios[part] - 1)
    )
    # The shaft's own line, if it shows, tells which of them is the true speed.
    fits = [part for part in near if has_line(spectra, comb.row, ratios[part])] or near
    hints = " or ".join(f"{part} at {60 * shaft_hz * ratios[part]:.4g} rpm" for part in fits[:2])
    text = f"regular impacts at order {comb.order:.3f} ({comb.order * shaft_hz:.4g} Hz); check the speed and the orders"
    return f"{text}: they would fit {hints}" if hints else text


def _ball_pace(bursts: Bursts, shaft_hz: float, orders: Mapping[str, float]) -> float | None:
    """The order at which the bursts follow each other, if that is a rolling element's and no race's."""
    strikes = strike_orders(orders)
    if "ball" not in strikes:
        return None
    period_s = 1 / (strikes["ball"] * shaft_hz)
    pace_s, rise = bursts.pace(0.4 * period_s, 1.6 * period_s)
    order, heard = 1 / (pace_s * shaft_hz), len(bursts.times_s) * period_s / (len(bursts.power) * bursts.step_s)
    fitting = [element for element in strikes if abs(order / strikes[element] - 1) < _PACE]
    return order if fitting == ["ball"] and rise >= _PACE_RISE and heard <= _INTERMITTENT else None
