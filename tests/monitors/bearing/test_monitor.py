import numpy as np
import pytest

from nacellewatch import InputError
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.simulation import vibration
from testbed.streams import RATE_HZ, RPM, bearing, block, config_of, cut, impacts, run, told, waveform

OUTER = [("de", "alarm", "outer")]


def test_no_capture_spans_a_gap():
    blocks = [block(after_s=k * 1.6, gap=True, x=waveform(1.5, seed=k) + 100 * k) for k in range(4)]
    _, findings = run(config_of(de=bearing()), blocks)
    assert [round(finding.indicators["rms"], 1) for finding in findings if not finding.key] == [1.2] * 4


def test_snapshots_shorter_than_a_capture_are_judged():
    blocks = [block(after_s=k * 3600, gap=True, x=waveform(1, "outer", seed=k)) for k in range(3)]
    assert told(run(config_of(de=bearing(capture_s=5, every_s=600)), blocks)[0]) == OUTER


def test_downsampling_keeps_the_defect():
    rate_hz, samples = 4 * RATE_HZ, np.repeat(waveform(3, "outer"), 4)
    alarms, findings = run(config_of(de=bearing(downsample_to_hz=RATE_HZ)), cut([block(rate_hz, x=samples)], 0.3))
    assert told(alarms) == OUTER
    assert findings[-1].evidence.evidence.rate_hz == RATE_HZ


def test_tacho_behind_a_gear_tracks_the_orders():
    rpm = vibration.wandering_rpm(np.random.default_rng(1), 4 * RATE_HZ, RPM, 0.2)
    tacho = 8 * vibration.turns_of(rpm / 4, RATE_HZ) % 1 < 0.5
    config = config_of(de=bearing(tacho_signal="t", pulses_per_turn=8, speed_ratio=4))
    assert told(run(config, cut([block(x=waveform(4, "outer", rpm=rpm), t=tacho)], 0.2))[0]) == OUTER


def test_a_speed_that_comes_late_is_waited_for():
    blocks = [*cut([block(x=waveform(7, "outer"))], 0.5), block(1, rpm=[0, 0, *[RPM] * 6])]
    assert told(run(config_of(de=bearing(speed_signal="rpm", every_s=1.5)), blocks)[0]) == OUTER


def test_a_speed_that_never_comes_is_the_reason_given():
    (monitor,) = build_monitors(config_of(de=bearing(speed_signal="rpm"))).values()
    findings = [finding for piece in cut([block(x=waveform(20, "outer"))], 1) for finding in monitor.feed(piece)]
    assert {(finding.level, finding.text) for finding in findings} == {(None, "no usable speed from rpm")}


def test_a_restart_does_not_take_a_standstill_for_a_repair():
    before, after = (build_monitors(config_of(de=bearing()))["de"] for _ in range(2))
    before.feed(block(x=waveform(1, "outer")))
    after.restore(before.state())
    assert after.feed(block(x=waveform(1) / 200))[-1].level is None
    after.reset_baseline()
    assert after.feed(block(after_s=1, x=waveform(1) / 200))[-1].level == "ok"


def test_guide_values_of_a_component():
    shaking = np.sin(2 * np.pi * 30 * np.arange(185 * 2400) / 2400) * 0.011 * 2**0.5 * 2 * np.pi * 30
    samples = shaking + 0.1 * np.random.default_rng(0).standard_normal(len(shaking))
    config = config_of(de=bearing(component="generator", every_s=600))
    alarms, _ = run(config, cut([block(2400, unit="m/s²", x=samples)], 7))
    assert told(alarms) == [("de/velocity_10-1000hz", "alarm", "vibration")]
    assert alarms[0]["rms"] == pytest.approx(11, 0.01)
    with pytest.raises(InputError, match='unit = "g"'):
        run(config, [block(2400, x=samples)])


def test_a_defect_that_sinks_just_below_its_limit_keeps_its_alarm():
    def alarms_after(size):
        samples = np.concatenate([waveform(3, "outer"), np.tile(waveform(1, "outer", size), 8)])
        alarms, findings = run(config_of(de=bearing()), [block(x=samples)])
        return [level for _, level, _ in told(alarms)], findings[-1].indicators["severity"]

    levels, severity = alarms_after(1.7)
    assert 0.7 < severity < 1
    assert levels == ["alarm", "warning"]
    assert alarms_after(0)[0] == ["alarm", "ok"]


LIMIT = {"quantity": "acceleration", "band_hz": [10, 5000], "warning": 30, "alarm": 40, "average_s": 1}


def test_a_failed_sensor_raises_no_broadband_alarm():
    railing = np.clip(100 * waveform(8), -50, 50)
    alarms, _ = run(config_of(de=bearing(broadband=[LIMIT], unit="m/s2")), cut([block(x=railing)], 0.5))
    assert told(alarms) == [("de/x", "warning", "clipped")]


@pytest.mark.parametrize(("rpm", "levels"), [(0, ["alarm"]), (RPM, ["alarm", "ok"])])
def test_only_a_running_machine_clears_a_broadband_alarm(rpm, levels):
    samples = np.concatenate([50 * waveform(4), 15 * waveform(10)])
    speed = np.where(np.arange(len(samples)) < 4 * RATE_HZ, RPM, rpm)
    config = config_of(de=bearing(broadband=[LIMIT], unit="m/s2", speed_signal="rpm"))
    assert [alarm["level"] for alarm in run(config, cut([block(x=samples, rpm=speed)], 0.5))[0]] == levels


def shaft(near_size, far_size, far_own=None, **keys):
    rng = np.random.default_rng(0)
    turns = vibration.turns_of(np.full(4 * RATE_HZ, RPM), RATE_HZ)
    defect = impacts(rng, turns, "outer")
    near, far = waveform(4, seed=1) + near_size * defect, waveform(4, far_own, 5, seed=2) + far_size * defect
    config = config_of(far=bearing(signal="far", **keys), near=bearing(signal="near"))
    alarms, _ = run(config, cut([block(near=near, far=far)], 0.5))
    return sorted({(where, fault) for where, _, fault in told(alarms)})


def test_a_defect_that_two_sensors_hear_is_announced_for_the_louder():
    assert shaft(20, 6) == [("near", "outer")]


def test_a_neighbours_defect_does_not_hide_a_bearings_own():
    assert shaft(30, 8, far_own="inner") == [("far", "inner"), ("near", "outer")]


def test_both_are_announced_if_equally_loud_or_on_other_shafts():
    assert shaft(8, 8) == shaft(20, 6, shaft="other") == [("far", "outer"), ("near", "outer")]


def test_a_neighbour_that_falls_silent_does_not_hold_an_alarm_back_for_ever():
    defect = impacts(np.random.default_rng(0), vibration.turns_of(np.full(10 * RATE_HZ, RPM), RATE_HZ), "outer")
    near, far = waveform(10, seed=1) + 20 * defect, waveform(10, seed=2) + 6 * defect
    blocks = [block(near=near[:RATE_HZ], far=far[:RATE_HZ]), block(after_s=1, far=far[RATE_HZ:])]
    alarms, _ = run(config_of(far=bearing(signal="far"), near=bearing(signal="near")), cut(blocks, 0.5))
    assert [(where, fault) for where, _, fault in told(alarms)] == [("far", "outer")]
