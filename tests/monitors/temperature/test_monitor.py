import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import MAX_ALARM_BYTES, alarm_message
from nacellewatch.monitors.temperature.monitor import TemperatureMonitor
from nacellewatch.simulation.scene import make_scene
from nacellewatch.simulation.temperature import SIGNAL
from testbed.overheating import failure_times_s, replay
from testbed.scada import DAY_S
from tests.monitors.temperature.bearing import LATER_S, changed, config, day_of, log, messages, part, pieces


def monitor(**keys):
    return TemperatureMonitor("bearing", config(**keys), part())


def contents(findings):
    return [(f.time_s, f.key, f.level, f.text, f.renew, dict(f.figures)) for f in findings]


def residuals(findings):
    return [f.indicators["residual_k"] for f in findings if "residual_k" in f.indicators]


def stamped(block, rows):
    times_s = block.times()[rows]
    return Block(block.samples[:, rows], block.names, block.units, times_s[0], times_s=times_s)


def test_a_healthy_half_year_is_silent():
    findings, sent = replay(config(), part(), [log(180)])
    assert sent == []
    assert len(residuals(findings)) > 2500
    assert np.std(residuals(findings)) < 0.4


@pytest.mark.parametrize("sample_model", ["gaussian_process", "student_t"])
def test_a_rise_is_reported_early_and_seldom(sample_model):
    sent = messages(log(76, onset_days=10), sample_model=sample_model)
    levels = [message.level for message in sent]
    assert levels == sorted(levels, reverse=True)
    assert {(message.level, message.fault) for message in sent} == {
        ("warning", "overheating"),
        ("alarm", "overheating"),
    }
    assert len(sent) <= 8
    assert day_of(sent[0].time_s) < 70 - 33
    earliest, likely, latest = map(day_of, failure_times_s([m for m in sent if day_of(m.time_s) <= 70 - 14][-1]))
    assert earliest < 70 < latest
    assert likely == pytest.approx(70, abs=4)
    assert "is reached" in sent[-1].text
    for message in sent[:-1]:
        payload = alarm_message("T07", 1, message).payload
        assert len(payload) <= MAX_ALARM_BYTES
        assert list(json.loads(payload)["failure"]) == ["earliest", "likely", "latest"]


def test_the_demo_scene_ends_in_an_alarm_with_a_forecast():
    scene = make_scene("temperature")
    last = messages(scene.sources["scada"])[-1]
    assert (last.level, last.fault) == ("alarm", scene.faults[0].fault)
    assert failure_times_s(last)[0] > last.time_s


def test_a_rise_of_ten_days_gets_an_alarm_before_its_end():
    sent = messages(changed(log(31), SIGNAL, lambda values, day: values + 1.5 * np.maximum(day - 20, 0)))
    assert next(day_of(message.time_s) for message in sent if message.level == "alarm") < 28


def test_sudden_heat_is_an_alarm_within_a_day_and_clears():
    sent = messages(changed(log(35), SIGNAL, lambda values, day: values + 25 * ((day > 20) & (day < 24))))
    assert (sent[0].level, sent[-1].level) == ("alarm", "ok")
    assert day_of(sent[0].time_s) < 21
    assert not any(map(failure_times_s, sent))


def test_a_step_is_a_warning_without_a_forecast():
    (message,) = messages(changed(log(45), SIGNAL, lambda values, day: values + 4 * (day > 20)))
    assert (message.level, failure_times_s(message)) == ("warning", [])
    assert message.figures["residual_k"] == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(("keys", "levels"), [({}, ["warning", "alarm"]), ({"alarm_residual_k": 10}, ["warning"])])
def test_a_large_standing_excess_is_an_alarm_without_a_trend(keys, levels):
    sent = messages(changed(log(45), SIGNAL, lambda values, day: values + 8 * (day > 20)), **keys)
    assert [message.level for message in sent] == levels
    assert day_of(sent[-1].time_s) < 27
    assert not failure_times_s(sent[-1])


@pytest.mark.parametrize(
    ("mean_k", "swing_k", "period_days", "levels"),
    [(-9, 6, 7, ["warning"]), (2, 2.5, 12, ["warning", "ok", "warning"])],
)
def test_an_offset_that_comes_and_goes_is_not_told_again_and_again(mean_k, swing_k, period_days, levels):
    def offset(values, day):
        return values + (day < 50) * (mean_k + swing_k * np.sin(2 * np.pi * day / period_days))

    sent = messages(changed(log(80), SIGNAL, offset))
    assert [level for level, _ in groupby(message.level for message in sent)] == [*levels, "ok"]
    assert len(sent) <= len(levels) + 2
    assert day_of(sent[-1].time_s) > 50


def test_block_sizes_and_restarts_change_nothing():
    block, whole = log(30, onset_days=5, rise_days=30), monitor()
    expected = whole.feed(block) + whole.finish()
    findings, running = [], monitor()
    for number, piece in enumerate(pieces(block, 37)):
        findings += running.feed(piece)
        if number % 7 == 0:
            stored = {
                k: v.copy() if isinstance(v, np.ndarray) else json.loads(json.dumps(v))
                for k, v in running.state().items()
            }
            running = monitor()
            running.restore(stored)
    findings += running.finish()
    assert any("failure" in finding.figures for finding in expected)
    assert contents(findings) == contents(expected)


def test_state_from_a_newer_version_is_refused_and_from_another_calibration_ignored():
    old, new = monitor(), monitor()
    old.feed(log(3))
    with pytest.raises(InputError, match="newer"):
        new.restore({**old.state(), "version": 2})
    new.restore({**old.state(), "calibration": 0})
    assert new.state()["hour"] is None


def test_faster_tags_from_two_sources_give_the_same_residuals():
    block = log(4)
    fast = Block(np.repeat(block.samples[:2], 60, axis=1), block.names[:2], block.units[:2], LATER_S, 0.1)
    slow = replace(block, samples=block.samples[2:], names=block.names[2:], units=block.units[2:])
    mixed = sorted(pieces(fast, 500) + pieces(slow, 5), key=lambda piece: piece.start_s)
    found, expected = (residuals(replay(config(), part(), blocks)[0]) for blocks in (mixed, [block]))
    assert len(expected) > 24
    assert found == pytest.approx(expected, abs=1e-3)


def test_hourly_means_are_judged_and_daily_ones_refused():
    block = log(76, onset_days=10)
    hourly = replace(block, samples=block.samples.reshape(6, -1, 6).mean(axis=2), rate_hz=1 / 3600)
    sent = messages(hourly)
    assert 20 < day_of(sent[0].time_s) < 70 - 33
    assert sent[-1].level == "alarm"
    with pytest.raises(InputError, match="at least every hour"):
        messages(replace(hourly, rate_hz=1 / DAY_S))


def test_repeated_and_unordered_rows_change_nothing():
    block = log(6)
    rows = np.random.default_rng(0).permutation(np.r_[: len(block), 100:300])
    found, expected = (
        residuals(replay(config(), part(), blocks)[0]) for blocks in ([stamped(block, rows), block], [block])
    )
    assert found == pytest.approx(expected, abs=1e-3)


def test_one_wrong_time_stamp_does_not_blind_the_monitor():
    first, second = pieces(log(10), 720)
    wrong = replace(first.cut(0, 1), start_s=LATER_S + 900 * DAY_S)
    findings, sent = replay(config(), part(), [first, wrong, *pieces(second, 10)])
    assert sent == []
    assert len(residuals(f for f in findings if 6 < day_of(f.time_s) < 10)) > 24


def test_gaps_and_a_frozen_logger_are_silent():
    block = log(60)
    block.samples[:, 3000:3100] = block.samples[:, 3000, None]
    kept = np.random.default_rng(0).random(len(block)) > 0.05
    kept[5000:7000] = False
    assert messages(stamped(block, kept)) == []


def test_unknown_states_are_not_judged():
    block = changed(log(30, onset_days=10, rise_days=20), "ambient", lambda values, day: values + 55 * (day > 10))
    findings, sent = replay(config(), part(), [block])
    late = [finding for finding in findings if finding.key is None and day_of(finding.time_s) > 11]
    assert [message.fault for message in sent] == ["blind"]
    assert {finding.level for finding in late} == {None}
    assert any("outside the calibration" in finding.text for finding in late)
    assert late[-1].indicators["unjudged_h"] >= 19 * 24


@pytest.mark.parametrize(
    ("signal", "value", "fault"),
    [
        (SIGNAL, 205, "out_of_range"),
        (SIGNAL, -273, "out_of_range"),
        (SIGNAL, 120, "frozen"),
        (SIGNAL, 55, "frozen"),
        (SIGNAL, np.nan, "missing"),
        ("gear_oil", 205, "out_of_range"),
        ("gear_oil", 40, "frozen"),
    ],
)
def test_a_bad_sensor_is_called_that(signal, value, fault):
    sent = messages(changed(log(25), signal, lambda values, day: np.where((day > 9.9) & (day < 18), value, values)))
    for key, raised in ((signal, fault), ("blind", "blind")):
        assert [(m.level, m.fault) for m in sent if m.key == key] == [("warning", raised), ("ok", None)]
    assert len(sent) == 4


@pytest.mark.parametrize(("days", "faults"), [(3, []), (20, ["blind", "frozen", None, None])])
def test_an_input_may_stay_at_its_rated_value_for_days_but_not_for_weeks(days, faults):
    def rated(values, day):
        return np.where((day > 5) & (day < 5 + days), np.quantile(values, 0.995), values)

    assert [message.fault for message in messages(changed(log(30), "power", rated))] == faults


def test_a_sensor_that_came_loose_reads_low():
    (message,) = messages(changed(log(20), SIGNAL, lambda values, day: values - 20 * (day > 10)))
    assert (message.key, message.fault) == (SIGNAL, "reads_low")


def repaired():
    """A new bearing runs 4 K warmer than the old one did from day 10, and starts to fail on day 40."""
    return changed(log(62, onset_days=40, rise_days=40), SIGNAL, lambda values, day: values + 4 * (day > 10))


def test_a_repair_in_the_config_resets_the_baseline():
    sent = messages(repaired(), repairs=[iso_time(LATER_S + 18 * DAY_S)])
    assert [message.level for message in sent[:3]] == ["warning", "ok", "warning"]
    assert day_of(sent[1].time_s) == pytest.approx(18, abs=0.1)
    assert day_of(sent[2].time_s) > 48
    assert sent[2].figures["residual_k"] < 3


def test_a_repair_entered_late_still_counts_but_only_once():
    before, after, last = pieces(repaired(), 144 * 21)
    old, new, newer = monitor(), *(monitor(repairs=[iso_time(LATER_S + 10 * DAY_S)]) for _ in range(2))
    assert "warning" in {finding.level for finding in old.feed(before)}
    new.restore(old.state())
    assert {finding.level for finding in new.feed(after)} == {"ok", None}
    newer.restore(new.state())
    assert not any("reset" in finding.text for finding in newer.feed(last))


def test_a_repair_before_the_calibration_is_ignored():
    sent = messages(changed(log(12), SIGNAL, lambda values, day: values + 4), repairs=["2020-01-01"])
    assert [message.level for message in sent] == ["warning"]
