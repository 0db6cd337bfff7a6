import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nacellewatch import InputError, diagnose
from nacellewatch.dsp.kinematics import fault_orders
from nacellewatch.simulation.pitch import ORDERS, swings
from tests.monitors.pitch.common import RATE_HZ, judged, made, passing, with_knocks


@pytest.mark.parametrize("element", ["inner", "outer", "ball"])
def test_weak_bursts_under_tones_are_named_and_placed(element):
    swung = made(element, rate_hz=8000, strokes=10, burst=1.5)
    result = judged(swung)
    assert result.verdict == element
    assert result.fi_percent > 99
    assert len(result.impact_angles_deg) >= 3
    assert all(np.abs(swung.impact_angles_deg - angle).min() < 0.5 for angle in result.impact_angles_deg)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["verdict"] == element
    angle_map = result.evidence
    assert np.abs(swung.impact_angles_deg - angle_map.angles_deg[np.nanargmax(angle_map.mean[20:-20]) + 20]).min() < 1


@pytest.mark.parametrize("seed", range(6))
def test_knocks_spikes_and_tones_are_healthy(seed):
    assert judged(made(seed=seed, travel_deg=45 + 9 * seed, spikes_per_s=2)).verdict == "healthy"


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_45_degrees_tell_the_races_apart(element):
    assert judged(made(element, travel_deg=45)).verdict == element


@pytest.mark.parametrize("rate_hz", [1000, 11_025, 100_000])
def test_any_rate(rate_hz):
    swung = made("outer", rate_hz=rate_hz, strokes=4, travel_deg=60, burst=8, rpm=(4, 5), rest_s=(0.2, 0.5))
    assert judged(swung).verdict == "outer"


def test_a_signal_that_is_an_envelope_already():
    swung = made("inner", rate_hz=8000, tones=0)
    count = len(swung.samples) // 8 * 8
    envelope = np.abs(swung.samples[:count]).reshape(-1, 8).mean(axis=1)
    assert diagnose(envelope, 1000, orders=ORDERS, angle_deg=swung.angle_deg[:count:8]).verdict == "inner"


@pytest.mark.parametrize(("balls", "travel_deg", "rpm"), [(130, 40, (0.8, 1.2)), (20, 170, (8, 12))])
def test_other_bearings_and_speeds(balls, travel_deg, rpm):
    orders = fault_orders(balls, 2800 / balls, 1000, 45)
    swung = swings(np.random.default_rng(0), RATE_HZ, "inner", 6, travel_deg, 6, orders=orders, rpm=rpm)
    assert judged(swung, orders=orders).verdict == "inner"


@pytest.mark.parametrize("travel_deg", [400, 900])
def test_a_bearing_that_keeps_turning_with_an_angle_that_wraps(travel_deg):
    swung = made("outer", strokes=1, travel_deg=travel_deg, burst=8, rpm=(5, 5))
    assert judged(swung, angle_deg=swung.angle_deg % 360).verdict == "outer"


def test_races_with_one_order_are_unlocated():
    assert judged(made("inner"), orders={"inner": ORDERS["inner"], "outer": ORDERS["inner"]}).verdict == "unlocated"


ANGLES = {
    "held for 0.1 s": lambda angle: np.repeat(angle[::200], 200)[: len(angle)],
    "in half degrees": lambda angle: np.round(2 * angle) / 2,
    "noisy": lambda angle: angle + np.random.default_rng(0).normal(0, 0.1, len(angle)),
    "0.15 s late": lambda angle: np.roll(angle, 300),
    "through 360": lambda angle: (angle - 40) % 360,
    "the other way": lambda angle: -angle,
    "with a hole": lambda angle: np.where(np.abs(np.arange(len(angle)) - 40_000) < 4000, np.nan, angle),
}


@pytest.mark.parametrize("flaw", ANGLES)
def test_an_imperfect_angle(flaw):
    swung = made("outer")
    assert judged(swung, angle_deg=ANGLES[flaw](swung.angle_deg)).verdict == "outer"


def test_a_cage_that_creeps_fast():
    assert judged(made("inner", creep_deg=0.5)).verdict == "inner"


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_scale_and_offset_do_not_matter(scale):
    swung = made("outer")
    result = judged(swung, (swung.samples.astype(float) + 50) * scale)
    assert result.severity == pytest.approx(judged(swung).severity, rel=0.02)


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_elements_that_skid_at_each_reversal_are_named_without_angles(element):
    swung = made()
    travelled_deg = np.cumsum(np.abs(np.diff(swung.angle_deg, prepend=swung.angle_deg[0])), dtype=float)
    result = judged(swung, with_knocks(swung, np.flatnonzero(np.diff(travelled_deg * ORDERS[element] // 360))))
    assert (result.verdict, result.impact_angles_deg) == (element, ())
    assert "other angles" in result.reason


LOOKALIKES = {
    "one loud angle": lambda swung: with_knocks(swung, passing(swung, 500, 33)),
    "two loud angles": lambda swung: with_knocks(swung, [*passing(swung, 500, 20), *passing(swung, 500, 31.6)]),
    "two gear teeth a ball": lambda swung: with_knocks(swung, passing(swung, 360 / ORDERS["inner"] / 2)),
    "five gear teeth a ball": lambda swung: with_knocks(swung, passing(swung, 360 / ORDERS["outer"] / 5)),
    "a knock every 8 degrees": lambda swung: with_knocks(swung, passing(swung, 8.0)),
    "a knock every 25 degrees": lambda swung: with_knocks(swung, passing(swung, 25.0)),
    "a tick each second": lambda swung: with_knocks(swung, range(0, len(swung.samples), RATE_HZ)),
    "a swell": lambda swung: swung.samples * (1 + 0.8 * np.cos(np.radians(swung.angle_deg) * ORDERS["inner"])),
}


@pytest.mark.parametrize("cause", LOOKALIKES)
def test_what_only_looks_like_a_defect(cause):
    swung = made(rpm=(1.8, 2.2))
    assert judged(swung, LOOKALIKES[cause](swung)).verdict == "healthy"


@pytest.mark.parametrize("teeth", [2, 3, 5])
def test_a_sparser_comb_is_not_taken_for_skidding_elements(teeth):
    swung = made(travel_deg=300, rpm=(5, 6))
    knocks = passing(swung, teeth * 360 / ORDERS["outer"])
    assert judged(swung, with_knocks(swung, knocks)).verdict == "healthy"


def test_an_angle_in_radians_is_pointed_out():
    assert "radians" in judged(made(), angle_deg=np.radians(made().angle_deg)).reason


def test_too_little_travel_says_how_much_is_needed():
    narrow, few = judged(made("inner", travel_deg=20)), judged(made(strokes=2, travel_deg=60))
    assert (narrow.verdict, few.verdict) == ("inconclusive", "inconclusive")
    assert "40 are needed" in narrow.reason
    assert "186 are needed" in few.reason
    assert "a ball defect needs strokes over 61 degrees" in judged(made(travel_deg=45)).reason


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x, angle: (x, np.full(len(x), 12.0)), "angle does not move"),
        (lambda x, angle: (x, np.full(len(x), np.nan)), "angle is missing"),
        (lambda x, angle: (x, angle * 1000), "too fast"),
        (lambda x, angle: (np.clip(x, -3, 3), angle), "clipped"),
        (lambda x, angle: (np.zeros(len(x)), angle), "dead"),
        (lambda x, angle: (np.full(len(x), np.inf), angle), "NaN or infinite"),
        (lambda x, angle: (x[:100], angle[:100]), "too little travel"),
        (lambda x, angle: (x[:0], angle[:0]), "too little travel"),
    ],
)
def test_bad_data_gives_a_reason(spoil, words):
    swung = made("inner")
    result = judged(swung, *spoil(swung.samples, swung.angle_deg))
    assert result.verdict == "inconclusive"
    assert words in result.reason


def test_a_lost_sample_costs_only_its_stretch():
    samples = made("inner").samples.copy()
    samples[[1500, 30_000]] = np.nan
    assert judged(made("inner"), samples).verdict == "inner"


def test_a_cage_order_alone_is_refused():
    with pytest.raises(InputError, match="inner, outer or ball"):
        judged(made(), orders={"cage": 0.48})


@settings(max_examples=25)
@given(st.lists(st.one_of(st.floats(-100, 400), st.floats()), min_size=2, max_size=12), st.sampled_from([200, 1500]))
def test_no_angle_makes_noise_a_fault(waypoints, rate_hz):
    samples = np.random.default_rng(0).standard_normal(12 * rate_hz)
    angle = np.interp(np.linspace(0, len(waypoints) - 1, len(samples)), np.arange(len(waypoints)), waypoints)
    assert not diagnose(samples, rate_hz, orders=ORDERS, angle_deg=angle).faulty


@pytest.mark.parametrize("element", ["inner", "outer", None])
def test_with_no_angle_strokes_are_spliced(element):
    result = diagnose(made(element, burst=8, rpm=(2.45, 2.55)).samples, RATE_HZ, 2.5, ORDERS, swings=True)
    assert (result.verdict, result.impact_angles_deg) == (element or "healthy", ())


def test_with_no_angle_steady_noise_may_be_a_rest():
    result = diagnose(np.random.default_rng(0).standard_normal(40 * RATE_HZ), RATE_HZ, 2, ORDERS, swings=True)
    assert result.verdict == "inconclusive"
    assert "give the angle" in result.reason


@pytest.mark.parametrize("method", ["sbal", "drs"])
@pytest.mark.parametrize("element", ["outer", None])
def test_through_a_filter(method, element):
    assert judged(made(element), method=method).verdict == (element or "healthy")
