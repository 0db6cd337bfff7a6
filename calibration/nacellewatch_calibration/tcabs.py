"""TCABS, the temporal convolutional augmented Bayesian search of Zhang, García Márquez and Zhang.

It is Bayesian optimisation of one length. The surrogate works on the logarithm of the length, scaled to run from 0 to
1, and on the ranks of the scores.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtr, ndtri

from nacellewatch.dsp.types import Signal
from nacellewatch_calibration.prediction import noise_floor

Array = NDArray[np.float64]

_CANDIDATES = 512
_KERNEL_WIDTHS = (0.05, 0.1, 0.2, 0.4)
_NOISE_VARIANCES = (1e-3, 0.03, 0.3)
_KAPPA = 2.0  # The weight of the standard deviation in the upper confidence bound, Eq. 16.
_XI = 0.01  # The least gain that counts as an improvement: the paper's value for Eq. 19.
# These four were set by trial. The first two are on the scaled axis, and the last is the decay's time constant.
_TOO_CLOSE = 0.005
_PRIOR_WIDTH = 0.08
_PRIOR_HEIGHT = 0.4
_PRIOR_TRIALS = 1.5

DECAYS: dict[str, Callable[[float], float]] = {
    "gaussian": lambda age: float(np.exp(-(age**2) / 2)),
    "exponential": lambda age: float(np.exp(-age)),
    "linear": lambda age: max(1 - age / 2, 0.0),
}


class Trial(NamedTuple):
    """One length that was tried, in samples, and its score."""

    length: int
    score: float


@dataclass(frozen=True)
class LengthSearch:
    """The range, budget and acquisition function of one search."""

    low: int
    high: int
    """Both in samples, and both included."""
    trials: int = 8
    at_once: int = 2
    """Trials chosen together, so that they can run side by side. The number of workers never changes a result."""
    acquisition: str = "ei"
    decay: str = "gaussian"
    seed: int = 0


def common_period(samples: Signal, low: int, high: int) -> int:
    """The shortest period that all spectral lines share, in samples: the search's starting point.

    Args:
        samples: A waveform in any unit, shape (samples,).
        low: Shortest period allowed, in samples.
        high: Longest period allowed, in samples. With no lines, the result is the geometric mean of the two.
    """
    power = np.abs(fft.rfft((samples - samples.mean(dtype=np.float64)) * np.hanning(len(samples)))) ** 2
    lines = np.where(power > noise_floor(power) * (np.log2(len(power)) + 6), power, 0)
    # This peaks at one over the lines' greatest common divisor, and forgives a line that falls between two bins.
    agreement = fft.irfft(lines, len(samples))[low : min(high, len(samples) // 2) + 1]
    if not len(agreement) or agreement.max() <= 0:
        return round((low * high) ** 0.5)
    first = int(np.argmax(agreement >= 0.9 * agreement.max()))
    while first + 1 < len(agreement) and agreement[first + 1] > agreement[first]:
        first += 1
    return low + first


def maximise(scores_of: Callable[[list[int]], Iterable[float]], start: int, search: LengthSearch) -> list[Trial]:
    """Bayesian optimisation of a length, with a Gaussian process as the surrogate. No length is tried twice.

    Args:
        scores_of: From a batch of lengths in samples to their scores, which must be finite. Higher is better.
        start: The first length to try, in samples.
        search: Range, budget and acquisition function.

    Returns:
        The trials in the order made.
    """
    start = min(max(start, search.low), search.high)
    lengths = np.union1d(np.rint(np.geomspace(search.low, search.high, _CANDIDATES)).astype(int), [start])
    axis = np.log(lengths / search.low) / max(np.log(search.high / search.low), 1e-9)
    rng = np.random.default_rng(search.seed)
    tried, scores = [int(np.searchsorted(lengths, start))], list[float]()
    count = min(search.trials, len(lengths))
    while len(scores) < count:
        while len(tried) < min(len(scores) + search.at_once, count):
            mean, deviation, incumbent = _posterior(axis, tried, scores)
            prior = _PRIOR_HEIGHT * np.exp(-(((axis - axis[tried[0]]) / _PRIOR_WIDTH) ** 2) / 2)
            prior *= DECAYS[search.decay]((len(tried) - 1) / _PRIOR_TRIALS)
            merit = acquire(search.acquisition, mean, deviation, incumbent, prior)
            # Where nothing is known yet, many lengths are about as good, and the seed picks one.
            merit += 0.01 * np.ptp(merit) * rng.random(len(merit))
            merit[np.abs(axis[:, None] - axis[tried]).min(axis=1) < _TOO_CLOSE] -= np.ptp(merit) + 1
            merit[tried] = -np.inf
            tried.append(int(merit.argmax()))
        scores += scores_of(lengths[tried[len(scores) :]].tolist())
    return [Trial(int(lengths[index]), float(score)) for index, score in zip(tried, scores, strict=True)]


def best(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.score)


def acquire(kind: str, mean: Array, deviation: Array, incumbent: float, prior: Array) -> Array:
    """The acquisition function: how much each length is worth a trial (Eq. 16 to 19).

    Args:
        kind: `ucb` (upper confidence bound), `pi` (probability of improvement), `ei` (expected improvement) or `aei`
            (augmented expected improvement).
        mean: The posterior mean of the score, shape (lengths,).
        deviation: Its standard deviation, above 0, shape (lengths,).
        incumbent: The best score so far.
        prior: The bonus of `aei` near the start, in standard deviations, shape (lengths,).
    """
    if kind == "ucb":
        return mean + _KAPPA * deviation
    lead = mean - incumbent - _XI
    chance: Array = ndtr(lead / deviation)
    if kind == "pi":
        return chance
    expected = lead * chance + deviation * np.exp(-((lead / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
    # The paper weighs the prior by `lead`, which is mostly negative and drives the search away from the start.
    return expected + prior * deviation if kind == "aei" else expected


def _posterior(axis: Array, tried: Sequence[int], scores: Sequence[float]) -> tuple[Array, Array, float]:
    """A Gaussian process's posterior mean and standard deviation along `axis`, and the best score so far.

    `axis` holds the scaled lengths, shape (lengths,), and `tried` indexes it. Trials that have no score yet lower the
    deviation around them, which sends the next one elsewhere.
    """
    # Ranks, since one very bad length would otherwise flatten the differences between the good ones.
    order = np.sort(scores)
    ranks = (np.searchsorted(order, scores, "left") + np.searchsorted(order, scores, "right")) / 2
    known = ndtri(ranks / max(len(order), 1))
    at, done = axis[list(tried)], len(known)

    def covariance(points: Array, width: float, noise: float) -> Array:
        return _kernel(points, points, width) + noise * np.eye(len(points))

    def neg_log_likelihood(choice: tuple[float, float]) -> float:
        matrix = covariance(at[:done], *choice)
        return float(known @ np.linalg.solve(matrix, known) + np.linalg.slogdet(matrix)[1])

    width, noise = min(product(_KERNEL_WIDTHS, _NOISE_VARIANCES), key=neg_log_likelihood) if done > 3 else (0.1, 1e-3)
    cross = _kernel(axis, at, width)
    mean = cross[:, :done] @ np.linalg.solve(covariance(at[:done], width, noise), known)
    variance = 1 - np.einsum("ij,ji->i", cross, np.linalg.solve(covariance(at, width, noise), cross.T))
    # The incumbent is the smoothed one: a lucky score would seem unbeatable, and its neighbours not worth a trial.
    return mean, np.sqrt(np.maximum(variance, 1e-12)), float(mean[list(tried[:done])].max(initial=0))


def _kernel(first: Array, second: Array, width: float) -> Array:
    """The Matérn 3/2 covariance between two vectors of scaled lengths, with the length scale `width`.

    A score jumps where the length first holds a period, which a squared exponential cannot follow.
    """
    distance = np.abs(first[:, None] - second) * (3**0.5 / width)
    return (1 + distance) * np.exp(-distance)
