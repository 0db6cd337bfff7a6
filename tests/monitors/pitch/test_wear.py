from functools import cache
from pathlib import Path

import numpy as np
import pytest

from nacellewatch.gateway.persistence import pack_state, restore_state
from nacellewatch.monitors import make_monitor
from nacellewatch.monitors.pitch.wear import noise_floor_db
from nacellewatch.simulation.pitch import GEOMETRY, Bearing, movement, sound
from testbed.streams import block, config_of, cut, run, told
from tests.monitors.pitch.common import RATE_HZ, feed_all

RPM, DAY_S = (2.0, 2.4), 86_400


@cache
def stop(blade, wear, element=None, travel_deg=70):
    moved = movement(np.random.default_rng(0), 0.0, [travel_deg, 0] * (210 // travel_deg), RPM, (1, 2))
    return sound(np.random.default_rng(blade), RATE_HZ, moved, element, 8, rpm=RPM, wear=wear, bearing=Bearing(blade))


def day(number, *wears, gains=(1, 1, 1), **keys):
    cases = [stop(blade, wear, **keys) for blade, wear in enumerate(wears)]
    heard = {name: gain * case.samples for name, gain, case in zip("abc", gains, cases, strict=False)}
    return cut([block(RATE_HZ, number * DAY_S, gap=True, angle=cases[0].angle_deg, **heard)], 2)


def blades(count, **keys):
    monitor = {"kind": "pitch", "angle_signal": "angle", "geometry": GEOMETRY, "learn_days": 1.5} | keys
    return config_of(**{name: monitor | {"signal": name} for name in "abc"[:count]})


def test_the_noise_floor_ignores_tones_and_knocks():
    samples = 3 * np.random.default_rng(0).standard_normal(32_000)
    samples[5000:5100] *= 50
    floor_db = noise_floor_db(samples + 40 * np.sin(0.7 * np.arange(32_000)), 8000)
    assert floor_db == pytest.approx(np.full(8, 10 * np.log10(9 / 4000)), abs=0.8)
    assert noise_floor_db(np.ones(32_000), 8000) is None


def test_wear_raises_growth_and_greasing_clears_it():
    history = [piece for number, wear in enumerate((1, 1, 1.3, 3, 6, 1, 1)) for piece in day(number, wear)]
    alarms, _ = run(blades(1), history)
    assert told(alarms) == [("a", "warning", "growth"), ("a", "alarm", "growth"), ("a", "ok", None)]
    assert alarms[0]["time"].startswith("2026-01-04")
    assert alarms[0]["growth_db"] == pytest.approx(9.5, abs=1.5)
    assert not run(blades(1, learn_days=0), history)[0]


def test_fine_pitching_alone_shows_wear():
    history = [piece for number, wear in enumerate((1, 1, 3)) for piece in day(number, wear, travel_deg=20)]
    assert told(run(blades(1), history)[0]) == [("a", "warning", "growth")]


def test_a_defect_keeps_its_name_on_a_worn_bearing():
    alarms, _ = run(blades(1), [*day(0, 1), *day(1, 1), *day(2, 1, element="inner"), *day(3, 3, element="inner")])
    assert {alarm["fault"] for alarm in alarms} == {"inner"}


@pytest.mark.parametrize(("wears", "worn"), [((3, 1, 1), "a"), ((3, 3, 1), "ab"), ((3, 3, 3), ""), ((6, 6, 6), "abc")])
def test_what_all_blades_share_is_first_put_down_to_the_weather(wears, worn):
    alarms, _ = run(blades(3), [*day(0, 1, 1, 1), *day(1, 1, 1, 1), *day(2, *wears)])
    assert sorted(told(alarms)) == [(name, "warning", "growth") for name in worn]


def test_a_blade_that_was_worn_from_the_start_stands_out_but_a_louder_sensor_does_not():
    alarms, _ = run(blades(3), [*day(0, 1, 4, 1), *day(1, 1, 4, 1)])
    assert told(alarms) == [("b", "warning", "growth")]
    assert alarms[0]["over_blades_db"] == pytest.approx(12, abs=2)
    assert not run(blades(3), day(0, 1, 1, 1, gains=(1, 10, 0.5)))[0]


def test_what_was_learned_outlasts_a_restart_but_not_a_reset():
    before, after = (make_monitor("a", blades(1).monitors["a"]) for _ in range(2))
    feed_all(before, [*day(0, 1), *day(1, 1)])
    assert 0 < before.progress()["learning"] < 100
    restore_state(after, pack_state(before))
    assert "growth" in {finding.fault for finding in feed_all(after, day(2, 3))}
    after.reset_baseline()
    assert not any(finding.fault for finding in feed_all(after, day(3, 3)))


def test_a_stored_state_of_version_2_goes_on():
    """It has seen `day(0, 1)` and `day(1, 1)`."""
    monitor = make_monitor("a", blades(1).monitors["a"])
    assert restore_state(monitor, (Path(__file__).parents[2] / "stored" / "pitch_wear" / "state.npz").read_bytes())
    assert "travel_needed_deg" not in monitor.progress()
    assert "growth" in {finding.fault for finding in feed_all(monitor, day(2, 3))}
