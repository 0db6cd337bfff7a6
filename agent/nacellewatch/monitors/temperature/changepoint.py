"""Bayesian online change-point detection (Herp et al., 2017, Eq. 3), with a fixed number of candidate states.

Each candidate is one guess at when the present state began. A sample model keeps a row of statistics for each.
"""

from dataclasses import dataclass
from math import lgamma
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class SampleModel(Protocol):
    """How samples are distributed within one state."""

    def prior(self) -> Floats:
        """The statistics of a state that has no samples yet. The first is always the state's level."""

    def advance(self, stats: Floats, steps: float) -> Floats:
        """The statistics `steps` later.

        Args:
            stats: Candidates x statistics.
            steps: The time since the last sample, in steps of the series.
        """

    def update(self, stats: Floats, sample: float) -> tuple[Floats, Floats]:
        """For each row: the log density of the sample, and the statistics with it.

        Args:
            stats: Candidates x statistics.
            sample: In the unit of the series.
        """


@dataclass(frozen=True)
class StudentT:
    """Within a state, samples are independent and normal, with unknown mean and variance (Eqs. 5 and 6)."""

    noise: float
    """The standard deviation to expect within a state."""
    spread: float
    """The standard deviation of the states' means."""
    alpha: float = 2.0

    def prior(self) -> Floats:
        return np.array([0.0, (self.noise / self.spread) ** 2, self.alpha, self.alpha * self.noise**2])

    def advance(self, stats: Floats, steps: float) -> Floats:
        return stats

    def update(self, stats: Floats, sample: float) -> tuple[Floats, Floats]:
        mean, kappa, alpha, gamma = stats.T
        width = 2 * gamma * (kappa + 1) / kappa
        scaled_square = (sample - mean) ** 2 / width
        gamma_ratio = np.array([lgamma(one + 0.5) - lgamma(one) for one in alpha.tolist()])
        density = gamma_ratio - np.log(np.pi * width) / 2 - (alpha + 0.5) * np.log1p(scaled_square)
        new = [mean + (sample - mean) / (kappa + 1), kappa + 1, alpha + 0.5, gamma * (1 + scaled_square)]
        return density, np.array(new).T


@dataclass(frozen=True)
class GaussianProcess:
    """Within a state, samples are a straight line, plus a wander with an exponential kernel, plus white noise.

    Such a process has an exact Kalman filter, which gives Eqs. 13 to 15 without the matrix that grows with the state.
    """

    noise: float
    spread: float
    slope: float
    """The standard deviation of the states' slopes, per step."""
    wander: float
    wander_steps: float

    def prior(self) -> Floats:
        """Level, slope and wander, then their covariance."""
        return np.concatenate([np.zeros(3), np.diag([self.spread**2, self.slope**2, self.wander**2]).ravel()])

    def advance(self, stats: Floats, steps: float) -> Floats:
        decay = np.exp(-steps / self.wander_steps)
        move = np.array([[1, steps, 0], [0, 1, 0], [0, 0, decay]])
        mean, cov = stats[:, :3] @ move.T, move @ stats[:, 3:].reshape(-1, 3, 3) @ move.T
        cov[:, 2, 2] += self.wander**2 * (1 - decay**2)
        return np.concatenate([mean, cov.reshape(-1, 9)], axis=1)

    def update(self, stats: Floats, sample: float) -> tuple[Floats, Floats]:
        mean, cov = stats[:, :3], stats[:, 3:].reshape(-1, 3, 3)
        shared = cov[:, :, 0] + cov[:, :, 2]
        variance = shared[:, 0] + shared[:, 2] + self.noise**2
        error = sample - mean[:, 0] - mean[:, 2]
        mean = mean + shared * (error / variance)[:, None]
        cov = cov - shared[:, :, None] * shared[:, None, :] / variance[:, None, None]
        density = -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)
        return density, np.concatenate([mean, cov.reshape(-1, 9)], axis=1)


class StateDetector:
    """The posterior over when the present state began. Exact while at most `keep` samples have been seen."""

    def __init__(self, model: SampleModel, hazard: float, keep: int = 48) -> None:
        """Start with no samples.

        Args:
            model: Of the samples within a state.
            hazard: The prior probability of a change at each sample.
        """
        self._model, self._keep = model, keep
        self._change, self._stay = np.log(hazard), np.log1p(-hazard)
        self._fresh = np.concatenate([np.zeros(3), model.prior()])
        self.table: Floats = np.empty((0, len(self._fresh)))
        """All that there is to store. A row a candidate: log probability, first and last time, statistics."""

    def step(self, time: float, sample: float) -> None:
        """Update the posterior with one sample, and prune the least likely candidate.

        Args:
            time: In steps of the series, the unit of the model's slope and wander.
            sample: In the unit of the model's noise.
        """
        table = np.concatenate([self.table, self._fresh[None]])
        steps = max(time - table[0, 2], 0)
        table[:-1, 0] += self._stay
        table[-1, :2] = self._change, time
        table[:-1, 3:] = self._model.advance(table[:-1, 3:], steps)
        density, table[:, 3:] = self._model.update(table[:, 3:], sample)
        table[:, 0] += density
        table[:, 2] = time
        if len(table) > self._keep:
            # The newest candidates are spared: a true change needs some samples to outweigh its small prior.
            table = np.delete(table, np.argmin(table[: len(table) - self._keep // 4, 0]), axis=0)
        table[:, 0] -= np.logaddexp.reduce(table[:, 0])
        self.table = table

    @property
    def starts(self) -> Floats:
        """The time of each candidate's first sample."""
        return self.table[:, 1]

    @property
    def probabilities(self) -> Floats:
        return np.exp(self.table[:, 0])

    @property
    def start(self) -> float:
        """When the likeliest state began."""
        return float(self.starts[np.argmax(self.table[:, 0])])

    @property
    def level(self) -> float:
        """The expected level of the present state, as of its last sample."""
        return float(self.probabilities @ self.table[:, 3])
