import json
from collections import Counter

import numpy as np
import pytest

from nacellewatch import InputError, diagnose
from nacellewatch.simulation import vibration
from testbed.machines import outcome, simulated
from testbed.records import labelled_records
from testbed.streams import ORDERS, RATE_HZ, RPM, waveform


@pytest.fixture(scope="module")
def records(data):
    return labelled_records()


def verdict(record, samples=None):
    return diagnose(record.samples if samples is None else samples, record.rate_hz, record.rpm, record.orders).verdict


def test_real_records_are_named_with_one_set_of_defaults(records):
    hard = [record for record in records if record.file.startswith("cwru") and record.truth != "healthy"]
    count = Counter(outcome(record.truth, verdict(record)) for record in hard)
    assert (len(hard), len(records)) == (60, 79)
    assert count["right"] >= 44
    assert count["wrong"] == 0
    assert [record.file for record in records if record not in hard and verdict(record) != record.truth] == []


@pytest.mark.parametrize("error", [0.99, 1.01])
def test_a_speed_that_is_off_by_a_hundredth_changes_no_verdict(records, error):
    for record in records[1::3]:
        assert diagnose(record.samples, record.rate_hz, record.rpm * error, record.orders).verdict == verdict(record)


def test_scale_and_offset_change_no_verdict_on_real_records(records):
    for record in records[::3]:
        samples = record.samples.astype(np.float64)
        changed = {verdict(record, other) for other in (samples * 1000, samples / 1000, samples + 500)}
        assert changed == {verdict(record)}, record.file


def test_simulated_healthy_machines_get_no_fault():
    assert {diagnose(*simulated(seed)).verdict for seed in range(150)} == {"healthy"}


@pytest.mark.parametrize("method", ["auto", "envelope", "kurtogram"])
@pytest.mark.parametrize("element", ["inner", "outer", "ball", "cage", None])
def test_each_method_names_each_element(method, element):
    result = diagnose(waveform(4, element, size=12), RATE_HZ, RPM, ORDERS, method=method)
    assert result.verdict == (element or "healthy")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["verdict"] == result.verdict


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_order_tracking_follows_a_speed_that_wanders_by_a_fifth(element):
    rpm = vibration.wandering_rpm(np.random.default_rng(3), 4 * RATE_HZ, RPM, 0.2)
    samples = waveform(4, element, rpm=rpm)
    tacho = (2 * vibration.turns_of(rpm, RATE_HZ) % 1 < 0.3) * 5.0
    assert diagnose(samples, RATE_HZ, rpm, ORDERS).verdict == element
    assert diagnose(samples, RATE_HZ, orders=ORDERS, tacho=tacho, pulses_per_turn=2).verdict == element


@pytest.mark.parametrize("order", [1.0, 0.5])
def test_a_knock_each_turn_is_no_bearing_defect(order):
    near_whole = {"inner": 4.947, "outer": 3.053, "ball": 1.994, "cage": 0.382}
    strikes = np.zeros(4 * RATE_HZ)
    strikes[np.arange(0, len(strikes), RATE_HZ * 60 / RPM / order).astype(int)] = 12
    samples = waveform(4) + vibration.ring(strikes, RATE_HZ, 3000, 900)
    assert diagnose(samples, RATE_HZ, RPM, near_whole).verdict == "healthy"


@pytest.mark.parametrize(
    ("beat_order", "outer", "named"),
    [(3.585, 3.585, True), (4, 4.002, False), (100 * 60 / RPM, 100 * 60 / RPM, False), (4.02, 4.06, False)],
    ids=["no look-alike", "a shaft harmonic", "mains", "nearer to the shaft than to theory"],
)
def test_tones_that_beat_at_a_shaft_or_mains_harmonic_need_a_deeper_comb(beat_order, outer, named):
    time_s, rng = np.arange(4 * RATE_HZ) / RATE_HZ, np.random.default_rng(0)
    tones = sum(np.cos(2 * np.pi * (3000 + k * beat_order * RPM / 60) * time_s) for k in range(6))
    samples = rng.standard_normal(len(time_s)) + 0.22 * tones
    assert diagnose(samples, RATE_HZ, RPM, {"outer": outer}).verdict == ("outer" if named else "healthy")


def test_elements_with_the_same_order_are_not_told_apart():
    assert diagnose(waveform(3, "outer"), RATE_HZ, RPM, {"outer": 3.585, "ball": 1.795}).verdict == "unlocated"


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_a_plain_defect_is_named_at_a_nameplate_speed(element):
    result = diagnose(waveform(3, element, rpm=1735), RATE_HZ, 1800, ORDERS)
    assert result.verdict == element
    assert "check the speed" in result.reason


def test_geometry_stands_for_orders():
    geometry = {"elements": 9, "element_mm": 7.94, "pitch_mm": 39.04}
    result = diagnose(waveform(3, "inner"), RATE_HZ, RPM, geometry=geometry)
    assert result.verdict == "inner"
    assert result.fi_percent > 99


@pytest.mark.parametrize(
    ("spoil", "rpm", "word"),
    [
        (lambda x: x[:100], RPM, "too short"),
        (lambda x: x[:0], RPM, "too short"),
        (lambda x: x, 10, "too short"),
        (lambda x: x, 0, "stopped"),
        (lambda x: x, np.nan, "speed is unknown"),
        (lambda x: x * 0, RPM, "dead"),
        (lambda x: np.append(x, np.nan), RPM, "NaN"),
        (lambda x: np.clip(x, -0.5, 0.5), RPM, "clipped"),
    ],
)
def test_what_cannot_be_judged_is_inconclusive_with_the_reason(spoil, rpm, word):
    result = diagnose(spoil(waveform(2, "inner")), RATE_HZ, rpm, ORDERS)
    assert result.verdict == "inconclusive"
    assert word in result.reason


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"rate_hz": 0}, "rate_hz"),
        ({"rpm": None}, "rpm"),
        ({"rpm": np.ones(5)}, "5 values"),
        ({"samples": np.ones((9, 9))}, "one channel"),
        ({"samples": ["a"]}, "real numbers"),
        ({"orders": {"iner": 5.4}}, "inner"),
        ({"orders": None}, "orders or geometry"),
        ({"method": "magic"}, "kurtogram"),
    ],
)
def test_senseless_arguments_are_named(change, word):
    with pytest.raises(InputError, match=word):
        diagnose(**{"samples": waveform(1), "rate_hz": RATE_HZ, "rpm": RPM, "orders": ORDERS} | change)
