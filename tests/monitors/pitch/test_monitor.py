import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from nacellewatch import InputError
from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.methods.sbal.method import Sbal
from nacellewatch.monitors import make_monitor
from nacellewatch.simulation.scene import make_scene
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.pitch import fit
from testbed.pitch import blocks, pitch
from testbed.streams import block, config_of, cut, run, told
from tests.monitors.pitch.common import RATE_HZ, feed_all, simulate, verdicts


def test_a_defect_is_announced_with_its_angles_and_a_sound_bearing_is_not():
    case = simulate("inner")
    alarms, findings = run(pitch(), cut(blocks(case), 0.5))
    assert {alarm["fault"] for alarm in alarms} == {"inner"}
    assert alarms[-1]["level"] == "alarm"
    assert all(np.abs(case.impact_angles_deg - angle).min() < 0.6 for angle in alarms[-1]["angles_deg"])
    assert {"rms", "asl_db", "kurtosis", "energy_per_s", "hits_per_s"} < verdicts(findings)[-1].indicators.keys()
    alarms, findings = run(pitch(), cut(blocks(simulate()), 0.5))
    assert not alarms
    assert {finding.level for finding in verdicts(findings)} == {"ok"}


@pytest.mark.parametrize("together", [False, True])
def test_findings_do_not_depend_on_block_sizes(together):
    case = simulate("outer", strokes=5)
    whole = [block(RATE_HZ, ae=case.samples, angle=case.angle_deg)] if together else blocks(case)[::-1]
    first, *others = (run(pitch(), pieces)[1] for pieces in (whole, cut(whole, 0.0335), cut(whole, 7)))
    for findings in others:
        assert [(f.level, f.text, f.key) for f in findings] == [(f.level, f.text, f.key) for f in first]
        assert [f.time_s for f in findings] == pytest.approx([f.time_s for f in first], abs=1e-3)
        assert verdicts(findings)[-1].figures["severity"] == pytest.approx(
            verdicts(first)[-1].figures["severity"], 0.01
        )


@pytest.mark.parametrize("gear_ratio", [5.33, 1200])
def test_an_encoder_on_the_drive(gear_ratio):
    case = simulate("outer")
    alarms, _ = run(pitch(gear_ratio=gear_ratio), blocks(case, angle_deg=case.angle_deg * gear_ratio))
    assert alarms[-1]["fault"] == "outer"
    assert np.abs(case.impact_angles_deg - alarms[-1]["angles_deg"][0]).min() < 0.6


def test_with_no_angle():
    assert told(run(pitch(rpm=2.5), blocks(simulate("inner", burst=8, rpm=(2.5, 2.5)))[1:])[0])[-1][2] == "inner"


def test_strokes_accumulate_across_captures_and_restarts():
    case, config, saved = simulate("inner", burst=2.5, strokes=10), pitch().monitors["a"], None
    seconds, results = len(case.samples) / RATE_HZ, []
    for start_s in np.arange(0, seconds - 5, 8):
        monitor, span = make_monitor("a", config), slice(int(start_s * RATE_HZ), int((start_s + 8) * RATE_HZ))
        pieces = blocks(case, 75 * start_s, case.samples[span], case.angle_deg[span])
        assert not any(finding.fault for finding in feed_all(make_monitor("a", config), pieces))
        if saved:
            restore_state(monitor, saved)
        results += verdicts(feed_all(monitor, pieces))
        saved = pack_state(monitor)
    assert results[-1].fault == "inner"


def test_a_wrapping_encoder_keeps_its_turn_over_a_restart():
    case, config = simulate("inner"), pitch().monitors["a"]
    read_deg, top = (case.angle_deg - 20) % 360, int(case.angle_deg.argmax())
    before, after = make_monitor("a", config), make_monitor("a", config)
    feed_all(before, blocks(case, angle_deg=read_deg))
    restore_state(after, pack_state(before))
    angles_deg = verdicts(feed_all(after, blocks(case, 500, case.samples[top:], read_deg[top:])))[-1].figures[
        "angles_deg"
    ]
    assert all(np.abs((case.impact_angles_deg - 20) % 360 - angle).min() < 0.6 for angle in angles_deg)


def test_the_status_counts_down_the_travel_that_a_verdict_needs():
    monitor, seen = make_monitor("a", pitch(learn_days=0).monitors["a"]), []
    assert monitor.progress() == {"travel_needed_deg": 190, "stroke_needed_deg": 40}
    for piece in cut(blocks(simulate(strokes=4)), 1):
        judged = verdicts(monitor.feed(piece))
        assert not (judged and monitor.progress())
        seen.append(monitor.progress().get("travel_needed_deg"))
    assert list(dict.fromkeys(seen)) == [190, 110, 40, None]


def test_a_device_that_runs_slow_keeps_its_angles():
    case = simulate("outer")
    angle, whole = blocks(case)
    pieces = [replace(piece, rate_hz=1.04 * RATE_HZ, measured_hz=RATE_HZ) for piece in cut([whole], 0.05)]
    alarm = run(pitch(), [angle, *pieces])[0][-1]
    assert all(np.abs(case.impact_angles_deg - angle).min() < 0.6 for angle in alarm["angles_deg"])


def test_saved_strokes_that_do_not_fit():
    monitor = make_monitor("a", pitch().monitors["a"])
    feed_all(monitor, blocks(simulate(strokes=2)))
    state = monitor.state()
    with pytest.raises(InputError, match="version 3"):
        monitor.restore(state | {"version": 3})
    with pytest.raises(InputError, match="damaged"):
        monitor.restore(state | {"codes": state["codes"][:, 1:]})
    geared = make_monitor("a", pitch(gear_ratio=2).monitors["a"])
    geared.restore(state)
    assert (len(geared.state()["strokes"]), len(state["strokes"])) == (0, 2)
    monitor.reset_baseline()
    assert not len(monitor.state()["strokes"])


def test_old_strokes_are_forgotten_so_the_alarm_follows_the_bearing():
    history = [
        *blocks(simulate()),
        *blocks(simulate("outer"), 100),
        *blocks(simulate(seed=1), 200),
        *blocks(simulate(seed=2), 300),
    ]
    alarms, _ = run(pitch(memory_deg=500), history)
    assert (alarms[0]["fault"], alarms[-1]["level"]) == ("outer", "ok")


def test_fine_pitching_neither_votes_nor_pushes_out_long_strokes():
    monitor = make_monitor("a", pitch(memory_deg=400).monitors["a"])
    feed_all(monitor, blocks(simulate("inner", strokes=4)))
    findings = feed_all(monitor, blocks(simulate(strokes=90, travel_deg=9, rest_s=(0.2, 0.4)), 100))
    assert not verdicts(findings)
    assert "too little travel" in findings[-1].text
    lengths = monitor.state()["strokes"][:, 1]
    assert np.count_nonzero(lengths > 500) == 4
    assert lengths.sum() * 0.078 < 1.5 * 400 + 1


@pytest.mark.parametrize(("angle", "words"), [(7.0, "angle does not move"), (np.nan, "missing"), (None, "missing")])
def test_a_frozen_or_missing_angle_gives_a_reason(angle, words):
    case = simulate("inner")
    pieces = blocks(case, angle_deg=np.full(len(case.samples), angle or 0))[angle is None :]
    alarms, findings = run(pitch(), cut(pieces, 1))
    assert not alarms
    assert not verdicts(findings)
    assert words in findings[-1].text


def test_waiting_for_an_angle_takes_bounded_memory():
    monitor, samples = make_monitor("a", pitch().monitors["a"]), simulate().samples[:20_000]
    tracemalloc.start()
    for second in range(300):
        monitor.feed(block(20_000, second, ae=samples))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 30 * samples.nbytes


@pytest.mark.parametrize(("limit", "fault"), [(3, "clipped"), (0, "flat")])
def test_a_broken_sensor_has_its_own_alarm(limit, fault):
    case = simulate("inner", rest_s=(30, 31), strokes=4, rpm=(1, 1.2))
    alarms, _ = run(pitch(), blocks(case, samples=np.clip(case.samples, -limit, limit)))
    assert told(alarms) == [("a/ae", "warning", fault)]


@pytest.mark.parametrize(("every_s", "calls"), [(None, range(9, 20)), (25, range(2, 4)), (600, [1])])
def test_the_method_may_run_only_now_and_then(monkeypatch, every_s, calls):
    lengths = []
    monkeypatch.setattr(Sbal, "filter", lambda self, samples, rate_hz: lengths.append(len(samples)) or samples)
    assert run(pitch(method="sbal", method_every_s=every_s), blocks(simulate("inner")))[0][-1]["fault"] == "inner"
    assert len(lengths) in calls
    assert max(lengths) < 5 * RATE_HZ
    assert pitch(method="sbal").monitors["a"].method_period_s(100_000) == 600


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"angle_signal": None}, "angle_signal or"), ({"gear_ratio": 0}, "gear_ratio"), ({"angle_signal": "ae"}, "same")],
)
def test_a_bad_config(keys, words):
    with pytest.raises(InputError, match=words):
        pitch(**keys)


def test_a_stream_that_is_too_slow():
    with pytest.raises(InputError, match="ae comes at 50 Hz"):
        run(pitch(), [block(50, ae=np.ones(100))])


@pytest.mark.parametrize("healthy", [False, True])
def test_the_demo_scene(healthy):
    scene = make_scene("pitch", healthy=healthy)
    alarms, _ = run(config_of(**scene.monitors), cut(scene.sources.values(), 1))
    assert {(alarm["where"], alarm["fault"]) for alarm in alarms} == {(f.monitor, f.fault) for f in scene.faults}


def calibrate(config, pieces, warn=pytest.fail):
    return {"a": fit(Job("a", config.monitors["a"], lambda: pieces, warn=warn))}


def test_a_baseline_keeps_a_later_defect_and_tracks_the_level():
    parts = calibrate(pitch(), blocks(simulate()))
    assert run(pitch(), blocks(simulate("outer")), parts)[0][-1]["fault"] == "outer"
    alarms, findings = run(pitch(), blocks(simulate(), samples=3 * simulate().samples), parts)
    assert not alarms
    assert np.median([f.indicators["rms_growth"] for f in verdicts(findings)]) == pytest.approx(3, rel=0.15)
    with pytest.raises(InputError, match="calibrated at 2000 Hz"):
        run(pitch(), blocks(simulate(rate_hz=1000)), parts)


def test_a_comb_in_the_healthy_logs_is_warned_of_and_only_its_growth_announced():
    warnings = []
    parts = calibrate(pitch(), blocks(simulate("inner", burst=4)), warnings.append)
    assert "already show a fault: inner-race" in warnings[0]
    assert not run(pitch(), blocks(simulate("inner", seed=1, burst=4)), parts)[0]
    assert run(pitch(), blocks(simulate("inner", seed=1, burst=16)), parts)[0][-1]["fault"] == "inner"


def test_calibration_says_how_much_travel_it_needs():
    with pytest.raises(InputError, match=r"186 degrees of travel are needed.*strokes cover 2\d degrees"):
        calibrate(pitch(), blocks(simulate(travel_deg=22)))


@pytest.mark.parametrize(("method", "options"), [("sbal", {"order": 1}), ("tcn", {"patch": 64, "steps": 40})])
def test_a_tuned_method_runs_in_the_monitor(method, options):
    config = pitch(method=method, method_options=options)
    parts = calibrate(config, blocks(simulate(strokes=4)))
    assert parts["a"].has(f"{method}.json")
    assert run(config, blocks(simulate("outer", burst=8)), parts)[0][-1]["fault"] == "outer"


@pytest.mark.parametrize(("element", "memory_deg"), [(None, None), ("inner", None), (None, 400)])
def test_a_settled_verdict_is_renewed_less_often_but_misses_no_stroke(element, memory_deg):
    case = simulate(element, strokes=36, rest_s=(0.2, 0.4))
    found = verdicts(feed_all(make_monitor("a", pitch(memory_deg=memory_deg).monitors["a"]), blocks(case)))
    stroke_s, pauses_s = len(case.samples) / RATE_HZ / 36, np.diff([finding.time_s for finding in found])
    assert found[-1].fault == element
    assert 2 * stroke_s < pauses_s.max() < (memory_deg or 1240) / 80 * stroke_s


def test_a_verdict_that_falls_in_a_rest_has_a_capture_of_the_last_motion():
    case = simulate("inner", rate_hz=25_600, strokes=18, rest_s=(0.2, 0.4))
    quiet = np.random.default_rng(0).normal(0, 0.4, 70 * 25_600)
    rest = blocks(case, len(case.samples) / 25_600, quiet, np.full(len(quiet), case.angle_deg[-1]))
    last = verdicts(feed_all(make_monitor("a", pitch().monitors["a"]), cut([*blocks(case), *rest], 1)))[-1]
    assert last.time_s - last.capture.last_s > 5
    assert last.capture.samples.base is None
    assert last.capture.samples.std() > 1
