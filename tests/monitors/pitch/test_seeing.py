"""Gaps, frozen angles and failed sensors: the monitor judges through them, or says that it cannot."""

import numpy as np
import pytest

from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.monitors import make_monitor
from nacellewatch.simulation.pitch import ORDERS, resting
from testbed.pitch import blocks, lossy, pitch
from testbed.streams import block, cut, run, told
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
