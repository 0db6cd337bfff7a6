"""TCABS, the augmented Bayesian search of Zhang, García Márquez and Zhang: the best length in few trials.

The surrogate works on the logarithm of the length, scaled to run from 0 to 1, and on the ranks of the scores.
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

Values = NDArray[np.float64]

_CANDIDATES = 512
_KERNEL_WIDTHS = (0.05, 0.1, 0.2, 0.4)
_NOISE_VARIANCES = (1e-3, 0.03, 0.3)
_KAPPA = 2.0
_XI = 0.01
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
    length: int
    score: float


@dataclass(frozen=True)
class Search:
    low: int
    high: int
    trials: int = 8
    at_once: int = 2
    """Trials chosen together, so that they can run side by side. The number of workers never changes a result."""
    acquisition: str = "aei"
    decay: str = "gaussian"
    seed: int = 0


def common_period(samples: Signal, low: int, high: int) -> int:
    """The shortest length from `low` to `high` in which all spectral lines come round. With no lines, the middle."""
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


def maximise(scores_of: Callable[[list[int]], Iterable[float]], start: int, search: Search) -> list[Trial]:
    """The trials in the order made, `start` first. No length is tried twice. Scores must be finite."""
    start = min(max(start, search.low), search.high)
    lengths = np.union1d(np.rint(np.geomspace(search.low, search.high, _CANDIDATES)).astype(int), [start])
    axis = np.log(lengths / search.low) / max(np.log(search.high / search.low), 1e-9)
    rng = np.random.default_rng(search.seed)
    tried, scores = [int(np.searchsorted(lengths, start))], list[float]()
    count = min(search.trials, len(lengths))
    while len(scores) < count:
        while len(tried) < min(len(scores) + search.at_once, count):
            mean, spread, record = _posterior(axis, tried, scores)
            prior = _PRIOR_HEIGHT * np.exp(-(((axis - axis[tried[0]]) / _PRIOR_WIDTH) ** 2) / 2)
            prior *= DECAYS[search.decay]((len(tried) - 1) / _PRIOR_TRIALS)
            merit = acquire(search.acquisition, mean, spread, record, prior)
            # Where nothing is known yet, many lengths are about as good, and the seed picks one.
            merit += 0.01 * np.ptp(merit) * rng.random(len(merit))
            merit[np.abs(axis[:, None] - axis[tried]).min(axis=1) < _TOO_CLOSE] -= np.ptp(merit) + 1
            merit[tried] = -np.inf
            tried.append(int(merit.argmax()))
        scores += scores_of(lengths[tried[len(scores) :]].tolist())
    return [Trial(int(lengths[index]), float(score)) for index, score in zip(tried, scores, strict=True)]


def best(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.score)


def acquire(kind: str, mean: Values, spread: Values, record: float, prior: Values) -> Values:
    """How much each length is worth a trial, by `ucb`, `pi`, `ei` or `aei`."""
    if kind == "ucb":
        return mean + _KAPPA * spread
    lead = mean - record - _XI
    chance: Values = ndtr(lead / spread)
    if kind == "pi":
        return chance
    expected = lead * chance + spread * np.exp(-((lead / spread) ** 2) / 2) / np.sqrt(2 * np.pi)
    # The paper weighs the prior by `lead`, which is mostly negative and drives the search away from the start.
    return expected + prior * spread if kind == "aei" else expected


def _posterior(axis: Values, tried: Sequence[int], scores: Sequence[float]) -> tuple[Values, Values, float]:
    """A Gaussian process's mean and standard deviation along `axis`, and the best score so far.

    Trials that have no score yet lower the deviation around them, which sends the next one elsewhere.
    """
    # Ranks, since one very bad length would otherwise flatten the differences between the good ones.
    order = np.sort(scores)
    ranks = (np.searchsorted(order, scores, "left") + np.searchsorted(order, scores, "right")) / 2
    known = ndtri(ranks / max(len(order), 1))
    at, done = axis[list(tried)], len(known)

    def covariance(points: Values, width: float, noise: float) -> Values:
        return _kernel(points, points, width) + noise * np.eye(len(points))

    def misfit(choice: tuple[float, float]) -> float:
        matrix = covariance(at[:done], *choice)
        return float(known @ np.linalg.solve(matrix, known) + np.linalg.slogdet(matrix)[1])

    width, noise = min(product(_KERNEL_WIDTHS, _NOISE_VARIANCES), key=misfit) if done > 3 else (0.1, 1e-3)
    cross = _kernel(axis, at, width)
    mean = cross[:, :done] @ np.linalg.solve(covariance(at[:done], width, noise), known)
    variance = 1 - np.einsum("ij,ji->i", cross, np.linalg.solve(covariance(at, width, noise), cross.T))
    # The record is the smoothed one: a lucky score would seem unbeatable, and its neighbours not worth a trial.
    return mean, np.sqrt(np.maximum(variance, 1e-12)), float(mean[list(tried[:done])].max(initial=0))


def _kernel(first: Values, second: Values, width: float) -> Values:
    """Matérn 3/2. A score jumps where the length first holds a period, which a squared exponential cannot follow."""
    distance = np.abs(first[:, None] - second) * (3**0.5 / width)
    return (1 + distance) * np.exp(-distance)
