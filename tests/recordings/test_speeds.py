"""A speed as pulse times, from a second file, or stated in the file; and orders that the file states."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from nacellewatch import InputError, diagnose
from nacellewatch.config import Config
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.timeline import read_blocks
from testbed.rig import write_config
from testbed.streams import ORDERS, RATE_HZ, RPM, bearing, waveform
from tests.replay.logs import command, write_log

X = waveform(2, "outer")
PULSES_S = np.arange(0.004, 5, 60 / RPM / 2)
BPFO = ("--orders", f"BPFO={ORDERS['outer']}")


def diagnosed(capsys, *arguments):
    code, out, err = command(capsys, "diagnose", *arguments, "--json")
    assert code == 0, err
    return json.loads(out)["verdict"], err


def test_the_function_takes_pulse_times_and_ignores_those_beyond_the_samples():
    pulses_s = np.delete(PULSES_S, 200)
    result = diagnose(X, RATE_HZ, orders={"bpfo": ORDERS["outer"]}, pulse_times_s=pulses_s, pulses_per_turn=2)
    assert (result.verdict, result.rpm) == ("outer", pytest.approx(RPM))
    with pytest.raises(InputError, match="each later than"):
        diagnose(X, RATE_HZ, orders=ORDERS, pulse_times_s=pulses_s[::-1])
    with pytest.raises(InputError, match="outer and BPFO are the same order"):
        diagnose(X, RATE_HZ, RPM, {"outer": 3.5, "BPFO": 3.6})


@pytest.mark.parametrize("name", ["data-2013031{}T030024Z.mat", "undated-{}.mat"])
def test_files_with_pulse_times_are_diagnosed_and_replayed(tmp_path, capsys, name):
    for day in range(4):
        savemat(path := tmp_path / name.format(day), {"x": X, "tach": PULSES_S})
    tacho = ("--rate", RATE_HZ, "--tacho-channel", "tach", "--pulses-per-turn", 2)
    assert diagnosed(capsys, path, *tacho, *BPFO)[0] == "outer"
    monitor = bearing(tacho_signal="tach", pulses_per_turn=2, capture_s=2)
    config = write_config(tmp_path / "c.toml", monitors={"m": monitor}, reading={"rate_hz": RATE_HZ})
    assert "4 captures judged, 4 with a fault" in command(capsys, "replay", "-c", config, tmp_path)[2]


def test_a_real_turbines_pulse_times_give_its_speed(data, capsys):
    tacho = ("--rate", 97_656, "--tacho-channel", "tach", "--pulses-per-turn", 2)
    assert (
        diagnosed(capsys, data / "turbine_run/data-20130420T151307Z.mat", *tacho, "--orders", "BPFI=9.46")[0] == "inner"
    )


def test_a_speed_from_a_second_file_is_matched_by_time(tmp_path, capsys):
    np.savez(path := tmp_path / "x.npz", x=X, rate_hz=RATE_HZ, start_s=1.9e9 + 100)
    rows = [f"{1.9e9 + second:.0f},{RPM if 95 < second < 105 else 900},7\n" for second in range(200)]
    (scada := tmp_path / "scada.csv").write_text("time,gen [rpm],wind\n" + "".join(rows))
    verdict, said = diagnosed(capsys, path, "--speed-file", scada, *BPFO)
    assert (verdict, "its channel 'gen'" in said) == ("outer", True)
    scada.write_text("time,gen [rpm],wind\n" + "".join(rows[:50] + rows[150:]))
    assert diagnosed(capsys, path, "--speed-file", scada, *BPFO)[0] == "inconclusive"
    scada.write_text("time,gen [rpm],wind\n" + "".join(rows[:50]))
    assert "does not cover the waveform" in command(capsys, "diagnose", path, "--speed-file", scada, *BPFO)[2]


def test_fault_frequencies_in_hz_are_not_taken_for_orders(tmp_path, capsys):
    in_hz = {"BPFO": ORDERS["outer"] * RPM / 60, "BPFI": ORDERS["inner"] * RPM / 60}
    savemat(path := tmp_path / "x.mat", {"bearing": {"gs": X, "sr": RATE_HZ, "rate": RPM / 60}, **in_hz})
    verdict, said = diagnosed(capsys, path)
    assert (verdict, "in Hz, over the file's speed" in said) == ("outer", True)
    savemat(path, {"gs": X, "sr": RATE_HZ, "rpm": 120, "BPFO": 8.0})
    assert "BPFO=8, which may be Hz or orders" in command(capsys, "diagnose", path)[2]


@pytest.mark.parametrize("titles", ["# Speed: {} rpm\n# BPFO = {}", "RPM,{}\nBPFO,{}", "rpm={}, bpfo={}"])
def test_speed_and_orders_in_a_tables_titles(tmp_path, capsys, titles):
    head = f"{titles.format(RPM, ORDERS['outer'])}\nSample rate: {RATE_HZ} Hz\nacc"
    np.savetxt(path := tmp_path / "x.csv", X[:RATE_HZ], "%.3f", header=head, comments="")
    assert diagnosed(capsys, path)[0] == "outer"


def test_all_that_is_missing_is_named_at_once(tmp_path, capsys):
    np.savez(path := tmp_path / "x.npz", a=X, b=X, speed=30.0)
    code, _, err = command(capsys, "diagnose", path)
    assert code == 2
    assert all(words in err for words in ("--channel", "--rate", "--rpm", "speed=30, with no unit", "--orders"))


def test_a_slower_column_gets_its_rate_from_the_source_and_blocks_get_its_low_cut(tmp_path):
    (path := tmp_path / "x.csv").write_text("x,n\n" + "".join(f"0.5,{'' if i % 50 else 1800}\n" for i in range(999)))
    source = {"driver": "serial", "port": "/dev/null", "rate_hz": 5000, "channels": ["x"], "low_cut_hz": 0.8}
    config = Config(turbine="T", sources={"s": source}, monitors={"m": bearing(speed_signal="n")})
    found = {(block.names, block.rate_hz, block.low_cut_hz) for block in read_blocks([path], config, ReadOptions())}
    assert found == {(("x",), 5000, 0.8), (("n",), 100, 0)}


def test_calibrate_warns_only_of_a_file_that_no_monitor_reads(tmp_path, capsys):
    for name in "xyz":
        write_log(tmp_path / f"logs/{name}.npz", 4, name=name)
    monitors = {name: bearing(signal=name) for name in "xy"}
    config = write_config(tmp_path / "c.toml", calibration="bundle", monitors=monitors)
    code, _, err = command(capsys, "calibrate", "-c", config, tmp_path / "logs", "--workers", 1)
    assert code == 0
    assert [line.split("/")[-1] for line in err.splitlines() if "no signal" in line] == [
        "z.npz: it has no signal that a monitor reads"
    ]
