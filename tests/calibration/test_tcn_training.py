import numpy as np
import pytest
import torch

from nacellewatch import InputError, diagnose
from nacellewatch.bundle import Part, read_bundle
from nacellewatch.core.executor import Executor
from nacellewatch.methods import make_method
from nacellewatch.simulation.tcn import mixture
from nacellewatch_calibration import tcn_training
from nacellewatch_calibration.fitting import calibrate_into
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.mixtures import HealthyWaveforms, ImpactTiming, impacts
from nacellewatch_calibration.prediction import autocorrelation, explained_share, fit_taps
from nacellewatch_calibration.tuning import tune_method
from nacellewatch_models.batcn import Batcn
from testbed.streams import ORDERS, RATE_HZ, RPM, bearing, block, config_of, run, told, waveform

STEPS = 40
CONFIG = config_of(de=bearing(method="tcn", method_options={"steps": STEPS, "trials": 2}))
HEALTHY = [block(x=waveform(6))]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The bundle's folder, and the PyTorch network that went into it."""
    folder, networks, export = tmp_path_factory.mktemp("tcn") / "bundle", [], tcn_training.export
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tcn_training, "export", lambda model, rate_hz: networks.append(model) or export(model, rate_hz))
        calibrate_into(folder, CONFIG, lambda _: HEALTHY)
    return folder, networks[0]


def test_onnx_and_pytorch_agree(trained):
    folder, network = trained
    samples = waveform(2, "outer", seed=1)[None]
    samples[0, 8000:14_000] = 0
    [output] = read_bundle(folder)["de"].onnx("tcn.onnx").run(None, {"samples": samples})
    np.testing.assert_allclose(output, network(torch.from_numpy(samples)).detach().numpy(), rtol=0, atol=1e-4)
    assert np.isfinite(output).all()


def test_a_model_of_healthy_data_brings_out_a_later_fault(trained):
    folder, _ = trained
    result = diagnose(waveform(2, "outer", size=4, seed=1), RATE_HZ, RPM, ORDERS, method="tcn", model=folder)
    assert result.verdict == "outer"
    later = [block(x=np.concatenate([waveform(5, seed=2), waveform(5, "inner", size=5, seed=3)]))]
    alarms, findings = run(CONFIG, later, read_bundle(folder))
    assert {(where, fault) for where, _, fault in told(alarms)} == {("de", "inner")}
    assert all(finding.level == "ok" for finding in findings if finding.time_s < later[0].start_s + 5)


def test_impacts_in_the_logs_do_not_teach_the_network_to_shut_them_out():
    rng = np.random.default_rng(0)
    network, _ = tcn_training.train(
        HealthyWaveforms.of([sum(mixture(rng, 6, snr_db=-7))], ImpactTiming(700)), 64, 80, 0
    )
    background, impacts = mixture(rng, 2)
    output = network(torch.from_numpy(background + impacts)[None]).detach().numpy()[0]
    assert np.corrcoef(output, impacts)[0, 1] > 0.7


def test_a_dask_cluster_gives_the_same_bundle(trained, scheduler, tmp_path):
    with Executor(scheduler) as executor:
        calibrate_into(tmp_path / "bundle", CONFIG, lambda _: HEALTHY, executor=executor)
    assert read_bundle(tmp_path / "bundle") == read_bundle(trained[0])


@pytest.mark.parametrize("patch", [64, 333, 1024])
def test_no_output_depends_on_a_sample_beyond_the_stated_reach(patch):
    network = Batcn(torch.full((patch + 1,), 1e-3)).double()
    samples = torch.randn(1, 4 * network.reach, dtype=torch.float64, requires_grad=True)
    network(samples)[0, 2 * network.reach : 2 * network.reach + 8].sum().backward()
    felt = samples.grad[0].nonzero()
    assert network.reach <= felt.min() < felt.max() < 3 * network.reach + 8


def test_the_far_stage_predicts_a_tone_and_no_noise():
    noise = np.random.default_rng(0).standard_normal((2, 50_000))
    for tone, share in ((2 * np.sin(0.7 * np.arange(50_000)), 2 / 3), (0, 0)):
        fitting, held_out = (autocorrelation([row + tone], 128) for row in noise)
        assert explained_share(fit_taps(fitting, 64, 128), held_out) == pytest.approx(share, abs=0.02)


def test_long_logs_are_thinned_and_nothing_held_out_is_fitted_on():
    healthy = HealthyWaveforms.of([np.arange(30_000, dtype=np.float32)] * 400, ImpactTiming(100))
    assert 500_000 < sum(map(len, healthy.fitting + healthy.held_out)) < 1_100_000
    assert healthy.fitting[0].max() < healthy.held_out[0].min()


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(InputError, match=r"1 s of running.*the logs give 0\.5 s"):
        tune_method(Job("de", CONFIG.monitors["de"], list), [waveform(0.5), np.zeros(50_000)], RATE_HZ, RPM / 60)


def test_sbals_window_is_the_length_from_which_the_logs_can_be_predicted():
    def tuned(count=60_000, **options):
        rng = np.random.default_rng(0)
        samples = np.resize(rng.standard_normal(1500), count) + 0.5 * rng.standard_normal(count)
        job = Job("de", config_of(de=bearing(method="sbal", method_options=options)).monitors["de"], list)
        return tune_method(job, [samples], RATE_HZ, RPM / 60)

    files, scores = tuned()
    assert 1500 <= scores["sbal_window"] <= 1600
    assert scores["sbal_held_out_share"] > 0.6
    assert make_method("sbal", part=Part("bearing", ("x",), files=files))._tuned_window == scores["sbal_window"]
    assert tuned(window=500) == tuned(4000) == ({}, {})


def test_training_covers_a_pitch_bearings_long_bursts():
    def longest_burst(timing):
        rng = np.random.default_rng(0)
        trains = (impacts(rng, rng.standard_normal(8192), timing) for _ in range(100))
        # How long the power takes to fall from its peak to e**-2 of it.
        powers = (np.convolve(train**2, np.ones(32), "same") for train in trains)
        return max(np.argmax(power[power.argmax() :] < power.max() / np.e**2) for power in powers)

    assert longest_burst(ImpactTiming(70_000)) < 300 < 600 < longest_burst(ImpactTiming(70_000, 1000))
