"""Impacts that fit no element are not health, and what only looks like them is not damage."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve

from nacellewatch import diagnose
from nacellewatch.monitors.bearing.judge import decide_anew
from nacellewatch.simulation import vibration
from testbed.machines import busy_turbine, outcome, regular_knocks, simulated
from testbed.records import MISTAKES, adi_records, field_records, labelled_records, misstated
from testbed.streams import ORDERS, RATE_HZ, RPM, bearing, block, config_of, run, told, waveform


def judged(record):
    return diagnose(record.samples, record.rate_hz, record.rpm, record.orders)


def hinted_rpm(result):
    return float(result.reason.split("would fit the outer race at ")[1].split()[0])


def with_strikes(at_s, size=12.0, seconds=4):
    strikes = np.zeros(seconds * RATE_HZ)
    strikes[(np.asarray(at_s) * RATE_HZ).astype(int)] = size
    return waveform(seconds) + vibration.ring(strikes, RATE_HZ, 3400, 900)


@pytest.fixture(scope="module")
def named(data):
    return [record for record in labelled_records() if judged(record).verdict == record.truth != "healthy"]


@pytest.mark.parametrize("mistake", MISTAKES)
def test_real_defects_are_not_called_healthy_after_a_mistake(named, mistake):
    missed = [record.file for record in named if not diagnose(*misstated(record, mistake)).faulty]
    assert len(named) >= 58
    assert len(missed) <= 0.05 * len(named), missed


def test_adi_records_under_imbalance_and_with_orders_near_whole_ones(data):
    count = Counter((one.grade, outcome(one.truth, judged(one).verdict)) for one in adi_records())
    assert count["GoB", "right"] == 84
    assert sum(count[grade, "right"] for grade in ("HIR", "LIR", "HOR", "LOR")) >= 40
    assert count["HBF", "missed"] <= 6
    assert not [key for key in count if key[1] == "wrong"]


def test_no_element_is_guessed_for_the_field_records(data):
    assert [judged(record).verdict for record in field_records()] == ["healthy"] * 3


@pytest.mark.parametrize("method", ["auto", "envelope", "kurtogram", "drs", "sbal", "aphsr"])
def test_a_comb_that_fits_no_element_is_unlocated_with_its_order_and_a_speed_that_would_fit(method):
    result = diagnose(waveform(2, "outer", size=12), RATE_HZ, 1.1 * RPM, ORDERS, method=method)
    assert (result.verdict, result.element) == ("unlocated", None)
    assert result.severity >= 1
    assert result.to_dict()["order"] == pytest.approx(3.585 / 1.1, 0.01)
    assert "(107." in result.reason
    assert hinted_rpm(result) == pytest.approx(RPM, 0.01)


def test_a_sideband_on_another_elements_order_does_not_name_that_element():
    # The first upper sideband of the outer race's comb falls on the inner race's order.
    turns = vibration.turns_of(np.full(4 * RATE_HZ, RPM), RATE_HZ)
    strikes = vibration.defect_strikes(np.random.default_rng(0), turns, {"inner": 3.585}, "inner", jitter=0.002)
    samples = waveform(4) + 12 * vibration.ring(strikes, RATE_HZ, 3400, 900)
    assert diagnose(samples, RATE_HZ, RPM * 4.585 / 5.415, ORDERS).verdict == "unlocated"


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_a_defect_at_a_speed_that_wanders_unseen_is_not_healthy(element):
    rpm = vibration.wandering_rpm(np.random.default_rng(3), 4 * RATE_HZ, 1200, 0.2)
    result = diagnose(waveform(4, element, rpm=rpm), RATE_HZ, 1100, ORDERS)
    assert result.verdict == "unlocated"
    assert "bursts" in result.reason


@pytest.mark.parametrize(
    ("count", "within_s", "verdict"), [(120, 4, "unlocated"), (20, 4, "healthy"), (120, 0.9, "healthy")]
)
def test_bursts_count_if_they_recur_throughout_the_capture(count, within_s, verdict):
    samples = with_strikes(np.random.default_rng(0).uniform(0, within_s, count))
    assert diagnose(samples, RATE_HZ, RPM, ORDERS).verdict == verdict


def test_a_few_knocks_that_rattle_on_are_not_many_bursts():
    rng, knocks = np.random.default_rng(0), np.zeros(4 * RATE_HZ)
    knocks[RATE_HZ // 3 :: RATE_HZ // 2] = 30
    fading = fftconvolve(knocks, np.exp(-np.arange(RATE_HZ // 4) / (0.04 * RATE_HZ)))[: len(knocks)]
    assert (
        diagnose(waveform(4) + fading * vibration.noise(rng, len(knocks), 0, 2), RATE_HZ, RPM, ORDERS).verdict
        == "healthy"
    )


@pytest.mark.parametrize(("order", "verdict"), [(2 * ORDERS["ball"], "ball"), (6.5, "unlocated")])
def test_short_trains_of_bursts_are_a_balls_if_they_keep_its_pace(order, verdict):
    starts_s = np.random.default_rng(1).uniform(0, 3.9, 36)
    samples = with_strikes((starts_s[:, None] + np.arange(3) * 60 / RPM / order).ravel())
    assert diagnose(samples, RATE_HZ, RPM, ORDERS).verdict == verdict


@pytest.mark.parametrize(("order", "words"), [(1, "each turn"), (2, "twice a turn"), (0.5, "every 2 turns")])
def test_the_shafts_knocks_are_told_as_the_shafts(order, words):
    for seed in range(12):
        result = diagnose(*regular_knocks(seed, order * (0.992 + seed / 700)))
        assert result.verdict == "healthy", seed
        assert f"a knock {words} is the shaft's" in result.reason


def test_a_converters_ripple_is_no_damage_at_half_its_order(data):
    for record in labelled_records():
        for half in np.array_split(record.samples, 2) if record.truth == "healthy" else ():
            assert diagnose(half, record.rate_hz, record.rpm, record.orders).severity < 0.8


def test_impacts_at_half_a_converters_ripple_are_damage():
    samples = with_strikes(np.arange(0, 3.99, 60 / RPM / 3.025), size=4.5)
    assert diagnose(samples, RATE_HZ, RPM, ORDERS).verdict == "unlocated"


def test_a_defect_is_found_beside_a_knock_each_turn():
    samples = with_strikes(np.arange(0, 3.99, 60 / RPM), size=20) + waveform(4, "outer", seed=1)
    assert diagnose(samples, RATE_HZ, RPM, ORDERS).verdict == "outer"
    assert diagnose(samples, RATE_HZ, RPM, {"outer": 4.3, "inner": 6.7}).verdict == "unlocated"


@pytest.mark.parametrize("wander", [0, 0.05])
def test_gears_a_converter_and_yaw_knocks_are_no_damage(wander):
    assert {diagnose(*busy_turbine(seed, wander)).verdict for seed in range(24)} == {"healthy"}


def test_simulated_healthy_machines_at_a_wandering_speed_get_no_fault():
    assert {diagnose(*simulated(seed, None, 0.2)).verdict for seed in range(80, 140)} == {"healthy"}


@pytest.mark.parametrize("element", [None, "inner"])
def test_a_rectifiers_spikes_are_left_out_and_hide_no_defect(element):
    rpm = vibration.wandering_rpm(np.random.default_rng(0), 4 * RATE_HZ, 100 * 60 / ORDERS["outer"], 0.01)
    samples = waveform(4, element, rpm=rpm)
    samples[np.arange(0, len(samples) - 1, RATE_HZ / 100.04).astype(int)] += 30
    result = diagnose(samples, RATE_HZ, rpm, ORDERS)
    assert result.verdict == (element or "healthy")
    assert result.harmless == "electrical spikes at 100 Hz were left out"


def test_a_defect_that_strikes_at_the_mains_rate_is_not_taken_for_spikes():
    result = diagnose(with_strikes(np.arange(0, 3.99, 0.01)), RATE_HZ, 100 * 60 / ORDERS["outer"], ORDERS)
    assert (result.verdict, result.harmless) == ("outer", None)


def test_unlocated_stands_under_other_limits_and_raises_an_alarm():
    result = diagnose(waveform(3, "outer"), RATE_HZ, 1.1 * RPM, ORDERS)
    raised = {element: replace(comb, limit=3 * comb.limit) for element, comb in result.combs.items()}
    again = decide_anew(result, raised)
    assert (again.verdict, again.reason, again.severity) == ("unlocated", result.reason, result.severity)
    alarms, _ = run(config_of(de=bearing(rpm=1.1 * RPM)), [block(x=waveform(4, "outer"))])
    assert {fault for _, _, fault in told(alarms)} == {"unlocated"}
    assert alarms[0]["order"] == pytest.approx(3.585 / 1.1, 0.01)


def test_healthy_says_what_it_could_not_have_seen():
    def unseen(samples, orders, **options):
        return "; ".join(diagnose(samples, RATE_HZ, RPM, orders, **options).unseen)

    assert "of the inner race, a rolling element or the cage, for which no" in unseen(waveform(1), {"outer": 3.585})
    assert "the cage, which turned only 6 times" in unseen(waveform(0.5), ORDERS)
    assert "cage" not in unseen(waveform(2), ORDERS)
    assert "only below 1,500 or above 6,000 Hz" in unseen(waveform(1), ORDERS, method="envelope")
    knocks = with_strikes(np.arange(0, 3.99, 60 / RPM))
    assert "the outer race that strikes in time with the shaft's knock" in unseen(knocks, {"outer": 3.03})
