import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch.monitors.sensor_array.consensus import Consensus, sweep
from nacellewatch.monitors.sensor_array.fault_kinds import classify_fault, frozen, is_erratic
from nacellewatch.monitors.sensor_array.fbg import microstrain
from nacellewatch.monitors.sensor_array.residuals import distance_residual, squared_residual, vote


def test_residuals_are_the_papers():
    predicted, measured = np.array([3.0, -1.0]), np.array([1.0, 4.0])
    middle = (predicted + measured) / 2
    assert distance_residual(predicted - measured) == pytest.approx(np.hypot(predicted - middle, measured - middle))
    assert squared_residual(predicted - measured).tolist() == [4, 25]


@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(1, 8), st.floats(0.05, 0.9), st.integers(2, 30))
def test_votes_match_a_loop(flags, in_a_row, share, of_last):
    ends = range(1, len(flags) + 1)
    by_run = any(sum(flags[:end][-in_a_row:]) == in_a_row for end in ends)
    by_share = any(sum(flags[:end][-of_last:]) > share * of_last for end in ends)
    onset = vote(np.array(flags), in_a_row, share, of_last)
    assert (onset is not None) == (by_run or by_share)
    assert onset is None or flags[onset]


def test_consensus_is_a_regression_on_the_sensors_left():
    rng = np.random.default_rng(0)
    covariance, hidden = np.cov(rng.normal(size=(7, 12))), np.arange(7) == 2
    readings = np.where(rng.random((20, 7)) < 0.25, np.nan, rng.normal(size=(20, 7)))
    consensus = Consensus(sweep(np.linalg.inv(covariance), hidden), hidden, readings)
    for row, sensor in np.ndindex(readings.shape):
        left = ~np.isnan(readings[row]) & ~hidden & (np.arange(7) != sensor)
        weights = np.linalg.solve(covariance[np.ix_(left, left)], covariance[left, sensor])
        variance = covariance[sensor, sensor] - weights @ covariance[left, sensor]
        assert consensus.predicted()[row, sensor] == pytest.approx(weights @ readings[row, left])
        assert consensus.deviation()[row, sensor] == pytest.approx(variance**0.5)


def test_a_microstrain_is_about_1_2_picometres():
    assert microstrain(np.array([1551.209]), 1550.0, 0.78) == pytest.approx(1000)


ROW = np.arange(300)
LOAD = 1.4 * np.sin(ROW / 15)
NOISE = np.random.default_rng(0).normal(size=300)


@pytest.mark.parametrize(
    ("kind", "measured"),
    [
        ("dead", LOAD * np.nan),
        ("dead", LOAD * 0 + 0.7),
        ("intermittent", np.where(ROW % 5 == 0, np.nan, LOAD)),
        ("intermittent", np.where(ROW % 50 < 20, -3, LOAD)),
        ("loose", 0.7 * LOAD + 0.01 * NOISE),
        ("loose", np.linspace(0.9, 0.4, 300) * LOAD),
        ("detached", 0.02 * NOISE - 1),
        ("chirp", LOAD + 0.4 * NOISE),
        ("chirp", LOAD + 0.5 + 0.01 * NOISE),
    ],
)
def test_kinds(kind, measured):
    assert classify_fault(measured, LOAD, np.full(300, 0.1)).kind == kind


def test_a_sensor_is_erratic_only_if_no_other_feels_the_same():
    readings = np.column_stack([LOAD, 0.5 * LOAD + 0.01 * NOISE[::-1], LOAD + NOISE])
    assert [is_erratic(readings, sensor) for sensor in (1, 2)] == [False, True]


def test_a_still_reading_is_frozen_only_under_load():
    predicted = np.column_stack([LOAD] * 3)
    assert frozen(predicted * [1, 1, 0], predicted).tolist() == [False, False, True]
    assert not frozen(predicted * [0.01, 0.01, 0], predicted * 0.01).any()
