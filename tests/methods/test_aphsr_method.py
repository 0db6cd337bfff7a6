import json

import numpy as np
import pytest

from nacellewatch import InputError, diagnose
from nacellewatch.bundle import Part, json_file, write_bundle
from nacellewatch.dsp.combs import SIGNIFICANT
from nacellewatch.methods import make_method
from nacellewatch.methods.aphsr import resonator
from nacellewatch.simulation import resonance, vibration
from nacellewatch.simulation.scene import make_scene
from nacellewatch_calibration.aphsr import tune
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job
from testbed.machines import simulated
from testbed.records import labelled_records
from testbed.resonance import case
from testbed.streams import ORDERS, RATE_HZ, RPM, bearing, config_of, cut, run, told, waveform


def paper_case(element, defect, seed=0, **keys):
    samples = case(defect, seed)
    return diagnose(samples, resonance.RATE_HZ, resonance.RPM[element], resonance.ORDERS, method="aphsr", **keys)


@pytest.mark.parametrize(("element", "impacts_hz"), [("outer", 94.3), ("inner", 146.17)])
def test_the_papers_cases_are_named(element, impacts_hz):
    result = paper_case(element, element)
    assert result.verdict == element
    assert result.combs[element].order * result.rpm / 60 == pytest.approx(impacts_hz, rel=0.01)


def test_the_emd_filter_alone_can_choose_the_band():
    result = paper_case("outer", "outer", method_options={"bands": False})
    assert (result.verdict, len(result.evidence.spectra.bands)) == ("outer", 1)


@pytest.mark.parametrize("element", ["inner", "outer", "ball", "cage"])
def test_each_element_is_named_with_the_depth_that_auto_measures(element):
    ours, plain = (diagnose(waveform(4, element, 12), RATE_HZ, RPM, ORDERS, method=m) for m in ("aphsr", "auto"))
    assert ours.verdict == element
    assert ours.combs[element].depth == pytest.approx(plain.combs[element].depth, rel=0.2)
    assert json.loads(json.dumps(ours.to_dict(), allow_nan=False))["verdict"] == element


def test_tuning_makes_no_significant_comb_of_noise():
    scores = [comb.score for seed in range(6) for comb in paper_case("outer", None, seed).combs.values()]
    assert max(scores) < SIGNIFICANT / 2


def test_healthy_machines_get_no_fault():
    assert {diagnose(*simulated(seed), method="aphsr").verdict for seed in range(6)} == {"healthy"}


def test_harmonics_that_the_resonator_makes_of_a_modulated_tone_are_no_defect():
    time_s = np.arange(2 * RATE_HZ) / RATE_HZ
    tone = (1 + 0.9 * np.cos(2 * np.pi * ORDERS["outer"] * RPM / 60 * time_s)) * np.sin(2 * np.pi * 3100 * time_s)
    assert diagnose(waveform(2) + 5 * tone, RATE_HZ, RPM, ORDERS, method="aphsr").verdict == "healthy"


@pytest.mark.parametrize(
    ("rate_hz", "seconds", "rpm"), [(2000, 8, 600), (12_000, 0.4, 1797), (96_000, 1, 1797), (1000, 120, 30)]
)
def test_any_rate_length_and_speed(rate_hz, seconds, rpm):
    rng, count = np.random.default_rng(1), int(rate_hz * seconds)
    strikes = vibration.defect_strikes(rng, vibration.turns_of(np.full(count, rpm), rate_hz), ORDERS, "outer", 0.003)
    noise, ringing = rng.standard_normal(count), vibration.ring(15 * strikes, rate_hz, 0.3 * rate_hz, rate_hz / 12)
    assert diagnose(noise + ringing, rate_hz, rpm, ORDERS, method="aphsr").verdict == "outer"
    assert diagnose(noise, rate_hz, rpm, ORDERS, method="aphsr").verdict == "healthy"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", ["noise", "tone", "ramp"])
def test_the_shortest_and_plainest_captures_give_finite_figures(shape):
    at = np.arange(512)
    samples = {"noise": np.random.default_rng(0).standard_normal(512), "tone": np.sin(0.7 * at), "ramp": at}[shape]
    result = diagnose(samples, 1400, RPM, ORDERS, method="aphsr")
    assert not result.faulty
    json.dumps(result.to_dict(), allow_nan=False)


def test_real_healthy_records_stay_healthy_and_clear_faults_are_named(data):
    clear = ("cwru/105.mat", "cwru/130.mat", "mfpt/InnerRaceFault_vload_3.mat", "hit/OR2_900.mat")
    records = [record for record in labelled_records() if record.truth == "healthy" or record.file in clear]
    verdicts = [diagnose(r.samples, r.rate_hz, r.rpm, r.orders, method="aphsr").verdict for r in records]
    assert (len(records), verdicts) == (9, [record.truth for record in records])


def test_the_scene_is_found_by_searching_and_with_a_calibration_that_spares_the_search(monkeypatch, tmp_path):
    faulty, healthy = make_scene("resonance"), make_scene("resonance", 2, healthy=True)
    config, name = config_of(**faulty.monitors), faulty.faults[0].monitor
    blocks = list(faulty.sources.values())
    assert {(where, fault) for where, _, fault in told(run(config, blocks)[0])} == {(name, "inner")}

    logs = [healthy.sources["resonance"].cut(0, 6 * 32_768)]
    parts = {name: fit(Job(name, config.monitors[name], lambda: logs, warn=pytest.fail))}
    assert parts[name].scores["aphsr_csk_kept"] > 0.7
    monkeypatch.setattr(resonator, "search", lambda *_: pytest.fail("searched in spite of the calibration"))
    alarms = run(config, blocks, parts)[0]
    assert {(where, fault) for where, _, fault in told(alarms)} == {(name, "inner")}
    assert run(config, cut(blocks, 0.37), parts)[0] == alarms
    assert run(config, [healthy.sources["resonance"].cut(6 * 32_768, 14 * 32_768)], parts)[0] == []

    write_bundle(tmp_path / "bundle", parts)
    assert paper_case("outer", "outer", model=tmp_path / "bundle").verdict == "outer"
    with pytest.raises(pytest.fail.Exception, match="searched"):
        paper_case("outer", "outer", model=tmp_path / "bundle", method_options={"retune": True})


def test_one_short_capture_is_enough_to_tune_and_none_is_refused():
    job = Job("de", config_of(de=bearing(method="aphsr")).monitors["de"], list)
    files, scores = tune(job, [waveform(0.3)], RATE_HZ, RPM / 60)
    assert (set(json.loads(files["aphsr.json"])["systems"]), scores) == (set(ORDERS), {})
    make_method("aphsr", {}, job.part(files))
    with pytest.raises(InputError, match="no capture"):
        tune(job, [], RATE_HZ, RPM / 60)


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        ({"version": 2, "systems": {}}, "version 2"),
        ({"version": 1, "systems": {"outer": {"a": 0.47, "b": 0.34, "mu": 0.2}}}, "mu = 0.2"),
        ({"version": 1, "systems": {"outer": {"a": 5, "mu": 2}}}, "b is missing"),
        ([], "aphsr.json"),
    ],
)
def test_unusable_stored_parameters_are_refused(stored, cause):
    with pytest.raises(InputError, match=cause):
        make_method("aphsr", {}, Part("bearing", ("x",), files={"aphsr.json": json_file(stored)}))


def test_a_plain_defect_is_named_at_a_speed_that_is_a_little_off():
    result = diagnose(waveform(2, "outer", 12), RATE_HZ, 1.04 * RPM, ORDERS, method="aphsr")
    assert (result.verdict, result.fi_percent) == ("outer", pytest.approx(96.2, abs=0.7))
