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
