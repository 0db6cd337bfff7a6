from itertools import pairwise, product

import numpy as np
import pytest
from scipy import stats

from nacellewatch.monitors.temperature.changepoint import GaussianProcess, StateDetector, StudentT

STUDENT, PROCESS = StudentT(0.5, 3), GaussianProcess(0.5, 3, 0.1, 0.4, 5)


def marginal(model, times, samples):
    """The density of one whole state, from its full covariance matrix."""
    count = len(times)
    if model is STUDENT:
        shape = model.noise**2 * np.eye(count) + model.spread**2
        return stats.multivariate_t(np.zeros(count), shape, df=2 * model.alpha).pdf(samples)
    wander = model.wander**2 * np.exp(-np.abs(times[:, None] - times) / model.wander_steps)
    since = times - times[0]
    line = model.spread**2 + model.slope**2 * np.outer(since, since)
    return stats.multivariate_normal(np.zeros(count), line + wander + model.noise**2 * np.eye(count)).pdf(samples)


@pytest.mark.parametrize("model", [STUDENT, PROCESS])
def test_posterior_equals_the_sum_over_all_segmentations(model):
    hazard, times = 0.1, np.array([0.0, 1, 2, 5, 6, 7, 20, 21, 22])
    samples = np.array([0.1, -0.4, 0.3, 0.9, 2.8, 3.1, 2.2, 2.9, 1.0])
    count = len(times)
    states = {(a, b): marginal(model, times[a:b], samples[a:b]) for b in range(count + 1) for a in range(b)}
    expected = np.zeros(count)
    for changes in product([False, True], repeat=count - 1):
        edges = [0, *(np.flatnonzero(changes) + 1), count]
        prior = np.prod(np.where(changes, hazard, 1 - hazard))
        expected[edges[-2]] += prior * np.prod([states[span] for span in pairwise(edges)])

    detector = StateDetector(model, hazard)
    for time, sample in zip(times, samples, strict=True):
        detector.step(time, sample)
    assert detector.starts.tolist() == times.tolist()
    np.testing.assert_allclose(detector.probabilities, expected / expected.sum(), rtol=1e-9)


@pytest.mark.parametrize("model", [STUDENT, PROCESS])
def test_a_pruned_detector_stays_small_and_agrees_with_a_full_one(model):
    samples = np.random.default_rng(0).normal(0, 0.5, 600) + 4 * (np.arange(600) >= 450)
    pruned, full = StateDetector(model, 1e-3), StateDetector(model, 1e-3, keep=600)
    for time, sample in enumerate(samples):
        pruned.step(time, sample)
        full.step(time, sample)
    assert len(pruned.table) == 48
    assert pruned.start == full.start == 450
    assert pruned.level == pytest.approx(full.level, abs=0.02)
    assert pruned.level == pytest.approx(4, abs=0.3)
