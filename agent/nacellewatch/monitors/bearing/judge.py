"""The one judge for a turning bearing: screen the capture, let a method enhance it, and read the combs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from nacellewatch.core.verdicts import WORDS, Diagnosis, Evidence, Verdict
from nacellewatch.dsp.combs import EVEN, SLIP, Comb, find_combs, is_harmonic
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.free_combs import SLOW, FreeComb, find_free_combs, is_byproduct
from nacellewatch.dsp.kinematics import race_orders, strike_orders
from nacellewatch.dsp.mains import without_mains_spikes
from nacellewatch.dsp.rotation import resample_by_angle, turns_ahead
from nacellewatch.dsp.sidebands import find_modulated_combs
from nacellewatch.dsp.tones import without_tones
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import CannotJudge, Capture, Method
from nacellewatch.monitors.bearing.unexplained import PARTS, OtherImpacts, named_contacts, other_impacts

MIN_IMPACTS = 25  # The first harmonic then lies at bin 25, with room for a noise floor on either side.
MIN_SAMPLES = 512
SAMPLES_AN_IMPACT = 8  # Four harmonics of the envelope, and Nyquist's factor of two.
# Set by trial on the CWRU records and the simulator.
_ALIKE = 0.7  # A second element this strong, as a share of the first, leaves the defect `unlocated`.
_LEAST_CAGE_TURNS = 8  # With fewer, the lines of its comb run into each other.
_FAR_FROM_THEORY = 1.25 * SLIP  # More than slip and a bin's width explain.
_STEADY_TURNS = 0.005  # A shaft that never leads or lags its mean by more than this needs no order tracking.
# From this, the lines of a bearing's resonance are smeared before tracking, and what is still sharp is fixed in Hz, as
# a converter's tones are. Tracking would smear those beyond the reach of pre-whitening, so they are taken out first.
_SMEARING_TURNS = 0.05


def judge(
    samples: Signal, rate_hz: float, rpm: float | Signal, orders: Mapping[str, float], method: Method
) -> Diagnosis:
    """Envelope analysis of one capture: order tracking, the method's enhancement, and a comb for each element.

    Args:
        samples: One channel that has passed the sensor check, in any unit.
        rate_hz: Samples a second.
        rpm: The shaft's speed. An array spans the samples evenly, and may be shorter.
        orders: BPFI, BPFO, BSF and FTF over the shaft's frequency, as `inner`, `outer`, `ball` and `cage`.
        method: Brings out the impacts.
    """
    try:
        mean_rpm = _screen(samples, rate_hz, rpm, orders)
        standard, rms = standardise(samples)
        cleaned, spikes_hz = without_mains_spikes(standard, rate_hz)
        filtered = method.filter(cleaned, rate_hz)
        capture = Capture(order_tracked(filtered, rate_hz, rpm), rate_hz, mean_rpm / 60, orders)
        spectra, combs, free = _search(capture, method)
    except CannotJudge as reason:
        return Diagnosis("inconclusive", str(reason))
    for element, comb in combs.items():
        # Taking spikes out leaves a trace at their harmonics.
        trace = spikes_hz and is_harmonic(np.array([comb.order]), spikes_hz / capture.shaft_hz)[0]
        if trace or (comb.severity >= 1 and is_byproduct(comb, free, spectra)):
            combs[element] = replace(comb, score=0.0)
    as_taken = capture if capture.samples is cleaned else replace(capture, samples=cleaned)
    other = other_impacts(as_taken, spectra, combs, free)
    measured = Diagnosis(
        "healthy",
        "",
        unexplained=other.unexplained,
        harmless=other.harmless or (f"electrical spikes at {spikes_hz:.0f} Hz were left out" if spikes_hz else None),
        rpm=mean_rpm,
        unseen=_unseen(capture, spectra, other),
        rms=rms,
        kurtosis=float(np.square(np.square(standard)).mean()),
        crest_factor=float(max(standard.max(), -standard.min())),
        evidence=Evidence(samples, filtered * np.float32(rms), rate_hz, replace(spectra), orders),  # Without its lines.
    )
    return decide_anew(measured, combs)


def decide_anew(result: Diagnosis, combs: Mapping[str, Comb]) -> Diagnosis:
    """`result`, with the verdict that other combs or other limits give. Its unexplained impacts still count."""
    new, other = decide(combs), result.unexplained
    if other and other.severity >= 1 and (not new.faulty or new.element in other.outranks):
        verdict = other.element or "unlocated"
        new = Diagnosis(verdict, f"{WORDS[verdict]}: {other.reason}", severity=other.severity)
    elif not new.faulty:
        reason = f"{new.reason}: {result.harmless}" if result.harmless else new.reason
        new = replace(new, reason=reason, severity=max(new.severity, other.severity if other else 0))
    return replace(
        result, verdict=new.verdict, reason=new.reason, combs=combs, element=new.element, severity=new.severity
    )


def decide(combs: Mapping[str, Comb]) -> Diagnosis:
    """The verdict, given each element's best comb. Those of severity 1 and more are candidates."""
    severity = {element: comb.severity for element, comb in combs.items()}
    strength = {element: combs[element].score * combs[element].depth / combs[element].limit for element in combs}
    found = sorted((element for element in combs if severity[element] >= 1), key=lambda element: -strength[element])
    if not found:
        return Diagnosis("healthy", WORDS["healthy"], combs=combs, severity=max(severity.values()))
    if "ball" in found and any(_turn_apart(combs["ball"], combs[race]) for race in {"inner", "outer"} & {*found}):
        found.remove("ball")
    # Any other defect also swells and fades as the cage carries the elements through the load zone.
    best, *others = [element for element in found if element != "cage"] or found
    alike = bool(others) and strength[others[0]] > _ALIKE * strength[best]
    swells = best == "cage" and combs[best].evenness < EVEN
    verdict = cast(Verdict, "unlocated" if alike or swells else best)
    reason = f"{WORDS[verdict]}: {combs[best].harmonics} harmonics of order {combs[best].order:.3f}"
    if combs[best].fi_percent < 100 * (1 - _FAR_FROM_THEORY):
        reason += f", {100 - combs[best].fi_percent:.0f}% from theory; check the speed and the orders"
    return Diagnosis(verdict, reason, combs=combs, element=best, severity=severity[best])


def _search(capture: Capture, method: Method) -> tuple[OrderSpectra, dict[str, Comb], list[FreeComb]]:
    """The method's spectra, each element's best comb in them, and the combs at any order."""
    spectra, combs = method.combs(capture)
    if not named_contacts(combs):
        combs |= find_modulated_combs(spectra, capture.orders)
    free = find_free_combs(spectra)
    borderline = not named_contacts(combs) and 0 < _worst_unknown(free) < 1
    if borderline and (thorough := method.thorough_spectra(capture, spectra)):
        again = find_free_combs(thorough)
        if _worst_unknown(again) >= 1:
            return thorough, find_combs(thorough, capture.orders), again
    return spectra, combs, free


def _worst_unknown(free: list[FreeComb]) -> float:
    """The highest severity among the combs of unknown origin that are fast enough to be a race's or a ball's."""
    return max((comb.severity for comb, origin in free if origin == "unknown" and comb.order >= SLOW), default=0.0)


def _turn_apart(first: Comb, second: Comb) -> bool:
    """One is the other's shaft sideband. A race defect has those; a ball's sidebands come from the cage."""
    return abs(abs(first.order - second.order) - 1) < SLIP


def _screen(samples: Signal, rate_hz: float, rpm: float | Signal, orders: Mapping[str, float]) -> float:
    """The mean speed in rpm. CannotJudge if the capture is too short, too coarsely sampled, or holds a stop."""
    if len(samples) < MIN_SAMPLES:
        raise CannotJudge(f"too short: {len(samples)} samples, and at least {MIN_SAMPLES} are needed")
    slowest, fastest = float(np.min(rpm)), float(np.max(rpm))
    if not np.isfinite(slowest + fastest):
        raise CannotJudge("the speed is unknown for part of the capture")
    mean_rpm = abs(float(np.mean(rpm)))
    if slowest <= 0 <= fastest:
        raise CannotJudge("the shaft is stopped" if slowest == fastest else "the shaft stops within the capture")
    races = race_orders(orders)
    needed_s = MIN_IMPACTS / (min(races) * mean_rpm / 60)
    if len(samples) / rate_hz < needed_s:
        raise CannotJudge(
            f"too short: {len(samples) / rate_hz:.3g} s, and {needed_s:.3g} s are needed at {mean_rpm:.4g} rpm"
        )
    needed_hz = SAMPLES_AN_IMPACT * max(races) * mean_rpm / 60
    if rate_hz < needed_hz:
        raise CannotJudge(
            f"sampled too slowly: {rate_hz:g} Hz, and {needed_hz:.0f} Hz are needed at {mean_rpm:.4g} rpm"
        )
    return mean_rpm


def order_tracked(samples: Signal, rate_hz: float, rpm: float | Signal) -> Signal:
    """Order tracking: the samples as they would be at the mean of `rpm`."""
    if not isinstance(rpm, np.ndarray) or (ahead := turns_ahead(rpm, len(samples) / rate_hz)) < _STEADY_TURNS:
        return samples
    return resample_by_angle(without_tones(samples) if ahead > _SMEARING_TURNS else samples, np.abs(rpm))


def _unseen(capture: Capture, spectra: OrderSpectra, other: OtherImpacts) -> tuple[str, ...]:
    """What a verdict of `healthy` says nothing about."""
    strikes, unseen = strike_orders(capture.orders), []
    if unknown := [part for element, part in PARTS.items() if element not in strikes]:
        unseen.append(f"a faint defect of {_either(unknown)}, for which no order is given")
    if "cage" in strikes and (turns := strikes["cage"] / spectra.step) < _LEAST_CAGE_TURNS:
        unseen.append(f"a defect of the cage, which turned only {turns:.0f} times")
    near_whole = [PARTS[element] for element, order in strikes.items() if abs(order - round(order)) < SLIP * order]
    if other.shaft_knocks and near_whole:
        unseen.append(f"a defect of {_either(near_whole)} that strikes in time with the shaft's knock")
    low_hz, high_hz = min(band.low_hz for band in spectra.bands), max(band.high_hz for band in spectra.bands)
    below = f"below {low_hz:,.0f} or " if low_hz else ""
    unseen.append(f"impacts that ring only {below}above {high_hz:,.0f} Hz")
    return (*unseen, "early or even wear, which shows only against this bearing's own past")


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))
