import math
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from nacellewatch import InputError
from nacellewatch.bundle import read_bundle
from nacellewatch.core.executor import Executor
from nacellewatch.simulation.scene import START_S
from nacellewatch_calibration.fitting import calibrate_into, within
from testbed.rig import COMMAND, cli, free_port, write_config
from testbed.streams import RATE_HZ, bearing, block, config_of, waveform


@pytest.fixture
def site(tmp_path):
    """Writes a config for these monitors beside 5 s of logs, and gives the command's arguments."""
    np.savez(tmp_path / "log.npz", x=waveform(5), y=waveform(5, "outer"), rate_hz=RATE_HZ, start_s=START_S)

    def arguments(**monitors):
        config = write_config(tmp_path / "agent.toml", calibration="bundle", monitors=monitors)
        return ["calibrate", "--config", str(config), str(tmp_path / "log.npz")]

    return arguments


def without_torch(arguments):
    script = "import sys; sys.modules['torch'] = None; from nacellewatch.cli import main; main()"
    return subprocess.run([sys.executable, "-c", script, *arguments, "--workers=1"], capture_output=True, text=True)


def test_baselines_need_no_torch_and_a_fault_in_the_logs_is_warned_of(site, tmp_path):
    done = without_torch(site(de=bearing(), nde=bearing(signal="y")))
    assert done.returncode == 0, done.stderr
    assert "[2/2] nde" in done.stderr
    assert "warning: nde: the logs already show a fault" in done.stderr
    assert "warning: de" not in done.stderr
    parts = read_bundle(tmp_path / "bundle")
    assert (parts["de"].signals, parts["de"].rate_hz) == (("x",), RATE_HZ)
    assert parts["de"].span_s == pytest.approx((START_S, START_S + 5), rel=0, abs=1e-3)

    done = without_torch(site(de=bearing(), nde=bearing(method="tcn")))
    assert done.returncode == 2
    assert "pip install '.[train]'" in done.stderr
    assert read_bundle(tmp_path / "bundle") == parts


def test_local_processes_and_a_dask_cluster_give_the_same_bundle(site, tmp_path, scheduler):
    arguments, bundles = site(de=bearing(method="sbal", method_options={"order": 1, "delay": 8}, capture_s=0.4)), []
    for way in ("--workers=2", f"--scheduler={scheduler}"):
        done = cli(*arguments, way)
        assert done.returncode == 0, done.stderr
        bundles.append(read_bundle(tmp_path / "bundle"))
    assert bundles[0]["de"].has("sbal.json")
    assert bundles[0] == bundles[1]


def test_ctrl_c_in_a_search_leaves_the_old_bundle_and_no_traceback(site, tmp_path):
    old = calibrate_into(tmp_path / "bundle", config_of(de=bearing()), lambda _: [block(x=waveform(4))])
    command = [*COMMAND, *site(de=bearing(method="tcn", method_options={"steps": 100_000})), "--workers=2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            assert any("searching" in line for line in process.stderr)
            os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
            assert "Traceback" not in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode != 0
    assert read_bundle(tmp_path / "bundle") == old


def test_one_monitor_can_be_fitted_anew(tmp_path):
    config, folder = config_of(de=bearing(), nde=bearing(signal="y")), tmp_path / "bundle"
    old = calibrate_into(folder, config, lambda _: [block(x=waveform(4), y=waveform(4))])
    only_y = [block(y=waveform(5, seed=1))]
    with pytest.raises(InputError, match=r"(?s)monitors\.de: the logs have no signal 'x'.*--monitor"):
        calibrate_into(folder, config, lambda _: only_y)
    with pytest.raises(InputError, match="did you mean 'nde'"):
        calibrate_into(folder, config, lambda _: only_y, names=["ndee"])
    new = calibrate_into(folder, config, lambda _: only_y, names=["nde"])
    assert read_bundle(folder) == {"de": old["de"], "nde": new["nde"]} != old


@pytest.mark.parametrize(("keys", "message"), [({"rate_hz": 24_000}, "one rate"), ({"unit": "m/s2"}, "one unit")])
def test_mixed_logs_are_refused(tmp_path, keys, message):
    logs = [block(unit="g", x=waveform(4)), block(after_s=60, gap=True, x=waveform(4), **keys)]
    with pytest.raises(InputError, match=message):
        calibrate_into(tmp_path / "bundle", config_of(de=bearing()), lambda _: logs)


def test_since_and_until_cut_to_the_sample():
    [kept] = within([block(1, x=np.arange(10)), block(1, after_s=20, x=np.arange(5))], START_S + 3, START_S + 6)
    assert (kept["x"].tolist(), kept.gap) == ([3, 4, 5], True)


def test_the_executor_keeps_order_and_passes_errors_on(scheduler):
    for keys in ({"workers": 1}, {"workers": 2}, {"scheduler": scheduler}):
        with Executor(**keys) as executor:
            assert executor.map(sum, [(1, 2), [3], (4, 5)]) == [3, 3, 9]
            with pytest.raises(ValueError, match=r"domain|nonnegative"):
                executor.map(math.sqrt, [1, -1])


def test_a_dead_worker_and_an_absent_scheduler_are_named(monkeypatch):
    with Executor(workers=2) as executor, pytest.raises(InputError, match="fewer --workers"):
        executor.map(os._exit, [1, 1])
    monkeypatch.setattr("nacellewatch.core.executor._CONNECT_S", 0.2)
    with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
        Executor(f"tcp://127.0.0.1:{free_port()}")
