import json
from dataclasses import replace

import numpy as np
import pytest

from nacellewatch.core.errors import InputError
from nacellewatch.simulation.scene import make_scene
from nacellewatch.simulation.strain import blade_strains, with_fault
from testbed.arrays import BEAM_SENSORS, calibrate
from testbed.rig import cli, write_config


def logs(rows=3000, sensors=12):
    return blade_strains(0, rows, 10, sensors).block()


def test_the_network_beats_its_linear_path_and_finds_the_scenes_faults():
    array, scene = calibrate([make_scene("blade", healthy=True).sources["blade"]]), make_scene("blade")
    assert array.warnings == []
    assert sum(map(len, array.part.files.values())) < 100_000
    assert array.watch(scene.sources.values()).alarms == [(fault.sensor, fault.fault) for fault in scene.faults]
    predictor = array.monitor().predictor
    rows = predictor.model.scaling.standard(blade_strains(9, 4000).block().samples.T, None)
    linear = predictor.judge(rows, np.zeros(29, bool)).predicted
    assert np.std(predictor.predict_each(rows) - rows) < np.std(linear - rows)


def test_dead_and_duplicate_sensors_are_dropped_and_named():
    block = logs()
    block.samples[1], block.samples[3], block.samples[5], block.samples[7] = 1520, np.nan, block.samples[4], 0
    array = calibrate([block], network=False)
    assert [warning[:15] for warning in array.warnings] == [
        "fbg02 is dead (",
        "fbg04 is dead (",
        "fbg06 is a dupl",
        "fbg08 is dead (",
    ]
    assert array.watch([block]).alarms == []


def test_holes_and_spikes_in_the_logs_do_not_blunt_the_limits():
    block, rng = logs(), np.random.default_rng(0)
    block.samples[rng.random(block.samples.shape) < 0.08] = np.nan
    block.samples[4, ::150] += 2
    block.samples[4, 7::500] = -1e6
    test = with_fault(blade_strains(1, 1000, 10, 12), "loose", 4, 500).block()
    assert calibrate([block], network=False).watch([test]).alarms == [("fbg05", "loose")]


def test_a_sensor_that_fails_within_the_logs_is_named():
    block = with_fault(blade_strains(0, 3000, 10, 12), "detached", 4, 1800).block()
    (warning,) = calibrate([block], network=False).warnings
    assert warning.startswith("fbg05 parts from the others")


def test_logs_without_load_are_warned_of():
    blade = blade_strains(0, 1000, 10, 12, warming_k=0)
    (warning,) = calibrate([replace(blade, mechanical=0 * blade.mechanical).block()], network=False).warnings
    assert "under load" in warning


@pytest.mark.parametrize(
    ("block", "keys", "message"),
    [
        (logs(50), {}, "at least 100"),
        (replace(logs(), samples=np.zeros((12, 3000), np.float32)), {}, "only 0 sensors work"),
        (logs(), {"signals": ["fbg01", "fbg02", "fbg99"]}, "no signal 'fbg99'"),
        (blade_strains(0, 500, 10, 3, load=0.1).block(in_nm=False), {"unit": "nm"}, "no wavelengths"),
    ],
)
def test_useless_logs_are_named(block, keys, message):
    with pytest.raises(InputError, match=message):
        calibrate([block], network=False, **keys)


@pytest.mark.parametrize(
    "keys", [{"signals": ["a", "b"]}, {"signals": ["a", "b", "a"]}, {"signals": [f"s{n}" for n in range(129)]}]
)
def test_an_array_has_3_to_128_different_signals(keys):
    with pytest.raises((InputError, ValueError), match="signals"):
        calibrate([logs(100)], **keys)


def test_a_calibration_for_other_settings_is_refused():
    with pytest.raises(InputError, match="gauge_factor"):
        calibrate([logs()], network=False).monitor(gauge_factor=1.0)


def test_the_real_beam_through_the_command_line(data, tmp_path):
    def alarms(number):
        done = cli("replay", "--config", config, "--json", beam / f"{number}.txt")
        assert done.returncode == 0, done.stderr
        return {line["topic"] for line in map(json.loads, done.stdout.splitlines()) if "/alarm/" in line["topic"]}

    beam, monitor = data / "strain" / "beam", {"kind": "sensor_array", "signals": [*BEAM_SENSORS, "WL 7"]}
    config = write_config(tmp_path / "site.toml", calibration="bundle", monitors={"beam": monitor})
    done = cli("calibrate", "--config", config, beam / "23.txt", beam / "25.txt")
    assert done.returncode == 0, done.stderr
    assert "WL 7 is dead" in done.stderr
    assert alarms(27) == set()
    assert "nacellewatch/T07/alarm/beam/WL 6" in alarms(13)
