"""The agent's side, with the demo turbine's model, which was calibrated on healthy simulation only."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from nacellewatch import InputError, diagnose
from nacellewatch.bundle import read_bundle
from nacellewatch.dsp.features import kurtosis
from nacellewatch.methods import make_method
from nacellewatch.simulation import vibration
from nacellewatch.simulation.tcn import ORDERS, RATE_HZ, RPM, mixture
from nacellewatch.simulation.turbine import demo_bundle
from testbed.denoising import interference_drop_db, kurtogram_filter

MONITOR = "gearbox_ims"


@pytest.fixture(scope="module")
def part():
    return read_bundle(demo_bundle())[MONITOR]


@pytest.mark.parametrize("resonance_hz", [1400, 3100, 5200])
def test_the_papers_simulation(part, resonance_hz):
    background, impacts = mixture(np.random.default_rng(resonance_hz), 4, resonance_hz=resonance_hz)
    samples = background + impacts
    output = make_method("tcn", part=part).filter(samples, RATE_HZ)
    assert 80 < kurtosis(impacts) < 140
    assert np.corrcoef(output, impacts)[0, 1] >= 0.6
    assert kurtosis(output) > kurtosis(kurtogram_filter(samples))
    assert interference_drop_db(samples, output) >= 20


@pytest.mark.parametrize("count", [2, 7, 100, 1025, 20_003])
def test_chunks_threads_and_scale_do_not_change_the_output(part, count):
    samples = sum(mixture(np.random.default_rng(0), 2))[:count]
    whole = make_method("tcn", {"chunk_samples": 1 << 20}, part).filter(samples, RATE_HZ)
    chunked = make_method("tcn", {"chunk_samples": 1029, "threads": 2}, part).filter(samples, RATE_HZ)
    scaled = make_method("tcn", part=part).filter(samples * np.float32(2**-40), RATE_HZ)
    assert whole.shape == samples.shape
    np.testing.assert_allclose(chunked, whole, atol=1e-5, equal_nan=False)
    np.testing.assert_allclose(scaled * 2**40, whole, atol=1e-5)


def test_the_ends_of_a_capture_and_silence_give_no_impact(part):
    tcn, samples = make_method("tcn", part=part), mixture(np.random.default_rng(0), 2).background
    samples += 30 * np.sin(0.9 * np.arange(len(samples), dtype=np.float32))
    output = np.abs(tcn.filter(samples, RATE_HZ))
    assert max(output[:200].max(), output[-200:].max()) < 1.5 * output[200:-200].max()
    assert not tcn.filter(np.zeros(5000, np.float32), RATE_HZ).any()


def test_diagnose_takes_a_monitors_folder_also_when_copied_out(tmp_path):
    shutil.copytree(demo_bundle() / MONITOR, tmp_path / "copy")
    background, impacts = mixture(np.random.default_rng(1), 4, "inner", resonance_hz=4400)
    for model in (demo_bundle() / MONITOR, str(tmp_path / "copy")):
        assert diagnose(background + impacts, RATE_HZ, RPM, ORDERS, method="tcn", model=model).verdict == "inner"
        assert diagnose(background, RATE_HZ, RPM, ORDERS, method="tcn", model=model).verdict == "healthy"


def test_machines_that_it_has_not_seen_raise_no_alarm():
    rng, model = np.random.default_rng(3), demo_bundle() / MONITOR
    for rpm in rng.uniform(400, 1800, 12):
        samples = vibration.healthy_capture(rng, np.arange(2 * RATE_HZ) * rpm / 60 / RATE_HZ, RATE_HZ)
        assert diagnose(samples, RATE_HZ, rpm, ORDERS, method="tcn", model=model).verdict == "healthy"


@pytest.mark.parametrize("order", [9.7, 10.57, 11.3])
def test_the_crests_of_a_slow_gear_mesh_are_no_impacts(order):
    rng, turns = np.random.default_rng(0), np.arange(3 * RATE_HZ) * 370 / 60 / RATE_HZ
    samples = rng.standard_normal(len(turns)) + 8 * sum(np.cos(2 * np.pi * k * order * turns) for k in (1, 2, 3))
    assert not diagnose(samples, RATE_HZ, 370, ORDERS, method="tcn", model=demo_bundle() / MONITOR).faulty


def test_a_few_stray_impacts_are_no_comb():
    rng, model = np.random.default_rng(4), demo_bundle() / MONITOR
    for _ in range(10):
        samples = rng.standard_normal(2 * RATE_HZ) + 60 * vibration.stray_strikes(rng, 2 * RATE_HZ, 3)
        assert diagnose(samples, RATE_HZ, rng.uniform(500, 1800), ORDERS, method="tcn", model=model).severity < 0.5


def test_no_model_another_rate_and_a_broken_model_are_refused(part):
    samples = mixture(np.random.default_rng(0), 4).background
    with pytest.raises(InputError, match="needs a model"):
        diagnose(samples, RATE_HZ, RPM, ORDERS, method="tcn")
    with pytest.raises(InputError, match="12000 Hz, but the TCN was calibrated at 12800 Hz"):
        diagnose(samples, 12_000, RPM, ORDERS, method="tcn", model=demo_bundle() / MONITOR)
    model = part.files["tcn.onnx"]
    for content, message in [
        (model[:500], "not a usable ONNX model"),
        (model.replace(b"tcn_version", b"any_version"), "not a TCN"),
        (model.replace(b"tcn_version\x12\x011", b"tcn_version\x12\x012"), "newer"),
    ]:
        with pytest.raises(InputError, match=message):
            make_method("tcn", part=replace(part, files={"tcn.onnx": content}))


def test_the_demo_bundle_is_small_and_names_no_path():
    content = b"".join(path.read_bytes() for path in demo_bundle().rglob("*") if path.is_file())
    assert len(content) < 2_000_000
    assert b"site-packages" not in content
