"""Small files with invented values, each laid out like files that users have."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.replay.logs import command

ORDERS = ("--orders", "inner=5.415,outer=3.585")
MAY_14 = "2031-05-14T00:00:00Z"
TEN_MINUTES = {"samples": 120, "rate_hz": 1 / 600, "gaps": 0, "missing": 0}
IMU = {"samples": 150, "rate_hz": 200, "gaps": 0, "start": "2031-05-14T10:00:00Z"}


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("field_cases"), tmp_path / "cases"))
    return lambda *arguments: command(capsys, *arguments)


@pytest.fixture
def inspect(run):
    def inspect(*arguments):
        code, out, err = run("inspect", *arguments, "--json")
        assert code == 0, err
        return {channel["name"]: channel for channel in json.loads(out)["channels"]}, err

    return inspect


@pytest.mark.parametrize(
    ("arguments", "names", "facts"),
    [
        ("dates_with_spaces.csv", "brg kw", TEN_MINUTES | {"start": MAY_14}),
        ("workbook.xlsx", "brg kw", TEN_MINUTES | {"start": MAY_14}),
        ("pandas_index_with_holes.csv", "brg", TEN_MINUTES | {"min": 47.4}),
        ("two_header_rows.csv", "K1.brg K1.kw K2.brg K2.kw", TEN_MINUTES | {"unit": None}),
        ("long_tags.csv", "K1.brg K1.kw", TEN_MINUTES),
        ("gb18030_two_turbines.csv --rows 机组=甲二", "轴承温度", TEN_MINUTES),
        (
            "local_dst_autumn_sorted.csv --time-zone Europe/Paris",
            "brg kw",
            TEN_MINUTES | {"start": "2031-10-25T16:00:00Z"},
        ),
        ("local_dst_autumn_nozone.csv --time-zone Europe/Paris", "brg kw", TEN_MINUTES),
        ("imu_padded_millis.txt", "AccX", IMU),
        ("imu_colon_millis_only.txt", "AccX AccY", IMU),
        ("clock_in_four_columns.csv", "5 6", {"samples": 300, "rate_hz": 25_600, "gaps": 0}),
        ("scope_start_increment.csv", "CH1 CH2", {"unit": "Volt", "samples": 300, "rate_hz": 20_000}),
        ("measurement.mf4", "acc", {"unit": "g", "samples": 300, "rate_hz": 10_000}),
        ("power_cut.tdms", "acc", {"samples": 250, "missing": 0}),
    ],
)
def test_channels(inspect, arguments, names, facts):
    channels, _ = inspect(*arguments.split())
    assert list(channels) == names.split()
    assert all({key: channel[key] for key in facts} == facts for channel in channels.values())


@pytest.mark.parametrize(
    ("file", "code", "words"),
    [
        ("local_dst_autumn_nozone.csv", 0, "--time-zone"),
        ("local_dst_autumn_sorted.csv", 0, "--time-zone"),
        ("power_cut.tdms", 0, "cut short"),
        ("four_turbines.csv", 2, "(K1, K2, K3, K4)"),
        ("gb18030_two_turbines.csv", 2, "'机组' names several turbines (甲一, 甲二)"),
    ],
)
def test_messages(run, file, code, words):
    result, _, err = run("inspect", file)
    assert (result, words in err) == (code, True)


def test_a_grating_that_drops_out_moves_no_other(inspect):
    channels, _ = inspect("fbg_counts_grating_drops.txt")
    found = [(round(c["min"], 1), round(c["max"], 1), c["missing"]) for c in channels.values()]
    assert found == [(1531.2, 1531.2, 0), (1540.7, 1540.7, 20), (1552.4, 1552.4, 0)]


def test_the_zone_in_the_titles_is_used(inspect):
    assert inspect("portal_zone_in_header.csv")[0]["Power"]["start"] == "2031-05-13T22:00:00Z"


def test_a_struct_gives_names_and_rates(inspect):
    channels, _ = inspect("struct_with_names.mat")
    assert {name: channel["rate_hz"] for name, channel in channels.items()} == {"speed": 4000, "vibration_1": 64_000}


def test_a_speed_in_every_60th_row(run):
    _, out, _ = run("diagnose", "speed_logged_slower.csv", "--channel", "acc", "--speed-channel", "speed", *ORDERS)
    assert out.startswith("outer:")


def test_speed_and_orders_come_from_the_file(run):
    _, out, err = run("diagnose", "speed_and_orders_inside.mat")
    assert out.startswith("outer:")
    assert "1800 rpm (rig.rpm) and the orders inner=5.415, outer=3.585" in err


def test_a_replay_says_how_much_it_judged(run):
    _, _, err = run("replay", "-c", "bearing.toml", "defect_starts_late.npz")
    assert "20% of the log was judged" in err
    assert "every_s = 0" in err


def test_one_lasting_offset_is_one_warning(run):
    assert run("calibrate", "-c", "temperature.toml", "temperature_base.csv", "--workers", 1)[0] == 0
    _, out, _ = run("replay", "-c", "temperature.toml", "temperature_runs_10K_cold.csv")
    assert [line.split()[1] for line in out.splitlines()] == ["WARNING"]


def test_each_tag_is_a_signal(run):
    """The case's own 20 hours are too few for a fit, so longer logs are written in its form."""
    assert "days on which the turbine ran" in run("calibrate", "-c", "tags.toml", "long_tags.csv", "--workers", 1)[2]
    rows = [line.split(",") for line in Path("temperature_base.csv").read_text().splitlines()[1:]]
    lines = [f"{time},K1.brg,{brg},Good\n{time},K1.kw,{kw},Good\n" for time, brg, kw in rows]
    Path("long.csv").write_text("Timestamp,Tag,Value,Quality\n" + "".join(lines))
    assert "residual_rms_k 0.3" in run("calibrate", "-c", "tags.toml", "long.csv", "--workers", 1)[1]


def test_a_table_of_four_turbines_is_a_fleet(run):
    """The case has no power, which the config reads; so it is added for the second run."""
    assert run("calibrate", "-c", "temperature.toml", "temperature_base.csv", "--workers", 1)[0] == 0
    fleet = ("replay", "--fleet", "-c", "temperature.toml", "--workers", 1)
    said = run(*fleet, "four_turbines.csv")[2].splitlines()
    assert sorted(line.split()[1] for line in said if "no signal 'kw'" in line) == ["K1:", "K2:", "K3:", "K4:"]
    header, *rows = Path("four_turbines.csv").read_text().splitlines()
    Path("all.csv").write_text("\n".join([f"{header},kw", *(f"{row},{500 + n}" for n, row in enumerate(rows)), ""]))
    for file, turbines in {"all.csv": ["K1", "K2", "K3", "K4"], "two_header_rows.csv": ["K1", "K2"]}.items():
        assert sorted(line.split()[1] for line in run(*fleet, file)[1].splitlines()[1:]) == turbines


def test_another_rate_than_the_sources_is_refused_before_fitting(run):
    code, _, err = run("calibrate", "-c", "with_source.toml", "healthy_other_rate.npz")
    assert code == 2
    assert "at 6000 Hz, but sources.d has rate_hz = 12000" in err
    assert "calibrating" not in err


def test_from_logs_to_a_report_in_three_commands(run):
    assert run("init", "t.toml", "--from", "temperature_base.csv", "--time-zone", "Europe/Lisbon")[0] == 0
    assert 'time_zone = "Europe/Lisbon"' in Path("t.toml").read_text()
    assert run("calibrate", "-c", "t.toml", "temperature_base.csv", "--workers", 1)[0] == 0
    assert "WARNING" in run("replay", "-c", "t.toml", "temperature_runs_10K_cold.csv", "--report", "r.html")[1]
    assert "Faulty sensor" in Path("r.html").read_text()


def test_a_config_from_a_waveform_waits_for_what_the_file_lacks(run):
    assert "acc waits for its speed (--rpm); its bearing's orders" in run("init", "--from", "defect_wrong_rpm.csv")[1]
    run("init", "b.toml", "--from", "speed_logged_slower.csv", "--orders", "BPFO=3.585")
    assert "1 with a fault" in run("replay", "-c", "b.toml", "speed_logged_slower.csv")[2]


def test_a_folder_is_inspected_file_by_file(run):
    code, out, err = run("inspect", ".", "--json")
    shown = [json.loads(line)["file"] for line in out.splitlines()]
    assert (code, "workbook.xlsx" in shown, "skipped four_turbines.csv" in err) == (0, True, True)


def test_a_defect_at_a_wrong_speed_is_unlocated_with_the_speed_that_would_fit(run):
    code, out, _ = run("diagnose", "defect_wrong_rpm.csv", "--rpm", 1700, *ORDERS)
    assert (code, out.split(":")[0]) == (0, "unlocated")
    assert float(out.split("the outer race at ")[1].split()[0]) == pytest.approx(1800, abs=3)


def test_a_healthy_verdict_says_what_it_could_not_have_seen(run, tmp_path):
    np.save(tmp_path / "sound.npy", np.random.default_rng(0).standard_normal(12_000))
    _, out, _ = run("diagnose", tmp_path / "sound.npy", "--rate", 12_000, "--rpm", 1800, *ORDERS)
    assert "It could not have seen:\n- a faint defect of a rolling element or the cage" in out
