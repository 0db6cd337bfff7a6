"""Gaps, frozen angles and failed sensors: the monitor judges through them, or says that it cannot."""

import numpy as np
import pytest

from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.monitors import make_monitor
from nacellewatch.simulation.pitch import ORDERS, resting
from testbed.pitch import blocks, lossy, pitch
from testbed.streams import block, config_of, cut, run, told
from tests.monitors.pitch.common import RATE_HZ, diagnose_swings, feed_all, simulate, verdicts

SOON = {"blind_after_s": 20}


@pytest.mark.parametrize(("every_s", "lost_s", "known"), [(4, 0.01, True), (3, 0.001, False), (0.5, 0.02, True)])
def test_small_gaps_cost_little(every_s, lost_s, known):
    case = simulate("inner", burst=3)
    alarms, findings = run(pitch(alarms=SOON), lossy(case, every_s, lost_s, known))
    assert {alarm["fault"] for alarm in alarms} == {"inner"}
    whole = verdicts(run(pitch(), blocks(case))[1])
    assert verdicts(findings)[-1].figures["severity"] > 0.5 * whole[-1].figures["severity"]


@pytest.mark.parametrize(("lost_s", "known"), [(0.01, True), (0.001, False)])
def test_gaps_at_the_rate_of_a_defect_are_no_defect(lost_s, known):
    case = simulate(rpm=(2.5, 2.5), strokes=12, tones=10)
    alarms, findings = run(pitch(), lossy(case, 60 / 2.5 / ORDERS["inner"], lost_s, known))
    assert not alarms
    assert {finding.level for finding in verdicts(findings)} == {"ok"}


@pytest.mark.parametrize(("every_s", "lost_s", "words"), [(0.3, 0.1, "are lost"), (1.5, 0.6, "pieces of 0.9 s")])
def test_a_stream_that_is_too_broken_is_blind(every_s, lost_s, words):
    alarms, _ = run(pitch(alarms=SOON), lossy(simulate(rpm=(1, 1.2)), every_s, lost_s, True))
    assert told(alarms) == [("a/blind", "warning", "blind")]
    assert words in alarms[0]["text"]


@pytest.mark.parametrize(("angle", "tones"), [(0.0, 4), (24.0, 0)])
def test_an_angle_that_stands_while_the_drive_is_heard_is_blind_until_it_moves(angle, tones):
    case = simulate(strokes=10, tones=tones)
    frozen = blocks(case, angle_deg=np.full(len(case.samples), angle))
    alarms, _ = run(pitch(alarms=SOON), cut([*frozen, *blocks(case, 100)], 1))
    assert told(alarms) == [("a/blind", "warning", "blind"), ("a/blind", "ok", None)]
    assert "heard to pitch" in alarms[0]["text"]


def test_a_frozen_angle_outlasts_a_restart_and_a_jump():
    case, before, after = simulate(), *(make_monitor("a", pitch().monitors["a"]) for _ in range(2))
    feed_all(before, blocks(case, angle_deg=np.full(len(case.samples), 7.0)))
    restore_state(after, pack_state(before))
    quiet = resting(np.random.default_rng(0), RATE_HZ, 30)
    findings = feed_all(after, blocks(case, 100, quiet, 7.0 * (np.arange(len(quiet)) < 20_000)))
    assert findings
    assert not any(finding.idle for finding in findings)


@pytest.mark.parametrize("gusts", [0.2, 0.8])
def test_a_blade_that_rests_in_the_wind_is_idle(gusts):
    samples = resting(np.random.default_rng(0), 1000, 3600, gusts)
    alarms, findings = run(pitch(alarms=SOON), [block(1, angle=np.full(3602, 24)), block(1000, ae=samples)])
    assert not alarms
    assert all(finding.idle for finding in findings)


FAILURES = {
    "dead": (lambda noise: 0 * noise, "flat"),
    "fallen off": (lambda noise: 0.002 * noise, "silent"),
    "hanging in the hub": (lambda noise: 0.4 * noise, "silent"),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_sensor_clears_nothing(failure):
    case, (spoil, fault) = simulate("outer", strokes=12), FAILURES[failure]
    noise = spoil(np.random.default_rng(0).standard_normal(len(case.samples)))
    history = [*blocks(case), *blocks(case, 200, noise), *blocks(case, 400, noise)]
    alarms, _ = run(pitch(memory_deg=400), [*history, *blocks(case, 600)])
    assert [alarm for alarm in told(alarms) if alarm[2] != "outer"] == [
        ("a/ae", "warning", fault),
        ("a/ae", "ok", None),
    ]


@pytest.mark.parametrize("keys", [{}, {"rpm": 2.5}])
def test_a_sensor_that_dies_with_no_angle_to_show_it_is_blind(keys):
    case = simulate(rpm=(2.5, 2.5), strokes=3, rest_s=(9, 10))
    dead = blocks(case, 100, 0 * case.samples, 0 * case.angle_deg)
    alarms, _ = run(pitch(alarms=SOON, **keys), [*blocks(case), *dead])
    assert told(alarms) == [("a/blind", "warning", "blind")]
    assert "dead" in alarms[0]["text"]


@pytest.mark.parametrize("moving", ["b", "bc"])
def test_a_blade_that_both_others_leave_behind_is_blind(moving):
    case = simulate(strokes=4, rest_s=(25, 26))
    quiet, signals = resting(np.random.default_rng(0), RATE_HZ, 200)[: len(case.samples)], {}
    for name in "abc":
        signals |= {name: case.samples if name in moving else quiet, f"{name}_deg": case.angle_deg * (name in moving)}
    keys = {"kind": "pitch", "orders": ORDERS, "alarms": SOON}
    config = config_of(**{name: keys | {"signal": name, "angle_signal": f"{name}_deg"} for name in "abc"})
    pieces = cut([block(RATE_HZ, start_s, gap=True, **signals) for start_s in (0, 200)], 4)
    assert told(run(config, pieces)[0]) == [("a/blind", "warning", "blind")] * (moving == "bc")


def test_blades_that_stop_together_are_idle_though_one_reports_first():
    case, quiet = simulate(strokes=4), resting(np.random.default_rng(0), RATE_HZ, 200)
    keys = {"kind": "pitch", "orders": ORDERS, "angle_signal": "angle", "alarms": SOON}
    config = config_of(**{name: keys | {"signal": name} for name in "abc"})
    pieces = [blocks(case)[0], *(block(RATE_HZ, **{name: case.samples}) for name in "abc")]
    assert not run(config, [*pieces, block(RATE_HZ, 100, gap=True, angle=0 * quiet, a=quiet, b=quiet, c=quiet)])[0]


def test_with_no_angle_a_steady_level_after_a_restart_is_a_rest():
    case, before, after = simulate(rpm=(2.5, 2.5)), *(make_monitor("a", pitch(rpm=2.5).monitors["a"]) for _ in range(2))
    feed_all(before, blocks(case)[1:])
    restore_state(after, pack_state(before))
    findings = feed_all(after, [block(RATE_HZ, 100, ae=0.4 * np.random.default_rng(0).standard_normal(70 * RATE_HZ))])
    assert {finding.idle for finding in findings} == {True}


def test_a_healthy_verdict_says_what_it_could_not_have_seen():
    assert diagnose_swings(simulate()).unseen == ("a cage defect", "impacts that ring only above 1,000 Hz")
    assert "slow wear" in verdicts(run(pitch(), blocks(simulate()))[1])[-1].evidence.unseen[-1]
    assert "a ball defect, which needs strokes over 61" in diagnose_swings(simulate(travel_deg=45)).unseen[0]
    assert "outer or ball, for which" in diagnose_swings(simulate(), orders={"inner": ORDERS["inner"]}).unseen[0]
