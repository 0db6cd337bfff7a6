import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nacellewatch import InputError
from nacellewatch.bundle import json_file, read_bundle
from nacellewatch.methods import make_method
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.measurements import Measurement
from nacellewatch.monitors.method_choice import FILE, MethodChoice
from nacellewatch.simulation import tcn, vibration
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.choice import drifting_share, weigh
from nacellewatch_calibration.injection import MethodTrial, injected_defects
from nacellewatch_calibration.job import Job
from testbed.hard_machines import ORDERS, RATE_HZ, RPM, DriftingTones
from testbed.rig import cli, write_config
from testbed.streams import bearing, block, config_of, run, told, waveform

MACHINE = DriftingTones(2)


def drifting(**keys):
    return config_of(de=bearing(rpm=RPM, orders=ORDERS, capture_s=3, learn_days=0, **keys))


def captures(count, element=None, size=None, seed=0):
    rng = np.random.default_rng(seed)
    return [block(RATE_HZ, 3 * k, gap=True, x=MACHINE.capture(rng, element, size)) for k in range(count)]


def calibrate(config, blocks, **keys):
    return fit(Job("de", config.monitors["de"], lambda: blocks, **keys))


def method_of(config, part):
    return build_monitors(config, {"de": part})["de"].config.method


@pytest.fixture(scope="module")
def chosen():
    return calibrate(drifting(), captures(8))


def test_sbal_is_chosen_under_drifting_tones_and_finds_what_auto_misses(chosen):
    plain, faint = calibrate(drifting(method="auto"), captures(8)), captures(5, "outer", 1.8, seed=1)
    assert method_of(drifting(), chosen) == chosen.json("baseline.json")["method"] == "sbal"
    assert [fault for _, _, fault in told(run(drifting(), faint, {"de": chosen})[0])] == ["outer"]
    assert told(run(drifting(method="auto"), faint, {"de": plain})[0]) == []
    assert told(run(drifting(), captures(8, seed=2), {"de": chosen})[0]) == []
    assert not plain.has(FILE)


@pytest.mark.parametrize("method", ["auto", "drs"])
def test_a_config_that_names_a_method_keeps_it(chosen, method):
    assert method_of(drifting(method=method), chosen) == method


def test_a_bundle_with_no_choice_leaves_auto(chosen):
    assert method_of(drifting(), replace(chosen, files={k: v for k, v in chosen.files.items() if k != FILE})) == "auto"


@pytest.mark.parametrize("stored", [{"version": 2, "method": "sbal"}, {"method": "guess"}, []])
def test_a_choice_that_cannot_be_read_is_refused(chosen, stored):
    with pytest.raises(InputError, match=r"monitors\.de: .*method\.json"):
        method_of(drifting(), replace(chosen, files={**chosen.files, FILE: json_file(stored)}))


def test_a_defect_that_no_method_names_counts_against_none():
    config = drifting().monitors["de"]
    measurements = [Measurement(one, RPM, None, None) for one in captures(2)]
    (defect,), trial = (
        injected_defects(config, measurements, 1, 0),
        MethodTrial(config, make_method("auto"), measurements),
    )
    for one in (defect, defect._replace(element="cage")):
        plain_db = trial.threshold_db(one)
        assert trial.threshold_db(one, plain_db) == plain_db


def test_the_stored_choice_opens():
    assert method_of(drifting(), read_bundle(Path(__file__).parents[1] / "stored/method_choice")["de"]) == "sbal"


def test_the_tcn_is_chosen_on_a_slow_shaft_if_it_can_be_trained(monkeypatch):
    config, rng = config_of(de=bearing(rpm=tcn.RPM, orders=tcn.ORDERS, capture_s=5)), np.random.default_rng(0)
    logs = [block(tcn.RATE_HZ, x=tcn.mixture(rng, 40).background)]
    assert method_of(config, calibrate(config, logs)) == "tcn"
    monkeypatch.setitem(sys.modules, "torch", None)
    choice = MethodChoice.of(calibrate(config, logs))
    assert choice.method == "auto"
    assert "pip install '.[train]'" in choice.reasons[1]


def test_no_rival_is_tried_that_a_gateway_could_not_keep_up_with():
    logs = [replace(one, rate_hz=3 * RATE_HZ) for one in captures(3)]
    choice = MethodChoice.of(calibrate(config_of(de=bearing()), logs))
    assert "38,400 samples a second" in choice.reasons[0]


def test_calibrate_says_why_it_tried_no_rival(tmp_path):
    np.savez(tmp_path / "log.npz", x=waveform(4), rate_hz=12_000)
    config = write_config(tmp_path / "agent.toml", calibration="bundle", monitors={"de": bearing()})
    said = cli("calibrate", "--config", config, tmp_path / "log.npz").stdout
    assert "chose the method auto\n    sbal: not tried" in said
    assert "would come every 6.2 ms" in said
    assert json.loads((tmp_path / "bundle/de" / FILE).read_text())["version"] == 1


def test_on_request_a_rival_is_tried_against_the_evidence_and_loses(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    choice = MethodChoice.of(calibrate(config_of(de=bearing()), [block(x=waveform(4))], all_methods=True))
    assert choice.method == "auto"
    assert "no clear gain" in choice.reasons[0]


@pytest.mark.parametrize(
    ("gains_db", "false_alarms", "won_db"),
    [([3, 2] * 8, 1, 2.5), ([3, 2] * 8, 2, 0), ([1, 0] * 8, 0, 0), ([8, -5] * 8, 0, 0)],
    ids=["clear", "more false alarms", "small", "scattered"],
)
def test_a_rival_must_win_clearly(gains_db, false_alarms, won_db):
    assert weigh(gains_db, false_alarms, 1, 32)[1] == won_db


def test_steady_tones_and_knocks_do_not_pass_for_drift():
    rng, turns = np.random.default_rng(0), np.arange(3 * RATE_HZ) * RPM / 60 / RATE_HZ
    assert max(drifting_share(vibration.healthy_capture(rng, turns, RATE_HZ)) for _ in range(20)) < 0.05
    assert drifting_share(MACHINE.capture(rng)) > 0.2
