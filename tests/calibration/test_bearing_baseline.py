import json

import numpy as np
import pytest

from nacellewatch import InputError
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job
from testbed.rig import cli, write_config
from testbed.streams import ORDERS, RPM, bearing, block, config_of, run, told, waveform


def calibrate(config, blocks, warnings=None):
    warn = pytest.fail if warnings is None else warnings.append
    return {"de": fit(Job("de", config.monitors["de"], lambda: blocks, warn=warn))}


def test_a_baseline_finds_a_defect_below_the_fixed_limit():
    config = config_of(de=bearing(capture_s=6))
    parts = calibrate(config, [block(x=waveform(48))])
    weak = [block(x=waveform(24, "outer", size=1.25, seed=1))]
    assert told(run(config, weak)[0]) == []
    assert told(run(config, weak, parts)[0]) == [("de", "warning", "outer")]
    assert told(run(config, [block(x=waveform(48, seed=2))], parts)[0]) == []


def test_a_comb_in_the_healthy_logs_is_warned_of_and_only_its_growth_announced():
    config, warnings = config_of(de=bearing()), []
    parts = calibrate(config, [block(x=waveform(10, "outer", size=4))], warnings)
    assert "already show a fault: outer-race defect in 10 of 10" in warnings[0]
    assert told(run(config, [block(x=waveform(5, "outer", size=4, seed=1))], parts)[0]) == []
    assert told(run(config, [block(x=waveform(5, "outer", size=20, seed=1))], parts)[0])[0][2] == "outer"


@pytest.mark.parametrize("key", ["speed_signal", "power_signal"])
def test_each_bin_has_its_own_baseline(key):
    def running(state, size, after_s=0, seed=0):
        samples = waveform(6, "outer", size, seed, rpm=state if key == "speed_signal" else RPM)
        return block(after_s=after_s, gap=True, x=samples, state=np.full(len(samples), state))

    config = config_of(de=bearing(**{key: "state"}))
    parts = calibrate(config, [running(1200, 0), running(1800, 4, after_s=60)], [])
    assert told(run(config, [running(1800, 4, seed=1)], parts)[0]) == []
    assert told(run(config, [running(1200, 4, seed=1)], parts)[0])[0][2] == "outer"


def test_a_sensor_far_below_its_baseline_on_a_turning_shaft_is_silent():
    def running(gain):
        return [block(x=gain * waveform(4), rpm=np.full(48_000, RPM))]

    config = config_of(de=bearing(speed_signal="rpm"))
    assert told(run(config, running(0.01), calibrate(config, running(1)))[0]) == [("de/x", "warning", "silent")]


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(InputError, match=r"15 s of running.*the logs give 2"):
        calibrate(config_of(de=bearing(capture_s=5)), [block(x=waveform(11))])


def test_a_baseline_for_another_bearing_or_rate_is_refused():
    parts = calibrate(config_of(de=bearing()), [block(x=waveform(3))])
    with pytest.raises(InputError, match="orders"):
        run(config_of(de=bearing(orders=ORDERS | {"outer": 7.1})), [], parts)
    with pytest.raises(InputError, match="calibrated at 12000 Hz"):
        run(config_of(de=bearing()), [block(25_600, x=waveform(3))], parts)


def test_run_to_failure_names_the_bearing_66_hours_ahead(data, tmp_path):
    from testbed.ims import CONFIG, healthy_files

    config = write_config(tmp_path / "ims.toml", **CONFIG)
    calibrated = cli("calibrate", "--config", config, *healthy_files())
    assert calibrated.returncode == 0, calibrated.stderr
    assert "warning" not in calibrated.stderr
    lines = map(json.loads, cli("replay", "--config", config, "--json", data / "run_to_failure").stdout.splitlines())
    alarms = [(line["topic"].split("/", 3)[3], line["payload"]) for line in lines if "/alarm/" in line["topic"]]
    assert {(where, alarm["fault"]) for where, alarm in alarms} == {("bearing_1", "outer")}
    assert "2004-02-16T00:00" < alarms[0][1]["time"] < "2004-02-16T12:00"
    assert alarms[-1][1]["level"] == "alarm"
