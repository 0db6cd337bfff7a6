import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PyEMD import EMD
from scipy.interpolate import CubicSpline

from nacellewatch.methods.aphsr import emd

AT = np.arange(4096)
INSIDE = slice(400, -400)


def error(found, wanted):
    return np.std((found - wanted)[INSIDE]) / np.std(wanted)


def test_two_tones_come_apart_as_in_emd_signal():
    tones = np.sin(2 * np.pi * AT / 23), 0.7 * np.sin(2 * np.pi * AT / 170 + 1)
    ours, theirs = emd.decompose(sum(tones)), EMD()(sum(tones))
    for k, tone in enumerate(tones):
        assert error(ours[k], theirs[k]) < 0.01
        assert error(ours[k], tone) < 0.01
    assert emd.mean_periods(ours[:2]) == pytest.approx([23, 170], rel=0.03)


@pytest.mark.parametrize("knots", [1, 2, 5, 64, 333])
def test_the_envelope_is_scipys_natural_spline(knots):
    rng = np.random.default_rng(knots)
    samples = rng.standard_normal(2000, np.float32)
    at = np.sort(rng.choice(np.arange(1, 1999), knots, replace=False))
    spline = CubicSpline([0, *at, 2000], samples[[at[0], *at, at[-1]]], bc_type="natural")
    np.testing.assert_allclose(emd._envelope(samples, at), spline(np.arange(2000)), atol=1e-4)


@given(arrays(np.float32, st.integers(1, 300), elements=st.floats(-100, 100, width=32)))
def test_the_modes_add_up_to_any_waveform(samples):
    rows = emd.decompose(samples)
    np.testing.assert_allclose(rows.sum(axis=0), samples, atol=1e-5 * (1 + np.abs(rows).max()))
    assert np.isfinite(emd.prefilter(samples)).all()


def test_the_filter_drops_fast_noise_and_drift():
    tone = np.sin(2 * np.pi * AT / 40)
    noisy = tone + 0.7 * np.random.default_rng(0).standard_normal(len(AT)) + AT / 2000
    assert error(emd.prefilter(noisy), tone) < 0.5 * error(noisy, tone)


def test_a_waveform_that_does_not_oscillate_passes_unchanged():
    ramp = np.linspace(0, 1, 100, dtype=np.float32)
    np.testing.assert_array_equal(emd.prefilter(ramp), ramp)
