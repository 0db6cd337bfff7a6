"""Only a sound measurement raises or clears a machine's alarm."""

from dataclasses import replace

import numpy as np
import pytest

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.core.blocks import Block
from nacellewatch.gateway.commissioning.review import review
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.recordings.formats.recorded import encode_blocks
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch.simulation import vibration
from nacellewatch.simulation.scene import START_S
from testbed.records import labelled_records
from testbed.streams import RATE_HZ, RPM, bearing, block, config_of, cut, run, told, waveform

OUTER = ("de", "alarm", "outer")
SWAY = {"quantity": "acceleration", "band_hz": [0.1, 10], "warning": 0.3, "alarm": 0.5, "average_s": 60}


def test_a_sensor_that_falls_off_clears_nothing():
    samples = np.concatenate([waveform(4, "outer"), waveform(10) / 1000])
    blocks = [block(x=samples, rpm=np.full(len(samples), RPM))]
    assert told(run(config_of(de=bearing(speed_signal="rpm")), blocks)[0]) == [OUTER, ("de/x", "warning", "silent")]


def test_a_machine_may_be_far_quieter_at_a_low_speed():
    samples = np.concatenate([waveform(4, "outer"), waveform(7, rpm=RPM / 3) / 100])
    blocks = [block(x=samples, rpm=np.where(np.arange(len(samples)) < 4 * RATE_HZ, RPM, RPM / 3))]
    assert told(run(config_of(de=bearing(speed_signal="rpm")), blocks)[0]) == [OUTER, ("de", "ok", None)]


@pytest.mark.parametrize(("before", "loud"), [(0, 1), (10, 1), (10, 20)])
def test_a_loud_spell_does_not_make_the_running_machine_look_stopped(before, loud):
    samples = np.concatenate([waveform(before + loud), waveform(3, "outer"), waveform(7, seed=1)])
    samples[before * RATE_HZ : (before + loud) * RATE_HZ] *= 12
    assert told(run(config_of(de=bearing()), [block(x=samples)])[0]) == [OUTER, ("de", "ok", None)]


def test_the_levels_of_a_version_1_state_still_tell_a_standstill():
    (monitor,) = build_monitors(config_of(de=bearing())).values()
    monitor.restore({"version": 1, "healthy_rms": 1.2, "faulty_rms": 0.0})
    assert monitor.feed(block(x=waveform(1) / 20))[-1].idle
    assert monitor.feed(block(after_s=1, x=waveform(1) / 3))[-1].level == "ok"


def test_no_defect_found_at_a_frozen_speed_is_no_verdict():
    rpm = np.concatenate([RPM + np.arange(60) % 3, np.full(200, 1650)])
    config = config_of(de=bearing(speed_signal="rpm", every_s=20))
    _, findings = run(config, cut([block(x=waveform(250)), block(1, rpm=rpm)], 1))
    late = [finding for finding in findings if finding.key is None and finding.time_s > START_S + 125]
    assert {(one.level, one.idle, one.text) for one in late} == {(None, False, "rpm seems frozen at 1650")}


@pytest.mark.parametrize("key", ["speed_signal", "tacho_signal"])
@pytest.mark.parametrize(("element", "idle"), [(None, True), ("outer", False)])
def test_a_speed_of_zero_is_not_believed_over_regular_impacts(key, element, idle):
    samples = waveform(3, element)
    still = np.random.default_rng(0).normal(0, 1e-3, len(samples))
    _, findings = run(config_of(de=bearing(**{key: "s"})), [block(x=samples, s=still)])
    assert {(finding.level, finding.idle) for finding in findings} == {(None, idle)}


def test_a_sensor_that_starts_to_rail_between_captures_raises_no_vibration_alarm():
    samples = waveform(400)[::5]
    samples[30 * 2400 :] = np.clip(300 * samples[30 * 2400 :], -50, 50)
    config = config_of(de=bearing(component="generator", unit="g", every_s=100))
    assert told(run(config, cut([block(2400, x=samples)], 1))[0]) == [("de/x", "warning", "clipped")]


def test_mixed_sensor_faults_go_out_as_the_latest():
    samples = np.concatenate([np.clip(waveform(1), -1, 1), np.full(RATE_HZ, np.nan), np.zeros(RATE_HZ)])
    assert told(run(config_of(de=bearing()), [block(x=samples)])[0]) == [("de/x", "warning", "flat")]


@pytest.mark.parametrize("key", ["speed_signal", "tacho_signal", "pulse times"])
def test_a_snapshot_shorter_than_a_capture_keeps_its_speed(key):
    blocks = []
    for hour in range(3):
        rpm = vibration.wandering_rpm(np.random.default_rng(hour), 4 * RATE_HZ, RPM, 0.15)
        turns = vibration.turns_of(rpm, RATE_HZ)
        blocks += cut([block(after_s=3600 * hour, gap=True, x=waveform(4, "outer", seed=hour, rpm=rpm))], 0.2)
        if key == "pulse times":
            times_s = START_S + 3600 * hour + np.interp(np.arange(1, turns[-1]), turns, np.arange(len(rpm)) / RATE_HZ)
            blocks.append(Block(np.ones((1, len(times_s)), np.float32), ("s",), (None,), times_s[0], None, times_s))
        else:
            speed = rpm if key == "speed_signal" else turns % 1 < 0.5
            blocks += cut([block(after_s=3600 * hour, gap=True, s=speed)], 0.2)
    config = config_of(de=bearing(capture_s=5, **{"tacho_signal" if key == "pulse times" else key: "s"}))
    assert told(run(config, sorted(blocks, key=lambda one: one.start_s))[0]) == [OUTER]


def test_a_slow_device_is_judged_at_its_measured_rate_also_in_a_replay(data, tmp_path):
    (record,) = (one for one in labelled_records() if one.file == "cwru/144.mat")
    stated = replace(block(record.rate_hz / 0.97, x=record.samples), measured_hz=record.rate_hz)
    config = config_of(de=bearing(rpm=record.rpm, orders=record.orders, capture_s=3))
    (tmp_path / "kept.npz").write_bytes(encode_blocks(cut([stated], 1)))
    alarms, findings = run(config, read_blocks([tmp_path / "kept.npz"], config))
    assert [alarm["fault"] for alarm in alarms] == [record.truth]
    assert findings[-1].indicators["rpm"] == pytest.approx(record.rpm)


def test_a_band_that_the_input_cannot_deliver_is_flagged_and_not_trended():
    source = {"driver": "mcc172", "channels": ["x"], "rate_hz": 2560, "sensitivity_mv_per_g": 100}
    monitor = bearing(broadband=[SWAY], every_s=600)
    config = validate(Config, {"turbine": "T07", "sources": {"hat": source}, "monitors": {"de": monitor}}, "config")
    (remark,) = (one for one in review(config, must_run=False) if one.about == "monitors.de")
    assert (remark.level, "AC-coupled" in remark.text) == ("warning", True)
    for low_cut_hz, trended in ((0.0, True), (0.78, False)):
        calm = replace(block(2560, unit="g", x=waveform(14) / 100), low_cut_hz=low_cut_hz)
        assert any("acceleration_0.1-10hz" in one.indicators for one in run(config, [calm])[1]) == trended
