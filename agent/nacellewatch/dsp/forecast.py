"""Remaining useful life: when a rising daily series will reach a limit, by Bayesian averaging of degradation curves.

A candidate's height today enters linearly, so generalised least squares gives its likelihood under correlated noise in
closed form.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.degradation_curves import Floats, Prior, candidates, extrapolate, past_curves

HORIZON_DAYS = 365.0
MEMORY_DAYS = 360

# Old days are pooled, so that the cost does not grow with the length of the history.
_AGE_EDGES = np.concatenate([np.arange(0, 20), np.arange(20, 60, 2), np.arange(60, 140, 4), np.arange(140, 361, 10)])
# No real rise follows a formula. Each row is a way to stray from it: day-to-day scatter as a share of the rise, as
# load gives it; the variance of a random walk for each unit of rise, with the limit as the unit; and the share by
# which the time left is uncertain however well the past is fitted, since a rise need not keep its law.
# These and _OFFSET were set by trial on simulated and injected temperature rises.
_ROUGHNESS = ((0.003, 0.00003, 0.03), (0.02, 0.002, 0.1), (0.1, 0.002, 0.1), (0.04, 0.015, 0.1))
_OFFSET = 0.04
"""How far the healthy level may have drifted since it was learned, as a share of the limit."""
_NEGLIGIBLE_LOG_WEIGHT = 14  # A fit this far below the best has under a millionth of its weight.
_BATCH = 1024  # Candidates at a time. All at once would add 15 MB to a gateway's peak.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LOG_DAYS = np.linspace(np.log(0.02), np.log(3000), 600)


@dataclass(frozen=True)
class Noise:
    """How a healthy series scatters: standard deviations, in its unit."""

    sample: float
    """Of each of the samples that a day's mean is made of."""
    day: float
    wander: float
    wander_days: float


@dataclass(frozen=True, eq=False)
class Forecast:
    """The posterior distribution of the time left until the limit."""

    probability: float
    """That the limit is reached within HORIZON_DAYS. The distribution is conditional on it being reached at all."""
    days: Floats
    cumulative: Floats
    """The probability of having reached the limit by each of `days` from now."""
    level: float
    """The rise today."""
    duration_days: float
    """From onset to limit."""
    lateness: float
    """The share of that time which the first half of the rise takes."""

    def quantile(self, share: float) -> float:
        """The days from now by which the limit is reached with probability `share`, 0 to 1."""
        return float(np.interp(share, self.cumulative, self.days))

    def within(self, first_days: float, last_days: float) -> float:
        """The probability that the limit is reached between those two numbers of days from now."""
        first, last = np.interp([first_days, last_days], self.days, self.cumulative, left=0)
        return float(last - first)


def _covariance(ages: Floats, values: Floats, counts: Floats, days: Floats, noise: Noise) -> Floats:
    """The covariance of the healthy part of the pooled series, in its unit squared.

    The arrays have an entry a pool, oldest first: its age in days, its mean, and the samples and days in it.
    """
    padded = np.concatenate([values[:1], values, values[-1:]])
    # A point that stands out from both its neighbours is weather, not wear, and counts for less.
    spike = values - np.median([padded[:-2], values, padded[2:]], axis=0)
    white = noise.sample**2 / counts + noise.day**2 / days + spike**2
    # The constant term is the baseline, which is known no better than the series wanders.
    return np.diag(white) + noise.wander**2 * (np.exp(-np.abs(ages[:, None] - ages) / noise.wander_days) + 2)


def forecast(ages: Floats, values: Floats, counts: Floats, limit: float, noise: Noise, prior: Prior) -> Forecast:
    """The posterior of the time at which a daily series reaches a limit.

    Args:
        ages: How many days ago each value was taken, shape (days,).
        values: Daily means in any unit, zero while all was well, of the same shape.
        counts: The samples in each mean.
        limit: The failure threshold, in the unit of `values`.
        noise: The healthy scatter, in that unit too.
        prior: On the rise's duration and shape.
    """
    pool = np.unique(-np.searchsorted(_AGE_EDGES, ages, "right"), return_inverse=True)[1]
    days, total = np.bincount(pool).astype(float), np.bincount(pool, counts).astype(float)
    ages, values = (np.bincount(pool, counts * column) / total for column in (ages, values))
    healthy = _covariance(ages, values, total, days, noise) / limit**2 + _OFFSET**2
    values = values / limit
    rise = np.maximum(np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1], 0) / 2
    whitens = []
    for scatter, walk, _ in _ROUGHNESS:
        covariance = healthy + np.diag((scatter * rise) ** 2 / days) + walk * np.minimum.outer(rise, rise)
        whitens.append(np.linalg.inv(np.linalg.cholesky(covariance)))

    count = len(candidates().age)
    fits = np.empty((8, len(_ROUGHNESS), count))
    for batch in (slice(first, first + _BATCH) for first in range(0, count, _BATCH)):
        curves = past_curves(ages, batch)
        for roughness, (whiten, (_, walk, law)) in enumerate(zip(whitens, _ROUGHNESS, strict=True)):
            shapes = (curves @ whiten.T.astype(np.float32)).astype(float)
            series, stray = whiten @ values, whiten @ (walk * rise)
            power = np.maximum(np.einsum("ij,ij->i", shapes, shapes), 1e-6)
            height = shapes @ series / power
            evidence = np.log(np.diag(whiten)).sum() - 0.5 * (series @ series - height**2 * power + np.log(power))
            unknown = max(walk * rise[-1] - stray @ stray, 0)
            walks = np.broadcast_arrays(series @ stray, shapes @ stray, unknown, walk, law)
            fits[:, roughness, batch] = evidence + candidates().log_prior[batch], height, power**-0.5, *walks
    return _average(fits, limit, prior)


def _average(fits: Floats, limit: float, prior: Prior) -> Forecast:
    """Average the time left over the fits.

    `fits` has shape (8, roughnesses, candidates), with heights in shares of `limit`.
    """
    kept = fits[0] > fits[0].max() - _NEGLIGIBLE_LOG_WEIGHT
    parts = [_sum_up(fits[:, row], np.flatnonzero(kept[row]), prior) for row in np.flatnonzero(kept.any(axis=1))]
    tops, sums, densities = zip(*parts, strict=True)
    shares = np.exp(np.array(tops) - max(tops))
    weight, level, failing, log_duration, lateness = (shares @ np.array(sums)).tolist()
    cumulative = np.cumsum(shares @ np.array(densities))
    cumulative /= cumulative[-1]
    return Forecast(
        float(failing / weight * np.interp(np.log(HORIZON_DAYS), _LOG_DAYS, cumulative)),
        np.exp(_LOG_DAYS),
        cumulative,
        level / weight * limit,
        float(np.exp(log_duration / failing)),
        lateness / failing,
    )


def _sum_up(fits: Floats, chosen: NDArray[np.intp], prior: Prior) -> tuple[float, Floats, Floats]:
    """Sum over the chosen candidates of one roughness, with Gauss-Hermite quadrature over each height.

    Returns:
        The log weight that counts as 1. The sums of the weights and of the weighted levels; of the weights of the fits
        that reach the limit, and of their weighted log durations and latenesses. Those fits' density over _LOG_DAYS.
    """
    log_weight, height, error, walked, walked_per_height, unknown, walk, law = fits[:, chosen, None]
    height = height + error * _NODES
    log_weight = log_weight + np.log(_NODE_WEIGHTS) - 50 * (height < 1e-3)
    height = np.maximum(height, 1e-3)
    level = height + walked - walked_per_height * height
    to_go = np.maximum(1 - level, 0.005)
    ahead = extrapolate(chosen, height, to_go, prior)
    log_weight += ahead.log_density
    weight = np.exp(log_weight - log_weight.max())

    failing = np.where(np.isinf(ahead.left_days), 0, weight) + 1e-300
    left = np.minimum(ahead.left_days, np.exp(_LOG_DAYS[-1]))
    variance = law**2 + np.minimum(walk / to_go + unknown / to_go**2, 1)
    log_duration = np.log(candidates().age[chosen, None] + left)
    sums = [weight, weight * level, failing, failing * log_duration, failing * ahead.lateness]
    density = _blurred(np.log(left).ravel(), failing.ravel(), variance.ravel())
    return float(log_weight.max()), np.array([each.sum() for each in sums]), density


def _blurred(log_days: Floats, weights: Floats, variances: Floats) -> Floats:
    """The density over _LOG_DAYS of weighted points, each widened to a normal."""
    step = _LOG_DAYS[1] - _LOG_DAYS[0]
    cells = np.clip(np.ceil((log_days - _LOG_DAYS[0]) / step), 0, len(_LOG_DAYS) - 1).astype(int)
    kernel = np.exp(-0.5 * (np.arange(-200, 201) * step) ** 2 / np.average(variances, weights=weights))
    return np.convolve(np.bincount(cells, weights, len(_LOG_DAYS)), kernel / kernel.sum(), "same")
