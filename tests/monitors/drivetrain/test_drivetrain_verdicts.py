"""Single captures of simulated gearboxes, and real records."""

import numpy as np
import pytest

from nacellewatch.monitors.drivetrain.monitor import DrivetrainMonitor
from nacellewatch.simulation.gearbox import NREL_750, Damage
from testbed.gearboxes import Trial, accused, drivetrain, pinion_only, tracking_error
from testbed.streams import ORDERS, RPM, block, waveform

BEARINGS = NREL_750["bearings"]


def nrel(seed=1, **keys):
    return Trial(drivetrain(signals=["x", "y"], learn_days=0) | keys, 8000, ("low", "high"), seed)


@pytest.mark.parametrize(
    ("component", "fault", "named"),
    [
        ("third.wheel", "tooth", "middle"),  # 29 x 0.25 = 7.25, beside the outer race of high_b
        ("middle_c", "inner", "middle_c"),  # 2 x 4.225 = 8.45, beside the outer race of high_a
        ("middle_d", "outer", "middle_d"),  # 4 x 1.793 = 7.172, the outer race of high_b
        ("middle_d", "inner", "middle_d"),  # 4 x 2.457 = 9.828, the inner race of high_b
        ("high_a", "outer", "high_a"),
        ("high_b", "outer", "high_b"),
        ("high_b", "inner", "high_b"),
        ("middle_c", "ball", "middle_c"),
        ("high_a", "ball", "high"),  # 0.3% from that of high_b
        ("third.pinion", "tooth", "third.pinion"),  # 4 x the intermediate shaft
        ("second.wheel", "tooth", "second.wheel"),
        ("first.sun", "tooth", "first.sun"),
        ("first.ring", "tooth", "first.ring"),
        ("first.planet", "tooth", "first.planet"),
        ("planets", "outer", "planets"),
        ("second.pinion", "soft tooth", "second.pinion"),
        ("third.wheel", "soft tooth", "third.wheel"),
        ("third.pinion", "soft tooth", "third.pinion"),
    ],
)
def test_one_cause_accuses_one_part(component, fault, named):
    assert accused(nrel().findings(Damage(component, fault, 10), rpm=1500)) == {named: fault.removeprefix("soft ")}


@pytest.mark.parametrize("seed", range(8))
def test_a_sound_gearbox_accuses_nothing_and_tells_its_speed(seed):
    trial = Trial.drawn(seed, capture_s=10)
    findings = trial.findings(knocks=seed)
    assert accused(findings) == {}
    assert findings[-1].indicators["rpm"] == pytest.approx(trial.true_rpm.mean(), rel=1e-3)


@pytest.mark.parametrize(
    "faults",
    [
        {"third.pinion": "tooth", "middle_c": "outer"},
        {"high_b": "inner", "middle_c": "inner"},
        {"first.sun": "tooth", "third.pinion": "tooth"},
    ],
)
def test_two_faults_are_both_named(faults):
    assert accused(nrel().findings(*(Damage(*fault, 10) for fault in faults.items()))) == faults


def test_the_nearer_sensor_tells_two_bearings_of_one_order_apart():
    twin = {"shaft": "low", "orders": {"outer": 7.174 / 0.070122}, "near": "x"}
    bearings = {"high_b": BEARINGS["high_b"] | {"near": "y"}, "twin": twin}
    assert accused(nrel(bearings=bearings).findings(Damage("high_b", "outer", 4))) == {"high_b": "outer"}
    del twin["near"]
    whole = nrel(bearings=bearings).findings(Damage("high_b", "outer"))[-1]
    assert (whole.key, whole.fault) == (None, "unlocated")
    assert "cannot be told apart" in whole.text


def test_impacts_of_a_part_that_is_not_in_the_config_are_unlocated():
    monitor = DrivetrainMonitor("gearbox", nrel(bearings={"high_a": BEARINGS["high_a"]}).config)
    findings = monitor.feed(*nrel().blocks([Damage("middle_c", "outer")]))
    assert accused(findings) == {None: "unlocated"}
    assert "no known part" in findings[-1].text


def test_a_direct_drive_has_no_stages():
    bearings = {"front": {"shaft": "rotor", "orders": ORDERS}}
    config = Trial({"kind": "drivetrain", "signals": ["x"], "rpm": RPM, "capture_s": 2, "bearings": bearings}).config
    for element in (None, "inner"):
        findings = DrivetrainMonitor("drive", config).feed(block(x=waveform(2, element)))
        assert accused(findings) == ({"front": element} if element else {})


@pytest.mark.parametrize("method", ["envelope", "kurtogram", "drs", "sbal", "aphsr"])
def test_the_methods_serve_all_parts(method):
    assert accused(nrel(method=method).findings(Damage("high_b", "outer", 25), knocks=0)) == {"high_b": "outer"}


def test_a_speed_below_the_range_is_not_taken_for_twice_that():
    whole = nrel().findings(Damage("middle_d", "outer"), rpm=720, wander=0.05)[-1]
    assert (whole.level, whole.idle) == (None, True)


def test_a_speed_signal_that_the_meshes_contradict_gives_no_verdict():
    trial = nrel(speed_signal="speed")
    speed, sensors = trial.blocks([Damage("high_b", "outer")], rpm=1300, wander=0.05)
    monitor = DrivetrainMonitor("gearbox", trial.config)
    whole = [*monitor.feed(block(1, speed=1.3 * speed["speed"])), *monitor.feed(sensors)][-1]
    assert (whole.level, whole.idle) == (None, False)
    assert "check the speed and the teeth" in whole.text


def test_a_converter_is_no_mesh():
    time_s, rng = np.arange(80_000) / 8000, np.random.default_rng(0)
    hum = rng.standard_normal(80_000) + sum(3 * np.sin(2 * np.pi * hz * time_s) for hz in (100, 600, 1200, 1800, 2400))
    whole = DrivetrainMonitor("gearbox", Trial(drivetrain()).config).feed(block(8000, x=hum))[-1]
    assert (whole.level, whole.idle) == (None, True)
    whole = DrivetrainMonitor("gearbox", Trial(drivetrain(rpm=1600)).config).feed(block(8000, x=hum))[-1]
    assert (whole.level, whole.holds, whole.indicators["rpm"]) == ("ok", "alarm", 1600)


@pytest.mark.parametrize("off", [0.97, 1.03])
def test_the_speed_follows_a_real_tacho(data, off):
    for path in sorted((data / "turbine_run").glob("*.mat")):
        error = tracking_error(path, off)
        if error is not None or "20130331" not in path.name:
            assert np.sqrt(np.mean(error**2)) < 0.0005, path.name


def test_a_real_inner_race_in_the_load_zone_is_no_tooth(data):
    findings = pinion_only(data / "turbine_run" / "data-20130420T151307Z.mat")[0]
    signs = [one for one in findings[-1].evidence.suspicions if one.severity > 0.5]
    assert [(one.component, one.fault) for one in signs] == [("high_b", "inner")]


@pytest.mark.parametrize(
    ("seed", "gear", "fault"), [(10_052, "first.sun", "tooth"), (10_102, "third.pinion", "soft tooth")]
)
def test_the_sidebands_of_a_tooths_lines_accuse_no_other_part(seed, gear, fault):
    assert accused(Trial.drawn(seed).findings(Damage(gear, fault))) == {gear: "tooth"}


def test_a_harmonic_of_a_comb_beside_a_cages_order_accuses_no_other_bearing():
    assert accused(Trial.drawn(30_003).findings(Damage("low_a", "ball"))) == {"low_a": "ball"}


@pytest.mark.parametrize("seed", [30_236, 30_396])
def test_a_resonance_between_two_mesh_harmonics_is_no_modulation(seed):
    assert accused(Trial.drawn(seed).findings(Damage("second.pinion", "tooth"))) == {"middle": "tooth"}


def test_of_many_sensors_any_may_hear_the_meshes_and_any_the_fault():
    trial, names, rng = nrel(), tuple("abcdef"), np.random.default_rng(0)
    (sound,), (faulty,) = trial.blocks(), trial.blocks([Damage("high_b", "outer", 12)])
    samples = rng.standard_normal((6, len(sound)), np.float32)
    samples[4] = sound["x"]
    samples[1] += faulty["y"] - sound["y"]
    findings = DrivetrainMonitor("gearbox", nrel(signals=names).config).feed(
        block(8000, **dict(zip(names, samples, strict=True)))
    )
    assert accused(findings) == {"high_b": "outer"}
    assert findings[-1].indicators["rpm"] == pytest.approx(trial.true_rpm.mean(), rel=1e-3)


@pytest.mark.parametrize(("wander", "seed"), [(0, 0), (0, 1), (0, 2), (0.05, 0), (0.05, 1), (0.05, 2)])
def test_neither_deep_sidebands_nor_a_converters_tone_beside_a_mesh_bend_the_speed(wander, seed):
    rng, time_s = np.random.default_rng(seed), np.arange(60_000) / 5000
    rpm = 1500 * (1 + wander * np.sin(time_s / 2))
    angle, config = 2 * np.pi * np.cumsum(rpm) / 60 / 5000, Trial(drivetrain(rpm=1500, capture_s=12)).config
    samples = (
        rng.standard_normal(len(rpm)) + 4 * np.cos(2 * np.pi * 600 * time_s) + 4 * np.cos(2 * np.pi * 300 * time_s)
    )
    for mesh in config.train.meshes:
        swell = sum(0.3 * np.cos(spacing * angle + 7 * rng.random()) for spacing in mesh.sidebands)
        samples += sum(2 / k * (1 + swell) * np.cos(k * (mesh.order * angle + swell)) for k in (1, 2))
    found = DrivetrainMonitor("gearbox", config).feed(block(5000, x=samples))[-1].evidence.speed
    assert found.source == "meshes"
    assert np.std(np.interp(time_s, np.linspace(0, 12, len(found.rpm)), found.rpm) / rpm) < 0.001


def test_a_comb_a_percent_beside_a_shafts_order_is_no_load_zone():
    assert accused(Trial.drawn(20_021).findings(Damage("low_a", "inner", 16))) == {"low_a": "inner"}
