import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nacellewatch.dsp.degradation_curves import Prior
from nacellewatch.dsp.forecast import Noise, forecast

NOISE, WIDE = Noise(0.2, 0.1, 0.1, 8), Prior()
AGES = np.arange(150)[::-1] + 0.5


def ahead(rise, prior=WIDE, seed=0, unit=1):
    """`rise` takes days from now."""
    values = rise(-AGES) + np.random.default_rng(seed).normal(0, 0.12, len(AGES))
    noise = Noise(0.2 * unit, 0.1 * unit, 0.1 * unit, 8)
    return forecast(AGES, values * unit, np.full(len(AGES), 16.0), 15 * unit, noise, prior)


def degradation(shape, duration, left):
    return lambda days: 15 * shape(np.maximum(1 + (days - left) / duration, 0))


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: x**2.2, lambda x: np.expm1(3 * x) / np.expm1(3)])
@pytest.mark.parametrize("duration", [45, 110])
def test_the_failure_is_found_two_weeks_ahead(shape, duration):
    result = ahead(degradation(shape, duration, 14))
    assert result.probability > 0.9
    assert result.quantile(0.5) == pytest.approx(14, abs=4)
    assert result.quantile(0.05) < 14 < result.quantile(0.95)
    assert result.within(result.quantile(0.05), result.quantile(0.95)) == pytest.approx(0.9, abs=1e-3)


def test_the_interval_narrows_as_the_failure_nears():
    results = [ahead(degradation(np.square, 90, left)) for left in (55, 35, 15, 5)]
    widths = [result.quantile(0.95) - result.quantile(0.05) for result in results]
    assert widths == sorted(widths, reverse=True)


@pytest.mark.parametrize("rise", [lambda days: 6.0 * (days > -10), lambda days: np.clip((days + 50) / 4, 0, 5)])
def test_a_rise_that_has_ended_forecasts_no_failure(rise):
    result = ahead(rise)
    assert result.probability < 0.25
    assert result.level == pytest.approx(rise(0), abs=0.4)


def test_a_prior_from_like_failures_sharpens_an_early_forecast():
    rise = degradation(np.square, 60, 40)
    wide, learned = ahead(rise), ahead(rise, Prior(60, 0.15, 0.71, 0.04))
    assert learned.within(35, 45) > 1.5 * wide.within(35, 45)


def test_the_unit_does_not_matter():
    rise = degradation(np.square, 60, 20)
    assert ahead(rise, unit=100).quantile(0.5) == pytest.approx(ahead(rise).quantile(0.5), rel=1e-3)


@settings(max_examples=30)
@given(st.dictionaries(st.integers(0, 359), st.floats(-100, 100), min_size=1, max_size=40))
def test_any_series_gives_a_distribution(days):
    ages, values = np.array(sorted(days.items(), reverse=True)).T
    with np.errstate(all="raise", under="ignore"):
        result = forecast(ages + 0.5, values, np.full(len(ages), 5.0), 15, NOISE, WIDE)
    assert 0 <= result.probability <= 1 + 1e-9
    assert 0 < result.quantile(0.05) <= result.quantile(0.5) <= result.quantile(0.95)
    assert np.isfinite(result.level)


def test_a_forecast_that_rules_out_few_curves_takes_little_memory():
    ahead(lambda days: 0 * days)
    tracemalloc.start()
    ahead(lambda days: 0.1 * np.maximum(days + 4, 0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 9e6
