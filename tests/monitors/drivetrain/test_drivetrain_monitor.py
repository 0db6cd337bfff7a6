"""Series of captures: alarms, sensors, learning and state."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nacellewatch.core.messages import indicator_message
from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.monitors.drivetrain.monitor import DrivetrainMonitor
from nacellewatch.simulation.gearbox import Damage
from testbed.gearboxes import Trial, accused, drivetrain
from testbed.streams import block, config_of, cut, run, told

STORED = Path(__file__).parents[2] / "stored" / "drivetrain" / "state.npz"
TOOTH = Damage("third.pinion", "tooth")
HOUR_S = 3600


def short(**keys):
    return Trial(drivetrain(signals=["x", "y"], capture_s=4, slow_capture_s=0) | keys, 5000, ("low", "high"), 1)


def hourly(trial, damage, first, count, gain=1.0):
    blocks = (
        trial.blocks(damage, rpm=1500, wander=0.03, take=k, after_s=k * HOUR_S)[-1] for k in range(first, first + count)
    )
    return [replace(one, samples=gain * one.samples, gap=True) for one in blocks]


def test_findings_do_not_depend_on_how_the_stream_is_cut():
    trial = short(speed_signal="speed", slow_capture_s=10)
    config, blocks = config_of(g=trial.table), trial.blocks([TOOTH], 17)
    results = [run(config, cut(blocks, seconds)) for seconds in (0.37, 17)]
    assert told(results[0][0]) == [("g/third.pinion", "alarm", "tooth")]
    assert results[0][0] == results[1][0]
    assert [one.key for one in results[0][1]].count(None) == 4


def test_slow_parts_are_judged_on_longer_captures_at_a_lower_rate():
    trial = short(slow_capture_s=30, slow_rate_hz=2500)
    findings = trial.findings(seconds=31, rpm=1500)
    (ring,) = [one for one in findings if one.key == "first.ring"]
    assert (ring.level, ring.capture.rate_hz, len(ring.capture)) == ("ok", 2500, 75_000)
    assert any("rotor.1x" in one.indicators for one in findings)


def test_with_a_failed_sensor_the_others_judge_but_clear_nothing():
    trial = short()
    sound = hourly(trial, [], 3, 7)
    for one in sound:
        one.samples[1] = 0.25
    alarms, findings = run(config_of(g=trial.table), [*hourly(trial, [TOOTH], 0, 3), *sound])
    assert told(alarms) == [("g/third.pinion", "alarm", "tooth"), ("g/y", "warning", "flat")]
    assert findings[-1].level == "ok"


def test_without_a_speed_signal_rest_is_idle_and_a_loud_machine_without_meshes_is_blind():
    trial, rng = short(), np.random.default_rng(0)
    running = hourly(trial, [], 0, 9)
    for level, expected in ((0.02, []), (3.0, [("g/blind", "warning", "blind")])):
        noise = [replace(one, samples=level * rng.standard_normal(one.samples.shape, np.float32)) for one in running]
        later = [replace(one, start_s=one.start_s + 9 * HOUR_S) for one in noise]
        assert told(run(config_of(g=trial.table), running + later)[0]) == expected


def test_broadband_limits_are_kept_by_sensor():
    limit = {"quantity": "acceleration", "band_hz": [10, 2000], "warning": 0.1, "alarm": 1e3, "average_s": 1}
    trial = short(broadband=[limit], unit="g")
    alarms = run(config_of(g=trial.table), trial.blocks(seconds=5))[0]
    assert {one["where"] for one in alarms} == {"g/x.acceleration_10-2000hz", "g/y.acceleration_10-2000hz"}


def learned():
    trial = short(learn_days=0.5)
    monitor = DrivetrainMonitor("g", trial.config)
    assert accused([one for piece in hourly(trial, [], 0, 16) for one in monitor.feed(piece)]) == {}
    return monitor


@pytest.mark.parametrize(
    ("damage", "gain", "expected"),
    [
        ([], 1, {}),
        ([Damage("second", "wear", 30)], 1, {"second": "growth"}),
        ([Damage("high", "imbalance", 40)], 1, {"high": "imbalance"}),
        ([], 5, {None: "growth"}),
        ([Damage("third.pinion", "tooth", 40)], 1, {"third.pinion": "tooth"}),
    ],
)
def test_growth_over_a_stored_reference_has_one_cause(damage, gain, expected):
    trial = short(learn_days=0.5)
    monitor = DrivetrainMonitor("g", trial.config)
    assert restore_state(monitor, STORED.read_bytes())
    assert monitor.progress() == {}
    assert accused([monitor.feed(piece) for piece in hourly(trial, damage, 16, 14, gain)][-1]) == expected


def test_what_is_learned_survives_a_restart_and_not_a_reset():
    monitor = learned()
    again = DrivetrainMonitor("g", monitor.config)
    assert again.progress() == {"learning": 0}
    assert restore_state(again, pack_state(monitor))
    assert again.progress() == {}
    again.reset_baseline()
    assert again.progress() == {"learning": 0}


def test_the_indicators_fit_the_traffic_budget():
    whole = Trial(drivetrain(signals=["x", "y"], capture_s=20), 5000, ("low", "high")).findings(rpm=1600)[-1]
    assert {"third.pinion.fm4", "third.pinion.na4", "third.ser", "rotor.blade_pass"} <= whole.indicators.keys()
    assert 24 * len(indicator_message("T07", "gearbox", 0, whole.indicators).payload) < 40_000


def test_the_rotors_imbalance_is_not_outvoted_by_captures_too_short_to_see_it():
    stages = {"only": {"kind": "parallel", "input": "rotor", "output": "high", "wheel": 500, "pinion": 20}}
    table = drivetrain(stages=stages, bearings={}, capture_s=3, slow_capture_s=9, learn_days=0.4)
    trial = Trial(table, 2500, ("rotor",), 1)
    blocks = [
        replace(trial.blocks(damage, 12.1, 1500, 0.03, k, k * HOUR_S)[0], gap=True)
        for k, damage in enumerate([[]] * 14 + [[Damage("rotor", "imbalance", 28)]] * 12)
    ]
    alarms = told(run(config_of(g=table), blocks)[0])
    assert {(where, fault) for where, _, fault in alarms} == {("g/rotor", "imbalance")}
    assert alarms[-1][1] == "alarm"


@pytest.mark.parametrize("seed", range(30))
def test_any_capture_gives_one_finding_without_a_key(seed):
    rng = np.random.default_rng(seed)
    rate_hz, count = float(rng.choice([50, 400, 3000, 48_000])), int(rng.choice([300, 2100, 9000, 30_000]))
    speed = [{}, {"rpm": float(rng.choice([2, 1400, 90_000])), "min_rpm": 1, "max_rpm": 1e5}][rng.integers(2)]
    keys = {"speed_shaft": str(rng.choice(["high", "high", "rotor"])), "capture_s": 600, "slow_capture_s": 0}
    config = Trial(drivetrain(**speed, **keys) | {"capture_s": min(count / rate_hz + 1, 600)}).config
    time_s = np.arange(count) / rate_hz
    chirp = sum(np.sin(2 * np.pi * k * rate_hz / 11 * time_s * (1 + 0.02 * time_s / time_s[-1])) for k in (1, 2, 3))
    samples = [rng.standard_normal(count), chirp, 1e30 * chirp, np.arange(count) % 97 == 0, time_s][rng.integers(5)]
    monitor = DrivetrainMonitor("g", config)
    findings = monitor.feed(block(rate_hz, x=samples + 1e-4 * rng.standard_normal(count))) + monitor.finish()
    assert [one.key for one in findings].count(None) == 1
    assert np.isfinite(list(findings[-1].indicators.values())).all()
