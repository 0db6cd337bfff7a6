import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nacellewatch import InputError, diagnose
from nacellewatch.dsp.kinematics import fault_orders
from nacellewatch.simulation.pitch import ORDERS, swings
from testbed.pitch import ANGLES, LOOKALIKES, angle_crossings, skidding, with_knocks
from tests.monitors.pitch.common import RATE_HZ, diagnose_swings, simulate


@pytest.mark.parametrize("element", ["inner", "outer", "ball"])
def test_weak_bursts_under_tones_are_named_with_their_angles(element):
    case = simulate(element, rate_hz=8000, strokes=10, burst=1.5)
    result = diagnose_swings(case)
    assert result.verdict == element
    assert result.fi_percent > 99
    assert len(result.impact_angles_deg) >= 3
    assert all(np.abs(case.impact_angles_deg - angle).min() < 0.5 for angle in result.impact_angles_deg)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["verdict"] == element
    angle_map = result.evidence
    assert np.abs(case.impact_angles_deg - angle_map.angles_deg[np.nanargmax(angle_map.mean[20:-20]) + 20]).min() < 1


@pytest.mark.parametrize("seed", range(6))
def test_knocks_spikes_and_tones_are_healthy(seed):
    assert diagnose_swings(simulate(seed=seed, travel_deg=45 + 9 * seed, spikes_per_s=2)).verdict == "healthy"


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_45_degrees_tell_the_races_apart(element):
    assert diagnose_swings(simulate(element, travel_deg=45)).verdict == element


@pytest.mark.parametrize("rate_hz", [1000, 11_025, 100_000])
def test_any_rate(rate_hz):
    case = simulate("outer", rate_hz=rate_hz, strokes=4, travel_deg=60, burst=8, rpm=(4, 5), rest_s=(0.2, 0.5))
    assert diagnose_swings(case).verdict == "outer"


def test_a_signal_that_is_an_envelope_already():
    case = simulate("inner", rate_hz=8000, tones=0)
    count = len(case.samples) // 8 * 8
    envelope = np.abs(case.samples[:count]).reshape(-1, 8).mean(axis=1)
    assert diagnose(envelope, 1000, orders=ORDERS, angle_deg=case.angle_deg[:count:8]).verdict == "inner"


@pytest.mark.parametrize(("balls", "travel_deg", "rpm"), [(130, 40, (0.8, 1.2)), (20, 170, (8, 12))])
def test_other_bearings_and_speeds(balls, travel_deg, rpm):
    orders = fault_orders(balls, 2800 / balls, 1000, 45)
    case = swings(np.random.default_rng(0), RATE_HZ, "inner", 6, travel_deg, 6, orders=orders, rpm=rpm)
    assert diagnose_swings(case, orders=orders).verdict == "inner"


@pytest.mark.parametrize("travel_deg", [400, 900])
def test_a_bearing_that_keeps_turning_with_an_angle_that_wraps(travel_deg):
    case = simulate("outer", strokes=1, travel_deg=travel_deg, burst=8, rpm=(5, 5))
    assert diagnose_swings(case, angle_deg=case.angle_deg % 360).verdict == "outer"


def test_races_with_one_order_are_unlocated():
    assert (
        diagnose_swings(simulate("inner"), orders={"inner": ORDERS["inner"], "outer": ORDERS["inner"]}).verdict
        == "unlocated"
    )


@pytest.mark.parametrize("flaw", ANGLES)
def test_an_imperfect_angle(flaw):
    case = simulate("outer")
    assert diagnose_swings(case, angle_deg=ANGLES[flaw](case.angle_deg)).verdict == "outer"


@pytest.mark.parametrize(("element", "teeth"), [("inner", 139), ("outer", 116), ("ball", 200), (None, 124)])
def test_the_ring_gear_neither_hides_a_defect_nor_passes_for_one(element, teeth):
    case = simulate(element, rate_hz=8000, strokes=10, burst=1.5, teeth=teeth, swell=0.5)
    assert diagnose_swings(case).verdict == (element or "healthy")


@pytest.mark.parametrize(("zero_deg", "low_deg"), [(-1, 0), (-40, 0), (150, -180)])
def test_impact_angles_are_those_that_a_wrapping_encoder_reads(zero_deg, low_deg):
    case = simulate("outer")
    result = diagnose_swings(case, angle_deg=(case.angle_deg + zero_deg - low_deg) % 360 + low_deg)
    read_deg = (case.impact_angles_deg + zero_deg - low_deg) % 360 + low_deg
    assert len(result.impact_angles_deg) > 4
    assert all(np.abs(read_deg - angle).min() < 0.5 for angle in result.impact_angles_deg)


def test_a_cage_that_creeps_fast():
    assert diagnose_swings(simulate("inner", creep_deg=0.5)).verdict == "inner"


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_scale_and_offset_do_not_matter(scale):
    case = simulate("outer")
    result = diagnose_swings(case, (case.samples.astype(float) + 50) * scale)
    assert result.severity == pytest.approx(diagnose_swings(case).severity, rel=0.02)


@pytest.mark.parametrize("element", ["inner", "outer"])
def test_elements_that_skid_at_each_reversal_are_named_without_angles(element):
    case = simulate()
    result = diagnose_swings(case, skidding(case, element))
    assert (result.verdict, result.impact_angles_deg) == (element, ())
    assert "other angles" in result.reason


@pytest.mark.parametrize("cause", LOOKALIKES)
def test_what_only_looks_like_a_defect(cause):
    case = simulate(rpm=(1.8, 2.2))
    assert diagnose_swings(case, LOOKALIKES[cause](case)).verdict == "healthy"


@pytest.mark.parametrize("seed", [3, 5, 8, 18])
def test_a_tick_at_about_a_defects_rate_is_told_from_skidding_by_the_speed(seed):
    case = simulate(seed=seed, rpm=(1.8, 2.2))
    assert diagnose_swings(case, LOOKALIKES["a tick each second"](case)).verdict == "healthy"
    assert diagnose_swings(case, skidding(case, "outer")).verdict == "outer"


@pytest.mark.parametrize(("spacings", "seed"), [(2, 0), (2, 1), (2, 3), (3, 0), (5, 0)])
def test_a_sparser_comb_is_no_defect(spacings, seed):
    case = simulate(seed=seed, travel_deg=300, rpm=(5, 6))
    knocks = angle_crossings(case, spacings * 360 / ORDERS["outer"])
    assert diagnose_swings(case, with_knocks(case, knocks)).verdict == "healthy"


def test_an_angle_in_radians_is_pointed_out():
    assert "radians" in diagnose_swings(simulate(), angle_deg=np.radians(simulate().angle_deg)).reason


def test_too_little_travel_says_how_much_is_needed():
    narrow, few = diagnose_swings(simulate("inner", travel_deg=20)), diagnose_swings(simulate(strokes=2, travel_deg=60))
    assert (narrow.verdict, few.verdict) == ("inconclusive", "inconclusive")
    assert "40 are needed" in narrow.reason
    assert "186 are needed" in few.reason
    assert "a ball defect needs strokes over 61 degrees" in diagnose_swings(simulate(travel_deg=45)).reason


@pytest.mark.parametrize(
    ("corrupt", "words"),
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
def test_bad_data_gives_a_reason(corrupt, words):
    case = simulate("inner")
    result = diagnose_swings(case, *corrupt(case.samples, case.angle_deg))
    assert result.verdict == "inconclusive"
    assert words in result.reason


def test_a_lost_sample_costs_only_its_segment():
    samples = simulate("inner").samples.copy()
    samples[[1500, 30_000]] = np.nan
    assert diagnose_swings(simulate("inner"), samples).verdict == "inner"


def test_a_cage_order_alone_is_refused():
    with pytest.raises(InputError, match="inner, outer or ball"):
        diagnose_swings(simulate(), orders={"cage": 0.48})


@settings(max_examples=25)
@given(st.lists(st.one_of(st.floats(-100, 400), st.floats()), min_size=2, max_size=12), st.sampled_from([200, 1500]))
def test_no_angle_makes_noise_a_fault(waypoints, rate_hz):
    samples = np.random.default_rng(0).standard_normal(12 * rate_hz)
    angle = np.interp(np.linspace(0, len(waypoints) - 1, len(samples)), np.arange(len(waypoints)), waypoints)
    assert not diagnose(samples, rate_hz, orders=ORDERS, angle_deg=angle).faulty


@pytest.mark.parametrize("element", ["inner", "outer", None])
def test_with_no_angle_strokes_are_aligned_one_by_one(element):
    result = diagnose(simulate(element, burst=8, rpm=(2.45, 2.55)).samples, RATE_HZ, 2.5, ORDERS, swings=True)
    assert (result.verdict, result.impact_angles_deg) == (element or "healthy", ())


def test_with_no_angle_steady_noise_may_be_a_rest():
    result = diagnose(np.random.default_rng(0).standard_normal(40 * RATE_HZ), RATE_HZ, 2, ORDERS, swings=True)
    assert result.verdict == "inconclusive"
    assert "give the angle" in result.reason


@pytest.mark.parametrize("method", ["sbal", "drs"])
@pytest.mark.parametrize("element", ["outer", None])
def test_through_a_filter(method, element):
    assert diagnose_swings(simulate(element), method=method).verdict == (element or "healthy")
