import csv

import numpy as np
import pytest

from nacellewatch.bundle import write_bundle
from nacellewatch.config import load_config
from nacellewatch.core.errors import InputError
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.recorder import Recorder
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.recordings.formats import recorded
from nacellewatch.replay.repaired import repaired_tables
from nacellewatch.simulation.strain import blade_strains, with_fault
from testbed.arrays import calibrate
from testbed.rig import cli, write_config


@pytest.fixture(scope="module")
def array():
    return calibrate([blade_strains(0, 8000, 10, 29).block()], network=False)


def site(folder, array, names=("blade",), **tables):
    write_bundle(folder / "bundle", dict.fromkeys(names, array.part))
    monitor = {"kind": "sensor_array", "signals": list(array.part.signals)}
    return write_config(folder / "site.toml", calibration="bundle", monitors=dict.fromkeys(names, monitor), **tables)


SOUND = blade_strains(1, 903, 10, 29)
BROKEN = with_fault(SOUND, "detached", 4, 300).block()


def test_replay_writes_the_readings_with_the_failed_ones_predicted_and_marked(tmp_path, array):
    (tmp_path / "log.npz").write_bytes(recorded.encode_blocks([BROKEN]))
    cli("replay", "-c", site(tmp_path, array), "--repaired", tmp_path / "out.csv", tmp_path / "log.npz")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    assert header == ["time", *BROKEN.names, *(f"{name}.substituted" for name in BROKEN.names)]
    assert [row[0] for row in rows[:2]] == ["2026-01-01T00:00:00.000000Z", "2026-01-01T00:00:00.100000Z"]
    values, marks = np.split(np.array([row[1:] for row in rows], np.float32), 2, axis=1)
    assert marks[310:, 4].all()
    assert np.delete(marks, 4, axis=1).mean() < 1e-3
    assert (values == BROKEN.samples.T)[marks == 0].all()
    assert np.abs(values - SOUND.block().samples.T)[310:].max() < 0.02  # nm


def test_each_array_gets_a_file_and_no_log_is_overwritten(tmp_path, array):
    monitors = build_monitors(load_config(site(tmp_path, array, ("a", "../b"))))
    for _ in range(2):
        with repaired_tables(tmp_path / "out.csv", monitors):
            pass
    assert len(list(tmp_path.glob("out.*.csv"))) == 2
    (tmp_path / "log.csv").write_text("time,fbg01\n")
    for some, cause in (({"a": monitors["a"]}, "no earlier export"), ({}, "sensor_array")):
        with pytest.raises(InputError, match=cause), repaired_tables(tmp_path / "log.csv", some):
            pass


def test_the_recorder_keeps_the_estimates(tmp_path, array):
    config = load_config(site(tmp_path, array, recorder={"repaired": True}))
    recorder = Recorder(config, Problems())
    monitor = recorder.attach(build_monitors(config)["blade"])
    monitor.feed(BROKEN)
    recorder.close()
    (path,) = tmp_path.rglob("stream/*.npz")
    kept = np.concatenate([block["fbg05.estimate"] for block in recorded.read_blocks(path)])
    assert len(kept) >= 580
    assert kept == pytest.approx(SOUND.block()["fbg05"][900 - len(kept) : 900], abs=0.02)
