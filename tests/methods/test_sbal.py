import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from nacellewatch import InputError, diagnose
from nacellewatch.dsp.features import kurtosis
from nacellewatch.methods.drs.separation import drs
from nacellewatch.methods.sbal.solver import Settings, dictionary, fit, sbal, terms
from nacellewatch.recordings.channels import load_channel
from testbed.plain_sbal import plain_dictionary, plain_fit
from testbed.streams import ORDERS, RATE_HZ, RPM, bearing, block, config_of, run, told, waveform


def tones(count, seed=0, noise=0.1):
    at = np.arange(count)
    return np.sin(0.31 * at) + 0.7 * np.sin(1.13 * at + 1) + noise * np.random.default_rng(seed).standard_normal(count)


def fitted(samples, settings, start=None):
    rows = dictionary(samples[: len(samples) - settings.gap - 1], settings)
    return fit(rows, samples[settings.reach :], settings, start)


@pytest.mark.parametrize(
    "settings", [Settings(gap=100), Settings(300, 12, 2), Settings(300, 5, 3, gap=20, cross_terms=True)]
)
def test_it_equals_the_plain_version_cold_and_warm(settings):
    model = None
    for seed in range(2):
        samples = tones(settings.window + settings.reach, seed)
        plain, steps = plain_fit(*plain_dictionary(samples, settings), settings, model and model.coefficients)
        model = fitted(samples, settings, model)
        assert np.abs(model.coefficients - plain).max() < 1e-8
        assert model.iterations == steps
        assert 2 <= np.count_nonzero(plain) < settings.term_count


@pytest.mark.parametrize("seed", range(3))
def test_it_recovers_a_sparse_nonlinear_system(seed):
    truth = {(1,): 0.5, (4,): -0.3, (2, 3): 0.4, (1, 1, 1): -0.25}
    samples = np.random.default_rng(seed).uniform(-0.5, 0.5, 20_000)
    for at in range(5, len(samples)):
        samples[at] += sum(weight * np.prod(samples[at - np.array(lags)]) for lags, weight in truth.items())
    model = fitted(samples, Settings(len(samples), 5, 3, gap=0, cross_terms=True))
    found = {term: weight for term, weight in zip(terms(5, 3, True), model.coefficients, strict=True) if weight}
    assert {term: found.pop(term, 0) for term in truth} == pytest.approx(truth, abs=0.06)
    assert len(found) <= 1  # Of 51 false terms.
    assert all(abs(weight) < 0.1 for weight in found.values())


def test_a_warm_start_takes_fewer_steps():
    model, cold, warm = fitted(tones(1069, noise=0.5), Settings()), 0, 0
    for seed in range(1, 10):
        model = fitted(tones(1069, seed, 0.5), Settings(), model)
        cold, warm = cold + fitted(tones(1069, seed, 0.5), Settings()).iterations, warm + model.iterations
    assert warm < 0.8 * cold


@pytest.mark.parametrize("remove", [lambda x: sbal(x, Settings(gap=100))[0], lambda x: drs(x, 256, 100)])
def test_tones_go_and_impacts_stay(remove):
    impacts = np.zeros(20_000)
    for first in range(700, 19_000, 1777):
        impacts[first : first + 60] = 2 * np.exp(-np.arange(60) / 12) * np.sin(2.2 * np.arange(60))
    residual = remove((tones(20_000, noise=0.03) + impacts).astype(np.float32))
    assert residual.shape == impacts.shape
    assert np.corrcoef(residual, impacts)[0, 1] > 0.85


@pytest.mark.parametrize("gap_s", [0, 0.008])
def test_the_change_of_model_between_windows_is_no_impact_in_an_empty_band(gap_s):
    rng = np.random.default_rng(0)
    low_passed = sosfilt(butter(12, 0.3, output="sos"), rng.standard_normal(4 * RATE_HZ))
    samples = low_passed + 2 * np.sin(0.31 * np.arange(len(low_passed))) + 1e-3 * rng.standard_normal(len(low_passed))
    assert diagnose(samples, RATE_HZ, 400, ORDERS, method="sbal", method_options={"gap_s": gap_s}).severity < 0.6


def test_without_the_gap_a_real_defect_is_predicted_away(data):
    samples = load_channel(next((data / "bearings" / "mfpt").glob("Inner*")), "bearing.gs").samples[:40_000]
    with_gap, without = (kurtosis(sbal(samples, Settings(gap=gap))[0]) for gap in (100, 0))
    assert with_gap > 0.9 * kurtosis(samples)
    assert without < 0.8 * with_gap


@pytest.mark.parametrize("window", [np.zeros(1500), np.ones(1500), np.tile([1.0, -1.0], 750), np.eye(1500)[700] * 1e30])
def test_a_singular_window_does_no_harm(window):
    samples = np.concatenate([tones(2000), window, tones(4000)])
    residual, _ = sbal(samples, Settings())
    assert np.isfinite(residual).all()
    assert residual[-1000:].std() < 0.2


@pytest.mark.parametrize("method", ["sbal", "drs"])
def test_in_diagnose_and_in_the_bearing_monitor(method):
    assert diagnose(waveform(2, "inner"), RATE_HZ, RPM, ORDERS, method=method).verdict == "inner"
    assert diagnose(waveform(2), RATE_HZ, RPM, ORDERS, method=method).verdict == "healthy"
    assert told(run(config_of(de=bearing(method=method)), [block(x=waveform(4, "outer"))])[0])[0][2] == "outer"
    short = diagnose(waveform(1), RATE_HZ, RPM, ORDERS, method=method, method_options={"gap_s": 0.8})
    assert (short.verdict, "too short for" in short.reason) == ("inconclusive", True)


def test_a_dictionary_that_is_too_large_is_refused():
    with pytest.raises(InputError, match="46,375 terms"):
        diagnose(waveform(1), RATE_HZ, RPM, ORDERS, method="sbal", method_options={"cross_terms": True})
