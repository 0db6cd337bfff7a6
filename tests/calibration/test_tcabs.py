import numpy as np
import pytest

from nacellewatch_calibration.tcabs import DECAYS, LengthSearch, acquire, best, common_period, maximise
from testbed.periods import HIGH, LOW, PERIOD, noisy_fault, period_score


def hill(lengths):
    return [-abs(np.log(length / 700)) for length in lengths]


def test_the_start_is_one_over_the_greatest_common_divisor_of_the_tones():
    rng, time_s = np.random.default_rng(0), np.arange(10_007) / 1000
    noise = rng.standard_normal(len(time_s))
    assert common_period(noise + np.sin(2 * np.pi * 30 * time_s) + np.sin(2 * np.pi * 50 * time_s), 10, 900) == 100
    assert common_period(noise, 100, 900) == 300


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_period_is_found(seed):
    samples = noisy_fault(seed)
    score, start = period_score(samples), common_period(samples, LOW, HIGH)
    trials = maximise(lambda lengths: map(score, lengths), start, LengthSearch(LOW, HIGH, 20, 1, seed=seed))
    assert best(trials).length == pytest.approx(PERIOD, rel=0.05)


@pytest.mark.parametrize(
    "keys", [*({"acquisition": a} for a in ("ei", "pi", "ucb")), *({"acquisition": "aei", "decay": d} for d in DECAYS)]
)
def test_each_acquisition_leaves_a_wrong_start(keys):
    trials = maximise(hill, 90, LengthSearch(64, 4096, 18, **keys))
    assert best(trials).length == pytest.approx(700, rel=0.1)
    assert len({trial.length for trial in trials}) == 18
    assert trials == maximise(hill, 90, LengthSearch(64, 4096, 18, **keys))


def test_the_prior_attracts_even_where_the_mean_is_below_the_incumbent():
    merit = acquire("aei", np.full(2, -1.0), np.ones(2), 1.0, np.array([0.0, 0.4]))
    assert merit[1] > merit[0] > 0


def test_trials_come_in_batches_and_end_with_the_range():
    batches = []
    maximise(lambda lengths: batches.append(len(lengths)) or hill(lengths), 100, LengthSearch(64, 1024, 7, at_once=3))
    assert batches == [3, 3, 1]
    assert [trial.length for trial in maximise(hill, 900, LengthSearch(64, 64))] == [64]
