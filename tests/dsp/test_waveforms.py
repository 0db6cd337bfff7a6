"""The basic array functions against naive versions and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from nacellewatch.dsp.broadband import band_mean_square
from nacellewatch.dsp.decimate import Decimator
from nacellewatch.dsp.envelope import Spectrum, band_level, order_spectra, squared_envelopes
from nacellewatch.dsp.features import crest_factor, kurtosis, rms
from nacellewatch.dsp.lines import SpectralLines
from nacellewatch.dsp.rotation import pulse_times, resample_by_angle, speed_from_pulses
from nacellewatch.dsp.screening import sensor_fault
from nacellewatch.dsp.types import Band
from nacellewatch.methods.kurtogram import most_impulsive_band
from testbed.streams import RATE_HZ, waveform

TIME_S = np.arange(2 * RATE_HZ) / RATE_HZ


def tone(frequency_hz):
    return np.sin(2 * np.pi * frequency_hz * TIME_S).astype(np.float32)


def test_features_equal_their_definitions():
    samples = waveform(1, "outer") + 3
    centred = samples.astype(float) - samples.mean()
    assert rms(samples) == pytest.approx(np.sqrt(np.mean(centred**2)), 1e-4)
    assert kurtosis(samples) == pytest.approx(stats.kurtosis(centred, fisher=False), 1e-4)
    assert crest_factor(samples) == pytest.approx(np.abs(centred).max() / centred.std(), 1e-4)


def test_squared_envelope_equals_that_of_the_analytic_signal():
    samples = (1 + 0.5 * tone(40)) * tone(3000) + 5 * tone(300)
    (envelope,) = squared_envelopes(Spectrum.of(samples, RATE_HZ), [Band(2500, 3500)], 200)
    naive = np.abs(signal.hilbert(samples - 5 * tone(300))) ** 2
    assert 4 * envelope == pytest.approx(signal.resample(naive, len(envelope)), abs=1e-3)


def test_depth_is_the_modulation_index_of_the_power():
    samples = np.sqrt(1 + 0.6 * tone(90)) * tone(3000)
    spectra = order_spectra(Spectrum.of(samples, RATE_HZ), [Band(2000, 4000)], shaft_hz=30, top_order=10)
    assert spectra.orders[spectra.depth[0].argmax()] == pytest.approx(3)
    assert spectra.depth.max() == pytest.approx(0.6, 0.01)


@pytest.mark.parametrize(("seconds", "top_order"), [(2, 23.4), (2, 2), (32, 23.4), (32, 5)])
def test_wide_bands_put_together_from_blocks_equal_those_demodulated_whole(seconds, top_order):
    spectrum = Spectrum.of(waveform(seconds, "outer"), RATE_HZ)
    bands = band_level(spectrum.top_hz, 2) + band_level(spectrum.top_hz, 0)
    from_blocks = order_spectra(spectrum, bands, 30, top_order).depth
    whole = order_spectra(spectrum, bands, 30, top_order, compress=lambda envelopes: envelopes).depth
    np.testing.assert_allclose(from_blocks, whole, atol=0.02 if seconds == 2 else 2e-3)


@pytest.mark.parametrize("depth", [0.003, 0.05, 0.071])
def test_the_noise_floor_is_the_mean_power(depth):
    lines = SpectralLines(np.random.default_rng(0).rayleigh(depth / 2**0.5, (1, 200_000)))
    assert lines.level(np.array([0.0]), np.array([2e5])) == pytest.approx(depth**2, 0.02)


def test_kurtogram_finds_the_resonance():
    band = most_impulsive_band(Spectrum.of(waveform(2, "outer"), RATE_HZ), 500)
    assert band.low_hz < 3400 < band.high_hz


def test_decimator_keeps_its_passband_and_stops_what_would_alias():
    assert Decimator(8)(tone(500))[100:].std() == pytest.approx(0.5**0.5, 0.01)
    assert Decimator(8)(tone(1000))[100:].std() < 1e-3


@given(st.lists(st.integers(0, 3000), max_size=8), st.integers(1, 20))
def test_decimator_ignores_block_edges(cuts, factor):
    samples, decimate = waveform(0.25), Decimator(factor)
    pieces = [decimate(piece) for piece in np.split(samples, sorted(cuts))]
    np.testing.assert_allclose(np.concatenate(pieces), Decimator(factor)(samples), atol=1e-5)


def test_a_short_signal_is_not_clipped_by_its_own_extremes():
    assert sensor_fault(waveform(0.005)) is None


def test_band_levels_of_tones():
    samples = 3 * tone(50) + tone(3000) + 9.8
    assert band_mean_square(samples, RATE_HZ, Band(10, 1000)) == pytest.approx(4.5, 1e-3)
    velocity = band_mean_square(samples, RATE_HZ, Band(10, 1000), as_velocity=True)
    assert velocity == pytest.approx(4.5 / (2 * np.pi * 50) ** 2, 1e-3)


def test_order_tracking_turns_a_sweep_into_a_tone():
    rpm = np.linspace(1200, 1800, len(TIME_S))
    swept = np.sin(2 * np.pi * 40 * np.cumsum(rpm) / 60 / RATE_HZ).astype(np.float32)
    power = np.abs(np.fft.rfft(resample_by_angle(swept, rpm))) ** 2
    assert power[2000] > 0.95 * power.sum()


@pytest.mark.parametrize(("share", "most"), [(0.02, 0.001), (0.25, 0.01), (0.38, 0.05)])
def test_order_tracking_keeps_a_tones_amplitude_up_to_high_frequencies(share, most):
    at = np.linspace(0, 1, 50_001)
    swept = np.cos(2 * np.pi * share * 50_000 * (0.95 * at + 0.05 * at**2))
    steady = resample_by_angle(swept, np.linspace(0.95, 1.05, 2000))
    assert np.std((steady - np.cos(2 * np.pi * share * 50_000 * at))[500:-500]) < most * np.std(swept)


def test_tacho_gives_the_speed_unless_a_pulse_is_lost():
    pulses_s = pulse_times(tone(25) + 0.03 * np.random.default_rng(0).standard_normal(len(TIME_S)), TIME_S)
    assert speed_from_pulses(pulses_s, TIME_S, 1, 1 / RATE_HZ) == pytest.approx(1500, 0.02)
    assert np.isnan(speed_from_pulses(np.delete(pulses_s, 20), TIME_S, 1, 1 / RATE_HZ)).all()
