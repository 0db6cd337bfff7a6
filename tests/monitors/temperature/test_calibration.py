import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from nacellewatch.config import load_config
from nacellewatch.config.base import validate
from nacellewatch.core.blocks import iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.monitor import TemperatureMonitor
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch.simulation.temperature import SIGNAL
from nacellewatch_calibration.fitting import calibrate_into
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.temperature import fit
from testbed.overheating import injected_rises, replay, score_prognosis
from testbed.rig import cli, write_config
from testbed.scada import (
    BEARINGS,
    DAY_S,
    GEARBOX,
    INPUTS,
    MAIN_BEARING_CALIBRATION,
    MAIN_BEARING_INPUTS,
    calibrated,
    main_bearing,
    scada,
)
from tests.monitors.temperature.bearing import LATER_S, changed, config, log, part, write_log, write_table


def write_events(path, days, last=()):
    events = [(day + 0.3, f"Yaw {day} deg") for day in range(days)] + [(20, "Service"), *last]
    path.write_text("time,text\n" + "".join(f"{iso_time(LATER_S + day * DAY_S)},{text}\n" for day, text in events))
    return {"path": path.name}


def test_the_part_is_small():
    assert sum(map(len, part().files.values())) < 30_000
    assert part().scores["residual_rms_k"] < 0.3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"inputs": ["a", "t"]}, "would follow its rise"),
        ({"inputs": ["a", "a"]}, "only once"),
        ({"warning_residual_k": 15}, "less than failure_residual_k"),
        ({"running_signal": "b"}, "one of the inputs"),
        ({"repairs": ["last week"]}, "should be a date"),
    ],
)
def test_a_bad_config_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        validate(TemperatureConfig, {"signal": "t", "inputs": ["a"], **keys}, "here")


def test_the_monitor_needs_a_sound_calibration():
    with pytest.raises(InputError, match="nacellewatch calibrate"):
        TemperatureMonitor("bearing", config())
    for content, cause in ((b"{}", "damaged"), (b'{"version": 2}', "version 2")):
        with pytest.raises(InputError, match=cause):
            TemperatureMonitor(
                "bearing", config(), replace(part(), files={**part().files, "temperature.json": content})
            )


@pytest.mark.parametrize(
    ("days", "signal", "value", "cause"),
    [(5, "ambient", 1, "5 days"), (40, "ambient", 7, "'ambient' is always 7"), (40, SIGNAL, np.nan, "no value of")],
)
def test_useless_logs_are_refused(days, signal, value, cause):
    with pytest.raises(InputError, match=cause):
        calibrated(config(), [changed(log(days), signal, lambda values, day: value)])


def test_ten_days_of_logs_are_enough_to_start_with():
    fitted = calibrated(config(), [log(10, seed=3)])
    assert replay(config(), fitted, [log(60)])[1] == []
    assert "alarm" in [message.level for message in replay(config(), fitted, [log(60, 15, 45)])[1]]


def test_a_fault_and_a_bad_sensor_in_the_logs_are_not_learned():
    def spoil(values, day):
        return np.where((day > 20) & (day < 22), 205, values + 9 * ((day > 100) & (day < 118)))

    warnings = []
    spoilt = fit(Job("bearing", config(), lambda: [changed(log(160), SIGNAL, spoil)], warn=warnings.append))
    assert "already show a fault" in warnings[0]
    assert spoilt.scores["residual_rms_k"] < 0.4
    assert spoilt.scores["warning_k"] == 1.5


def test_other_turbines_failures_set_the_prior_and_name_the_event(tmp_path):
    hours = np.arange(130 * 24)
    residual_k = 15 * np.maximum(hours / 24 - 90, 0) ** 2 / 40**2 + np.random.default_rng(0).normal(0, 0.3, len(hours))
    write_table(tmp_path / "a.csv", LATER_S + 3600 * hours, ["residual_k"], residual_k[None])
    write_log(tmp_path / "b.csv", log(135, onset_days=90, rise_days=40, seed=5))
    failures = [
        {"path": "a.csv", "events": write_events(tmp_path / "a.log", 130, [(129.9, "Bearing hot: 95°C")])},
        {
            "path": "b.csv",
            "failure": iso_time(LATER_S + 130 * DAY_S),
            "events": write_events(tmp_path / "b.log", 130, [(129.9, "Bearing hot: 101°C"), (129.9, "Door open")]),
        },
    ]
    monitor = config().model_dump(include={"kind", "signal", "inputs"}) | {"run_to_failure": failures}
    path = write_config(tmp_path / "turbine.toml", calibration="bundle", monitors={"gearbox": monitor})

    settings, healthy = load_config(path), write_log(tmp_path / "healthy.csv", log(90, seed=3))
    calibrate_into(settings.calibration, settings, lambda wanted: read_blocks([healthy], wanted))
    prior = json.loads((tmp_path / "bundle/gearbox/temperature.json").read_text())["prior"]
    assert 40 < prior["duration_days"] < 55
    assert prior["duration_spread"] < 0.55
    rule = json.loads((tmp_path / "bundle/gearbox/event_rules.json").read_text())["rules"][0]
    assert (rule["given"], rule["then"], rule["confidence"]) == (["state: failing"], "Bearing hot: #°C", 1)

    done = cli("replay", "--json", "--config", path, write_log(tmp_path / "later.csv", log(42, 10, 40)))
    lines = map(json.loads, done.stdout.splitlines())
    last = [line["payload"] for line in lines if line["topic"] == "nacellewatch/T07/alarm/gearbox"][-1]
    assert (last["level"], last["event"]) == ("alarm", "Bearing hot: #°C")
    assert last["failure"]["earliest"] < iso_time(LATER_S + 50 * DAY_S) < last["failure"]["latest"]


@pytest.mark.parametrize("signal", BEARINGS)
def test_a_real_healthy_turbine_is_silent_and_injected_rises_are_forecast(data, signal):
    settings, later = TemperatureConfig(signal=signal, inputs=INPUTS), scada("T01", "2017H2")
    fitted = calibrated(settings, [scada("T01", "history")])
    assert replay(settings, fitted, [later])[1] == []
    if signal == GEARBOX:
        scores = [score_prognosis(case, settings, fitted) for case in injected_rises({"T01": later}, signal, 3, seed=0)]
        assert np.mean([each.warning_days for each in scores]) >= 33
        assert np.median([each.error_days for each in scores]) <= 4


def test_a_real_cracked_main_bearing_is_an_alarm_within_ten_days(data):
    whole = main_bearing()
    settings = TemperatureConfig(signal="rear_bearing_c", inputs=MAIN_BEARING_INPUTS[1])
    fitted = calibrated(settings, [whole.cut(*MAIN_BEARING_CALIBRATION)])
    sent = [message for message in replay(settings, fitted, [whole])[1] if message.key is None]
    assert [level for level, _ in groupby(message.level for message in sent)] == ["warning", "alarm", "ok"]
    alarms_s = [message.time_s for message in sent if message.level == "alarm"]
    assert alarms_s[0] < whole.start_s + 10 * DAY_S
    assert whole["faulty"][int((alarms_s[-1] - whole.start_s) / 600)]
    # Four of these days are colder than the calibration, or have no ambient temperature.
    assert replay(settings, fitted, [whole.cut(int(np.argmin(whole["faulty"])), 12_403)])[1] == []
