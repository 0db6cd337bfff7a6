import numpy as np
import pytest

from nacellewatch.monitors.pitch.emission import FLANK, band_count, band_envelopes, decimation, emission, running_sum


def test_hit_parameters_equal_a_naive_count():
    samples = np.random.default_rng(0).standard_normal(5000).astype(np.float32)
    volts, counts, hits, last = 0.01 * samples.astype(float), 0, 0, -np.inf
    for index, value in enumerate(volts):
        counts += index > 0 and volts[index - 1] < 0.02 <= value
        if abs(value) >= 0.02:
            hits, last = hits + (index - last > 30), index
    found = emission(samples, 10_000, 0.02, 0.003, unit=0.01)
    assert (found.counts, found.hits) == (counts, hits)
    assert 10 < hits < counts
    assert found.rms == pytest.approx(np.sqrt(np.mean(volts**2)), rel=1e-5)
    assert found.asl_db == pytest.approx(20 * np.log10(np.abs(volts).mean() / 1e-6), rel=1e-5)
    assert found.energy == pytest.approx(np.sum(volts**2) / 10_000, rel=1e-5)
    assert found.kurtosis == pytest.approx(np.mean(volts**4) / np.mean(volts**2) ** 2, rel=1e-4)


def test_silence_has_no_hits():
    found = emission(np.zeros(100, np.float32), 1000, 1, 0.001)
    assert (found.rms, found.kurtosis, found.counts, found.hits) == (0, 0, 0, 0)


@pytest.mark.parametrize("rate_hz", [1000, 25_600, 97_656, 500_000])
def test_a_burst_under_a_tone_keeps_its_time_and_band(rate_hz):
    times_s = np.arange(2 * rate_hz) / rate_hz
    since_s = np.maximum(times_s - 1.234, 0)
    samples = np.random.default_rng(0).standard_normal(len(times_s)) + 30 * np.sin(0.71 * rate_hz * times_s)
    samples += 8 * np.exp(-since_s / 0.007) * np.sin(2 * np.pi * 0.3 * rate_hz * since_s)
    envelopes = band_envelopes(samples.astype(np.float32), rate_hz)
    assert envelopes.shape[1] == pytest.approx(2000, rel=0.05)
    inner = envelopes[:, FLANK // 2 : -FLANK // 2]
    band, at = np.unravel_index(inner.argmax(), inner.shape)
    assert (band + 0.5) / band_count(rate_hz) == pytest.approx(0.6, abs=1 / band_count(rate_hz))
    assert (at + FLANK // 2) * decimation(rate_hz) / rate_hz == pytest.approx(1.236, abs=0.006)
    assert 0.7 < inner.mean() < 1.3


def test_a_real_emission_record_gives_even_envelopes(data):
    from nacellewatch.recordings.channels import load_channel

    channel = load_channel(data / "formats" / "bearing.tradb", None)
    envelopes = band_envelopes(channel.samples[:1_000_000], channel.rate_hz)
    assert envelopes.shape == (32, 2000)
    assert np.all((envelopes.mean(axis=1) > 0.5) & (envelopes.mean(axis=1) < 2))


@pytest.mark.parametrize("length", [1, 3, 5, 7, 9])
def test_running_sums_equal_a_convolution(length):
    values = np.random.default_rng(0).random(40)
    assert running_sum(values, length) == pytest.approx(np.convolve(values, np.ones(length), "valid"))


@pytest.mark.parametrize(("scale", "offset"), [(1e-25, 0), (1e30, 0), (1, 1000)])
def test_envelopes_do_not_depend_on_scale_or_offset(scale, offset):
    samples = np.random.default_rng(0).standard_normal(24_000, np.float32)
    changed = band_envelopes(np.float32(scale) * (samples + offset), 8000)
    assert changed == pytest.approx(band_envelopes(samples, 8000), abs=0.05)
