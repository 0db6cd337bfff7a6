from pathlib import Path

import numpy as np
import pytest

from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.bearing import crosstalk
from nacellewatch.simulation import vibration
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job
from testbed import lifetimes
from testbed.streams import RATE_HZ, RPM, bearing, block, config_of, run, told, waveform

STORED = Path(__file__).parents[2] / "stored" / "bearing_learning"
LEARNED = 20
FAINT = 1.25


def learning(**keys):
    return config_of(de=bearing(**{"every_s": 600, "learn_days": LEARNED / 144} | keys))


def captures(waveforms, first=0):
    return [block(after_s=600 * (first + k), gap=True, x=one) for k, one in enumerate(waveforms)]


def healthy(count=LEARNED + 2, seconds=1):
    return [waveform(seconds, seed=k) for k in range(count)]


def faint(element="outer", count=14):
    return [waveform(1, element, FAINT, seed=100 + k) for k in range(count)]


def levels(monitor, waveforms, first=100):
    findings = [finding for one in captures(waveforms, first) for finding in monitor.feed(one)]
    return [finding.level for finding in findings if finding.key is None]


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_a_line_too_faint_for_the_fixed_limits_is_named_once_the_normal_is_known(element):
    assert run(learning(learn_days=0), captures(faint(element)))[0] == []
    alarms, _ = run(learning(), captures(healthy() + faint(element)))
    assert {alarm["fault"] for alarm in alarms} == {element}
    assert alarms[0]["since"] < alarms[0]["time"]
    assert alarms[0]["db_per_day"] > 0


def test_one_loud_comb_and_a_few_knocks_raise_nothing():
    rng = np.random.default_rng(0)
    knocked = [
        one + vibration.ring(60 * vibration.stray_strikes(rng, RATE_HZ, 3), RATE_HZ, 4000, 900) for one in healthy(3)
    ]
    assert (
        run(learning(), captures([*healthy(), waveform(1, "outer", 20), *healthy(5), *knocked, *healthy(5)]))[0] == []
    )


def test_a_louder_bearing_without_a_comb_is_growth():
    alarms, _ = run(learning(), captures(healthy() + [25 * one for one in healthy(5)]))
    assert told(alarms) == [("de", "alarm", "growth")]
    assert alarms[0]["growth_db"] == pytest.approx(28, abs=1.5)


def test_a_defect_from_the_first_day_stands_after_the_learning():
    alarms, _ = run(learning(), captures([waveform(1, "outer", seed=k) for k in range(LEARNED + 10)]))
    assert told(alarms) == [("de", "alarm", "outer")]


def test_short_snapshots_add_up_and_say_nothing_before():
    alarms, findings = run(learning(capture_s=0.1), captures(healthy(12, 0.1)))
    verdicts = [(finding.level, finding.idle) for finding in findings if finding.key is None]
    assert (alarms, verdicts) == ([], [(None, True)] * 4 + [("ok", False)] * 8)
    faulty = [waveform(0.1, "outer", seed=k) for k in range(12)]
    assert {alarm["fault"] for alarm in run(learning(capture_s=0.1, learn_days=0), captures(faulty))[0]} == {"outer"}


def test_the_reference_outlasts_a_push_but_not_a_reset():
    before = build_monitors(learning())["de"]
    levels(before, healthy(), 0)
    after = build_monitors(learning(min_rpm=RPM / 2, method="envelope"))["de"]
    assert restore_state(after, pack_state(before))
    assert levels(after, faint())[-1] != "ok"
    after.reset_baseline()
    assert (levels(after, faint(count=2), 200), after.progress()) == (["ok"] * 2, {"learning": 0})


def test_a_bundle_s_reference_applies_at_once():
    config = learning(learn_days=14)
    part = fit(Job("de", config.monitors["de"], lambda: captures(healthy())))
    monitor = build_monitors(config, {"de": part})["de"]
    assert monitor.progress() == {}
    assert levels(monitor, [25 * one for one in healthy(3)])[-1] == "alarm"


def test_the_stored_state_and_reference_open():
    config = learning()
    monitor = build_monitors(config)["de"]
    assert restore_state(monitor, (STORED / "state.npz").read_bytes())
    files = {name: (STORED / name).read_bytes() for name in ("learned.json", "learned.npz")}
    part = Job("de", config.monitors["de"], list).part(files)
    for one in (monitor, build_monitors(config, {"de": part})["de"]):
        assert levels(one, healthy(2) + faint(count=8))[::9] in (["ok", "warning"], ["ok", "alarm"])


@pytest.mark.parametrize("alarms", [{}, {"raise_after": 1}])
def test_a_real_turbine_is_warned_of_weeks_ahead(data, alarms):
    messages = lifetimes.turbine_alarms(alarms)
    assert [(one["time"][:10], one["level"], one["fault"]) for one in messages[:2]] == [
        ("2013-03-31", "warning", "inner"),
        ("2013-04-10", "alarm", "inner"),
    ]
    assert max(one["bytes"] for one in messages) <= 400
    assert {"since", "db_per_day", "order"} <= messages[-1].keys()


@pytest.mark.parametrize("louder", [crosstalk.CLEARLY_LOUDER, 1.5])
def test_only_the_failing_bearing_of_a_real_rig_is_named(data, monkeypatch, louder):
    monkeypatch.setattr(crosstalk, "CLEARLY_LOUDER", louder)
    messages = lifetimes.ims_alarms(2)
    assert {(one["monitor"], one["fault"]) for one in messages} == {("bearing_1", "outer")}
    assert 69 <= lifetimes.hours_before_ims_ends(messages[0]) < 78


def test_a_real_run_in_snapshots_is_announced_before_its_end(data):
    messages, end_s = lifetimes.pronostia_alarms("Bearing3_1")
    assert end_s - 600 < messages[0]["at"].timestamp() < end_s
