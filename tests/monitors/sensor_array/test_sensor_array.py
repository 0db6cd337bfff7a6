"""Most tests use the linear path alone, which calibrates in a moment."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import alarm_message
from nacellewatch.monitors.pipeline import Pipeline
from nacellewatch.simulation.strain import FAULTS, blade_strains, with_crack, with_fault
from testbed.arrays import BEAM_SENSORS, CLEAN_BEAMS, beam, calibrate, faulty_beam, pieces


@cache
def array(sensors=29, in_nm=True):
    return calibrate([blade_strains(0, 8000, 10, sensors).block(in_nm)], network=False)


def strains(rows=1500, sensors=29, **weather):
    return blade_strains(1, rows, 10, sensors, **weather)


def three(seed, warming_k):
    blade = blade_strains(seed, 2000, 10, 3, warming_k=warming_k)
    return replace(blade, mechanical=np.outer([1, -0.6, 0.4], blade.mechanical[0]))


def changed(block, sensors, rows, value):
    samples = block.samples.copy()
    samples[sensors, rows] = value
    return replace(block, samples=samples)


@pytest.mark.parametrize(("sensors", "in_nm"), [(12, False), (29, True), (128, True)])
@pytest.mark.parametrize("kind", FAULTS)
def test_each_fault_gives_one_alarm_with_its_kind(kind, sensors, in_nm):
    block = with_fault(strains(900, sensors), kind, 4, 500).block(in_nm)
    assert array(sensors, in_nm).watch([block]).alarms == [("fbg05", kind)]


@pytest.mark.parametrize("sensor", range(3))
@pytest.mark.parametrize("kind", FAULTS)
def test_three_sensors_under_one_load_are_enough(kind, sensor):
    block = with_fault(three(1, 1), kind, sensor, 500).block()
    assert calibrate([three(0, 1).block()], network=False).watch([block]).alarms == [(block.names[sensor], kind)]


@pytest.mark.parametrize("sensor", range(3))
def test_with_one_sensor_to_spare_calibration_warns_and_a_fault_is_not_taken_for_weather(sensor):
    fitted = calibrate([three(0, 5).block()], network=False)
    assert fitted.warnings[0].startswith("too few sensors")
    assert fitted.watch([three(1, 5).block()]).alarms == []
    assert fitted.watch([with_fault(three(1, 5), "loose", sensor, 500).block()]).alarms[0][1] in ("loose", "structure")


@pytest.mark.parametrize("sensor", [0, 1])
def test_of_two_sensors_that_only_predict_each_other_the_one_that_lost_strain_is_blamed(sensor):
    def blade(seed):
        whole = three(seed, 0)
        return replace(whole, mechanical=np.outer([1, -0.3, 0.01], whole.mechanical[0]))

    faulty = blade(1)
    faulty.mechanical[sensor, 500:] *= 0.8
    block = faulty.block()
    assert calibrate([blade(0).block()], network=False).watch([block]).alarms == [(block.names[sensor], "loose")]


def test_three_neighbours_at_once_blame_nobody_else():
    blade = strains()
    for sensor, kind in ((8, "loose"), (9, "chirp"), (10, "detached")):
        blade = with_fault(blade, kind, sensor, 500)
    assert sorted(array().watch([blade.block()]).alarms) == [
        ("fbg09", "loose"),
        ("fbg10", "chirp"),
        ("fbg11", "detached"),
    ]


@pytest.mark.parametrize("sensors", [6, 8, 29])
@pytest.mark.parametrize(("load", "warming_k"), [(1, 20), (1.4, 5), (0.1, 20)])
def test_silent_in_weather_that_calibration_never_saw(sensors, load, warming_k):
    assert array(sensors).watch([strains(10_000, sensors, load=load, warming_k=warming_k).block()]).alarms == []


def test_a_healthy_hour_sends_one_small_trend():
    pipeline = Pipeline(array().config, {"blade": array().monitor()})
    (message,) = pipeline.feed(strains(36_000).block()).messages
    assert message.topic.endswith("indicators/blade")
    assert len(message.payload) < 100


@pytest.mark.parametrize("growth_rows", [1, 600])
def test_damage_is_one_alarm_for_the_array(growth_rows):
    assert array().watch([with_crack(strains(), range(4, 12), 300, growth_rows).block()]).alarms == [
        (None, "structure")
    ]


def test_a_sensor_can_still_die_on_a_damaged_blade_and_the_repair_is_reported():
    cracked = with_fault(with_crack(strains(), range(4, 12), 300), "dead", 20, 900)
    blocks = [cracked.block(), strains().block(start_s=2e9)]
    alarms = array().watch(blocks).alarms
    assert alarms[:2] == [(None, "structure"), ("fbg21", "dead")]
    assert set(alarms[2:]) == {(None, None), ("fbg21", None)}


def test_no_prediction_stands_in_for_the_true_readings_of_a_damaged_blade():
    run = array().watch([with_crack(strains(), range(4, 12), 300).block()])
    assert run.alarms == [(None, "structure")]
    assert not run.substituted[400:].any()


def test_the_prediction_stands_in_until_the_sensor_returns():
    sound = strains()
    run = array().watch([with_fault(sound, "detached", 4, 300, 700).block()])
    assert run.alarms == [("fbg05", "detached"), ("fbg05", None)]
    assert run.substituted[310:700, 4].all()
    assert not run.substituted[1000:].any()
    assert np.abs(run.values - array().watch([sound.block()]).values).max() < 0.024  # nm: 20 microstrain
    payload = json.loads(alarm_message("T", 1, run.announced[0]).payload)
    assert payload.keys() >= {"estimate", "substituted", "residual", "limit", "gain"}


def test_each_vote_works_alone_and_a_glitch_passes_neither():
    block = strains().block()
    burst, scattered = (changed(block, 4, rows, np.nan) for rows in (slice(500, 510), slice(500, None, 6)))
    for faulty, disarmed in ((burst, {"in_a_row": 50}), (scattered, {"share": 0.5})):
        assert array().watch([faulty]).alarms[0] == ("fbg05", "intermittent")
        assert array().watch([faulty], array().monitor(**disarmed)).alarms == []
    assert array().watch([changed(block, 4, slice(500, 503), 1600)]).alarms == []


def test_the_squared_residual_is_reported_as_such():
    blocks = [with_fault(strains(), "loose", 4, 500).block()]
    distance, squared = (
        array().watch(blocks, array().monitor(residual=name)).announced[0].figures for name in ("distance", "squared")
    )
    assert squared["residual"] == pytest.approx(2 * distance["residual"] ** 2, rel=0.02)


def test_a_sensor_that_keeps_relapsing_cannot_flood_the_link():
    block = strains(30_000).block()
    alarms = array().watch([changed(block, 4, np.arange(30_000) % 400 < 60, np.nan)]).alarms
    assert len(alarms) <= 4
    assert alarms[-1] == ("fbg05", "intermittent")


@pytest.mark.parametrize("rows", [1, 37])
def test_block_size_does_not_matter(rows):
    block = with_fault(with_fault(strains(900), "loose", 4, 200, 500), "chirp", 9, 333).block()
    whole, cut = array().watch([block]), array().watch(pieces(block, rows))
    assert whole.alarms == cut.alarms
    assert [f.time_s for f in whole.announced] == pytest.approx([f.time_s for f in cut.announced], abs=1e-3)
    assert (whole.substituted == cut.substituted).all()


def test_a_restart_keeps_the_sensor_out_and_a_reset_lets_it_in():
    first, second = array().monitor(), array().monitor()
    broken = with_fault(strains(), "loose", 4, 200).block()
    first.feed(broken.cut(0, 700))
    state = json.loads(json.dumps(first.state()))
    second.restore(state)
    run = array().watch([broken.cut(700, 1500)], second)
    assert run.substituted[:, 4].all()
    assert run.alarms == [("fbg05", "loose")]  # Stated again, to a pipeline that did not know of it.
    second.reset_baseline()
    assert ("fbg05", "ok") in [(f.key, f.level) for f in second.feed(strains(20).block(start_s=2e9))]
    with pytest.raises(InputError, match="newer"):
        second.restore({**state, "version": 2})


def test_a_blackout_is_stated_again_after_a_restart():
    first, second = array().monitor(), array().monitor()
    dark = changed(strains().block(), slice(None), slice(None), np.nan)
    first.feed(dark.cut(0, 700))
    second.restore(first.state())
    assert array().watch([dark.cut(700, 1500)], second).alarms == [(None, "dead")]


def test_an_interrogator_that_repeats_one_row_gives_no_verdict():
    block = strains().block()
    findings = array().monitor().feed(replace(block, samples=np.repeat(block.samples[:, :1], len(block), axis=1)))
    assert {(finding.judged, finding.idle) for finding in findings} == {(False, False)}


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, -1e6, 1069.66, 3e38])
def test_an_impossible_wavelength_is_evidence(value):
    assert array().watch([changed(strains().block(), 4, slice(500, None), value)]).alarms == [("fbg05", "dead")]


def test_a_missing_column_is_a_dead_sensor():
    block = strains().block()
    short = replace(block, samples=block.samples[1:], names=block.names[1:], units=block.units[1:])
    assert array().watch([short]).alarms == [("fbg01", "dead")]


def test_a_dark_interrogator_is_one_alarm():
    block = changed(strains().block(), slice(None), slice(300, 700), 0)
    assert array().watch([block]).alarms == [(None, "dead"), (None, None)]


def test_a_wandering_rate_passes_and_another_is_refused():
    assert array().watch([replace(strains().block(), rate_hz=10.7)]).alarms == []
    with pytest.raises(InputError, match="calibrated at 10 Hz"):
        array().watch([replace(strains().block(), rate_hz=100)])


def test_temperature_from_a_slow_source_is_taken_off_and_leaves_a_stuck_sensor_stuck():
    def blocks(blade, inject_fault=lambda block: block):
        block = inject_fault(blade.block())
        slow = Block(blade.temperature_c[None, ::10].astype(np.float32), ("air",), ("°C",), block.start_s, 1)
        return [part for pair in zip(pieces(block, 100), pieces(slow, 10), strict=True) for part in pair]

    fitted = calibrate(
        blocks(blade_strains(0, 8000, 10, 12)),
        network=False,
        temperature_signal="air",
        microstrain_per_k=14,
    )
    hot = strains(3000, 12, warming_k=25)
    run = fitted.watch(blocks(hot))
    assert run.alarms == []
    stuck = blocks(hot, lambda block: changed(block, 4, slice(500, None), block.samples[4, 500]))
    repaired = fitted.watch(stuck)
    assert repaired.alarms == [("fbg05", "dead")]
    assert np.std((repaired.values - run.values)[600:, 4]) < 0.05 * np.std(run.values[600:, 4])


_CORRUPTIONS = st.tuples(st.sets(st.integers(0, 5)), st.integers(0, 399), st.integers(1, 4), st.floats(width=32))


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(st.lists(_CORRUPTIONS, max_size=4), st.booleans())
def test_no_reading_crashes_it(corruptions, in_nm):
    block = strains(400, 6).block(in_nm)
    for sensors, first, step, value in corruptions:
        block = changed(block, list(sensors), slice(first, None, step), value)
    run = array(6, in_nm).watch([block])
    assert np.isfinite(run.values).all()
    assert all(len(alarm_message("T", 1, finding).payload) <= 400 for finding in run.announced)


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("number", CLEAN_BEAMS)
def test_real_beam(number):
    fitted, block = calibrate([beam(other) for other in CLEAN_BEAMS if other != number], network=False), beam(number)
    assert fitted.watch([block]).alarms == []
    for kind in FAULTS:
        assert fitted.watch([faulty_beam(block, kind, 2, 150)]).alarms == [(BEAM_SENSORS[2], kind)]
    assert {"WL 5", "WL 6"} <= {sensor for sensor, _ in fitted.watch([beam(13)]).alarms}
