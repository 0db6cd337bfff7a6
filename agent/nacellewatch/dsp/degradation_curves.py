"""Degradation curves: power law, exponential, levelling off and step, each with a prior.

A candidate is an onset and a shape; its height today is left to the fit. Times are in days, and heights in shares of
the limit.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ONSET_AGES = np.concatenate([np.arange(1, 8, 0.5), np.arange(8, 24), np.geomspace(24, 500, 56)])
_POWERS = np.array([0.5, 0.6, 0.72, 0.85, 1, 1.15, 1.3, 1.5, 1.75, 2, 2.3, 2.65, 3, 3.5, 4, 5])
_GROWTH_DAYS = np.geomspace(1.5, 150, 28)
# A rise that levels off goes as 1 - exp(-(time / scale) ** power). Its progress is the time so far over the scale.
_LEVELLING_POWERS = np.array([2.0, 3, 4])
_PROGRESS = np.linspace(0.6, 1.5, 7)
_SETTLING_DAYS = np.array([0.2, 2, 8])
# The prior weight of each family. It and the priors below are assumptions, checked on injected rises only.
_SHARES = {"steady rate": 0.12, "power": 0.33, "exponential": 0.25, "levelling": 0.1, "shift": 0.2}
POWER, EXPONENTIAL, LEVELLING, SHIFT = range(4)
# This share of rises has a duration whose logarithm spreads this many times as widely.
_RARE_SHARE = 0.1
_RARE_WIDENING = 3
_USUAL_SHARE = 0.9
# Log-normal priors, as a median and the standard deviation of the logarithm.
_TIME_CONSTANTS_TO_LIMIT = (3, 0.8)
_PLATEAU = (1.3, 0.5)
_STEP_RATE = 2  # A step's height has an exponential prior with this rate.


@dataclass(frozen=True)
class Prior:
    """The prior on a rise's duration and shape. The defaults are wide: four weeks to seven months, of any shape."""

    duration_days: float = 75.0
    """The median time from onset to limit."""
    duration_spread: float = 0.65
    """The standard deviation of its logarithm."""
    lateness: float = 0.7
    """The share of that time which the first half of the rise takes: 0.5 for a line, 0.71 for a parabola."""
    lateness_spread: float = 0.18


class Candidates(NamedTuple):
    """The grid of curves, with an entry for each pair of shape and onset."""

    family: NDArray[np.intp]
    age: Floats
    """Of the onset."""
    shape: Floats
    """A power, or a time constant."""
    progress: Floats
    log_prior: Floats


class Extrapolation(NamedTuple):
    """How candidates go on from today to the limit."""

    left_days: Floats
    """Infinite if the limit is never reached."""
    lateness: Floats
    log_density: Floats
    """The prior on the height."""


@cache
def candidates() -> Candidates:
    """Build the grid, with a log prior that allows for its uneven spacing."""
    powers = np.gradient(np.log(_POWERS))
    powers = _SHARES["power"] * powers / powers.sum() + _SHARES["steady rate"] * (_POWERS == 1)
    growths = _SHARES["exponential"] * np.gradient(np.log(_GROWTH_DAYS))
    stages = _SHARES["levelling"] * np.gradient(np.log(_PROGRESS)) / len(_LEVELLING_POWERS)
    shapes = [
        *((POWER, power, 1, share) for power, share in zip(_POWERS, powers, strict=True)),
        *((EXPONENTIAL, days, 1, share) for days, share in zip(_GROWTH_DAYS, growths, strict=True)),
        *((LEVELLING, power, *stage) for power in _LEVELLING_POWERS for stage in zip(_PROGRESS, stages, strict=True)),
        *((SHIFT, days, 1, _SHARES["shift"] / len(_SETTLING_DAYS)) for days in _SETTLING_DAYS),
    ]
    family, shape, progress, share = np.repeat(shapes, len(_ONSET_AGES), axis=0).T
    age, width = np.tile([_ONSET_AGES, np.gradient(_ONSET_AGES)], len(shapes))
    return Candidates(family.astype(np.intp), age, shape, progress, np.log(share * width))


def past_curves(ages: Floats, chosen: slice) -> NDArray[np.float32]:
    """Each candidate's past rise as a share of its rise today: candidates x ages.

    Args:
        ages: Days ago, shape (ages,).
        chosen: Of `candidates()`.
    """
    bank, past, curves = candidates(), ages.astype(np.float32), []
    for family in (POWER, EXPONENTIAL, LEVELLING, SHIFT):
        rows = bank.family[chosen] == family
        age, shape, progress = (column[chosen][rows, None].astype(np.float32) for column in bank[1:4])
        since = np.maximum(age - past, 0)
        # The floors keep clear of denormal numbers, which are very slow.
        if family in (POWER, LEVELLING):
            curve = np.maximum(since / age, 1e-4) ** shape * (since > 0)
            if family == LEVELLING:
                curve = np.expm1(-curve * progress**shape) / np.expm1(-(progress**shape))
        else:
            curve = np.expm1(-since / shape) / np.expm1(-age / shape)
            if family == EXPONENTIAL:
                curve *= np.exp(np.maximum(-past / shape, -20))
        curves.append(curve)
    return np.concatenate(curves)


def extrapolate(chosen: NDArray[np.intp], height: Floats, to_go: Floats, prior: Prior) -> Extrapolation:
    """Extrapolate candidates to the limit: the remaining useful life of each, and its prior density.

    Args:
        chosen: Indices into `candidates()`, shape (n,).
        height: Today's fitted rise as a share of the limit, n x the heights tried.
        to_go: The share of the limit that is left, of the same shape.
        prior: On duration and shape.
    """
    bank, result = candidates(), np.empty((3, *height.shape))
    for family, extrapolate_family in enumerate((_power, _exponential, _levelling, _shift)):
        rows = bank.family[chosen] == family
        age, shape, progress = (column[chosen[rows], None] for column in bank[1:4])
        result[:, rows] = np.broadcast_arrays(
            *extrapolate_family(age, shape, progress, height[rows], to_go[rows], prior)
        )
    return Extrapolation(*result)


def _log_normal(value: Floats, median: float, spread: float) -> Floats:
    """The log density of the value's logarithm."""
    return -0.5 * (np.log(value / median) / spread) ** 2 - np.log(spread * np.sqrt(2 * np.pi))


def _log_prior(duration: Floats, lateness: Floats, prior: Prior) -> Floats:
    """The log prior of a duration in days and a lateness from 0 to 1, up to a constant."""
    unusual = 0.5 * ((lateness - prior.lateness) / prior.lateness_spread) ** 2
    usual, rare = (
        _log_normal(duration, prior.duration_days, prior.duration_spread * wider) for wider in (1, _RARE_WIDENING)
    )
    # A bearing that loses its lubricant fails in days, and no prior may rule that out.
    return np.logaddexp(usual + np.log(_USUAL_SHARE), rare + np.log(_RARE_SHARE)) - unusual


# The prior is on the duration and the fit is on the height, so each density has the derivative of the one by the other.
def _power(age: Floats, power: Floats, _: Floats, height: Floats, to_go: Floats, prior: Prior) -> Extrapolation:
    left, lateness = age * np.expm1(np.log1p(to_go / height) / power), 0.5 ** (1 / power)
    return Extrapolation(left, lateness, _log_prior(age + left, lateness, prior) - np.log(power * height))


def _exponential(age: Floats, growth: Floats, _: Floats, height: Floats, to_go: Floats, prior: Prior) -> Extrapolation:
    left = growth * np.log1p(-to_go / height * np.expm1(-age / growth))
    bend = (age + left) / growth
    lateness = (np.logaddexp(bend, 0) - np.log(2)) / bend
    density = _log_prior(age + left, lateness, prior) + _log_normal(bend, *_TIME_CONSTANTS_TO_LIMIT)
    return Extrapolation(left, lateness, density + np.log(-np.expm1(-bend) / bend / height))


def _levelling(
    age: Floats, power: Floats, progress: Floats, height: Floats, to_go: Floats, prior: Prior
) -> Extrapolation:
    scale, plateau = age / progress, -height / np.expm1(-(progress**power))
    needed = (height + to_go) / plateau
    end, half = ((-np.log1p(-np.minimum(needed, 0.999) * share)) ** (1 / power) for share in (1, 0.5))
    density = _log_prior(scale, half / end, prior) + _log_normal(plateau, *_PLATEAU) - np.log(height)
    return Extrapolation(np.where(needed < 0.999, np.maximum(end * scale - age, 0.01), np.inf), half / end, density)


def _shift(age: Floats, settling: Floats, _: Floats, height: Floats, to_go: Floats, prior: Prior) -> Extrapolation:
    return Extrapolation(np.full_like(height, np.inf), np.zeros_like(height), np.log(_STEP_RATE) - _STEP_RATE * height)
