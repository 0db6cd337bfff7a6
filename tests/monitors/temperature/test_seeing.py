"""Steps of the clock and failed inputs must not leave a hot bearing at `ok`."""

from dataclasses import replace

import numpy as np
import pytest

from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.monitors.temperature.monitor import TemperatureMonitor
from nacellewatch.simulation.temperature import SIGNAL
from testbed.overheating import failure_times_s, replay
from testbed.scada import DAY_S
from tests.monitors.temperature.bearing import changed, config, day_of, log, messages, part, pieces


def moved(block, days):
    return replace(block, start_s=block.start_s + days * DAY_S)


def as_one_log(*blocks):
    samples, times_s = np.hstack([b.samples for b in blocks]), np.concatenate([b.times() for b in blocks])
    return [Block(samples, blocks[0].names, blocks[0].units, times_s[0], times_s=times_s)]


@pytest.mark.parametrize("step_days", [-3000.3, -20, -4, 4000.6])
@pytest.mark.parametrize("cut", [lambda *blocks: [p for b in blocks for p in pieces(b, 7)], as_one_log])
def test_heat_after_an_outage_and_a_step_of_the_clock_is_an_alarm(step_days, cut):
    block = changed(log(16), SIGNAL, lambda values, day: values + 25 * (day >= 12))
    before, after, hot = block.cut(0, 4 * 144), block.cut(8 * 144, 12 * 144), block.cut(12 * 144, len(block))
    (message,) = messages(*cut(before, after, moved(hot, step_days)))
    assert message.level == "alarm"
    assert 12 < day_of(message.time_s) - step_days < 13.5


def test_the_history_outlasts_a_wrong_clock_and_restarts_and_the_dates_follow_the_clock():
    block = log(54, onset_days=5)
    first, second, third = block.cut(0, 44 * 144), block.cut(44 * 144, 50 * 144), block.cut(50 * 144, len(block))
    monitor, likely_days = TemperatureMonitor("bearing", config(), part()), []
    for piece, step_days in ((first, 0), (second, -9000), (third, 0)):
        stored, monitor = pack_state(monitor), TemperatureMonitor("bearing", config(), part())
        restore_state(monitor, stored)
        last = monitor.feed(moved(piece, step_days)) + monitor.finish()
        likely_days.append(day_of(failure_times_s([f for f in last if f.level and not f.key][-1])[1]) - step_days)
    assert likely_days == pytest.approx([65] * 3, abs=6)
    assert len(monitor.state()["prognosis_days"]) >= 52


@pytest.mark.parametrize("noise", [0, 5])
def test_power_stuck_at_zero_on_a_running_turbine_is_no_standstill(noise):
    zero = np.random.default_rng(0).normal(0, noise, 20 * 144)
    sent = messages(changed(log(20), "power", lambda values, day: np.where((day > 5) & (day < 15), zero, values)))
    blind = [message for message in sent if message.key == "blind"]
    assert [message.level for message in blind] == ["warning", "ok"]
    assert day_of(blind[0].time_s) < 9
    assert (("power", "frozen") in [(message.key, message.fault) for message in sent]) == (not noise)


def test_a_logger_that_freezes_at_a_standstill_is_no_standstill_for_long():
    block = log(10)
    block.samples[:, 720:] = np.array([[30], [0], [0], [30], [10], [15]])
    assert "blind" in [message.fault for message in messages(block)]


@pytest.mark.parametrize("failed", [None, SIGNAL, "ambient"])
def test_a_standstill_of_weeks_in_a_hot_summer_is_no_blindness(failed):
    block, days = log(30), np.arange(20 * 144) / 144
    air = (27 + 6 * np.sin(2 * np.pi * days)).round(1)
    cooling = air + 5 + 25 * np.exp(-4 * days)
    block.samples[:, 10 * 144 :] = [cooling, 0 * air, 0 * air, cooling, air, air + 5]
    if failed:
        block[failed][11 * 144 :] = 205
    findings, sent = replay(config(), part(), [block])
    assert [message.fault for message in sent] == ["out_of_range"] * bool(failed)
    assert all(finding.idle for finding in findings if finding.key is None and day_of(finding.time_s) > 10.1)


def test_a_monitor_that_cannot_learn_its_new_baseline_is_blind():
    block = changed(log(8), "ambient", lambda values, day: np.where(day > 2, np.nan, values))
    assert "blind" in [message.fault for message in messages(block, repairs=[iso_time(block.start_s + 2.5 * DAY_S)])]


def without(block, signal, first_day, stop_day=np.inf):
    return changed(block, signal, lambda values, day: np.where((day > first_day) & (day < stop_day), np.nan, values))


def test_a_short_loss_of_an_input_is_judged_through_in_silence():
    findings, sent = replay(config(), part(), [without(log(12), "ambient", 6, 8)])
    assert sent == []
    meanwhile = [f for f in findings if f.key is None and 6.1 < day_of(f.time_s) < 8 and not f.idle]
    assert np.mean([f.level == "ok" and 0 < f.indicators["doubt_k"] < 5 for f in meanwhile]) > 0.9


@pytest.mark.parametrize("cut", [lambda block: [block], lambda block: pieces(block, 7)])
def test_heat_is_an_alarm_while_an_input_is_missing_and_the_loss_is_told_too(cut):
    block = changed(without(log(14), "ambient", 5), SIGNAL, lambda values, day: values + 25 * (day > 10))
    lost, hot = messages(*cut(block))
    assert (lost.key, lost.fault, round(day_of(lost.time_s))) == ("ambient", "missing", 8)
    assert (hot.level, hot.fault) == ("alarm", "overheating")
    assert 10 < day_of(hot.time_s) < 11


@pytest.mark.parametrize("signal", ["gear_oil", "power"])
def test_an_input_that_the_model_cannot_spare_leaves_it_blind(signal):
    sent = messages(without(log(10), signal, 5))
    assert {message.fault for message in sent} == {"blind", "missing"}
    assert max(day_of(message.time_s) for message in sent) < 7


@pytest.mark.parametrize(("excess_k", "faults"), [(0, []), (8, ["overheating"])])
def test_weather_a_little_beyond_the_calibration_is_judged(excess_k, faults):
    low = part().json("temperature.json")["conditions"]["spans"][config().all_signals.index("ambient")]["low"]
    block = changed(log(12), "ambient", lambda values, day: np.where(day > 5, low - 3 + 0.1 * values % 1, values))
    block = changed(block, SIGNAL, lambda values, day: values + excess_k * (day > 5))
    assert [message.fault for message in messages(block)][:1] == faults


@pytest.mark.parametrize(("excess_k", "levels"), [(0, {"ok"}), (10, set())])
def test_a_sensor_on_probation_may_confirm_but_not_accuse(excess_k, levels):
    def glitch(values, day):
        return np.where((day > 5) & (day < 5.3), 205, values + excess_k * ((day > 5) & (day < 6.3)))

    findings, sent = replay(config(), part(), [changed(log(9), SIGNAL, glitch)])
    assert {f.level for f in findings if f.level and not f.key and 5.1 < day_of(f.time_s) < 6.2} == levels
    assert [message.fault for message in sent if message.fault] == ["out_of_range"]
