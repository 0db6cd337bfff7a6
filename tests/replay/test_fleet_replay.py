import csv
import json
import re

import pytest

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.replay.members import by_config, by_path
from nacellewatch.replay.outcome import MonitorOutcome, Outcome, _concern
from testbed.rig import cli, write_config
from testbed.streams import bearing
from tests.replay.logs import command, write_log

RANKING = [("T04", "alarm"), ("T05", "suspect"), ("T03", "not replayed"), ("T02", "ok"), ("T01", "ok")]


@pytest.fixture
def farm(tmp_path):
    """The arguments that replay it."""
    write_log(tmp_path / "farm/T01/a.npz")
    write_log(tmp_path / "farm/T02/a.npz")
    cut_off = (tmp_path / "farm/T02/a.npz").read_bytes()[:5000]
    (tmp_path / "farm/T02/cut.npz").write_bytes(cut_off)
    (tmp_path / "farm/T03").mkdir()
    (tmp_path / "farm/T03/cut.npz").write_bytes(cut_off)
    write_log(tmp_path / "farm/T04/a.npz", 4, "outer")
    write_log(tmp_path / "farm/T05/a.npz", 1, "inner")
    config = write_config(tmp_path / "site.toml", monitors={"gen": bearing()})
    return ["replay", "--fleet", "--config", config, tmp_path / "farm"]


def test_a_fleet_is_ranked_and_bad_files_end_nothing(farm, capsys, tmp_path):
    code, out, err = command(capsys, *farm, "--workers", 1, "--indicators", tmp_path / "all.csv")
    assert code == 0
    assert [tuple(re.split(" {2,}", line.strip())[1:3]) for line in out.splitlines()[1:]] == RANKING
    assert "no fault found; 1 file skipped" in out
    assert [line.split()[1] for line in err.splitlines() if "cut.npz" in line] == ["T02:", "T03:"]
    rows = csv.DictReader((tmp_path / "all.csv").open(encoding="utf-8-sig"))
    assert {row["turbine"] for row in rows} == {"T01", "T02", "T04", "T05"}


def test_one_process_several_and_dask_give_the_same(farm, capsys):
    from distributed import LocalCluster

    _, expected, _ = command(capsys, *farm, "--json", "--workers", 1)
    lines = list(map(json.loads, expected.splitlines()))
    assert [(line["payload"]["turbine"], line["payload"]["state"]) for line in lines[-5:]] == RANKING
    assert [line["topic"] for line in lines if "/alarm/" in line["topic"]] == ["nacellewatch/T04/alarm/gen"]
    assert cli(*farm, "--json", "--workers", 2).stdout == expected
    settings = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        assert command(capsys, *farm, "--json", "--scheduler", cluster.scheduler_address)[1] == expected


def test_a_fleet_of_which_nothing_can_be_read_is_an_error(farm, capsys, tmp_path):
    code, out, err = command(capsys, *farm[:-1], tmp_path / "farm/T03", tmp_path / "absent", "--workers", 1)
    assert (code, out) == (2, "")
    assert all(text in err for text in ("cut.npz", "no such file", "no turbine could be replayed"))


def test_a_folder_with_its_own_config_names_its_turbine(tmp_path):
    for folder in ("a", "b", "c"):
        write_log(tmp_path / folder / "logs/x.npz", 0.1)
    write_config(tmp_path / "a/config.toml", turbine="North", monitors={"gen": bearing()})
    (tmp_path / "b/config.toml").write_text("turbine = ")
    north, broken, bare = by_path([tmp_path], None, pytest.fail)
    assert (north.name, north.paths) == ("North", (tmp_path / "a/logs",))
    assert "not valid TOML" in broken.error
    assert "no --config was given" in bare.error


def test_a_farm_s_own_config_serves_its_turbines_and_its_bundle_is_none_of_them(tmp_path):
    config = write_config(tmp_path / "config.toml", calibration="bundle", monitors={"gen": bearing()})
    for folder in ("T1", "T2", "bundle"):
        (tmp_path / folder).mkdir()
    (tmp_path / "loose.csv").touch()
    said = []
    members = by_path([tmp_path], None, said.append)
    assert [(member.config().turbine, member.config_path) for member in members] == [("T1", config), ("T2", config)]
    assert said == [f"{tmp_path / 'loose.csv'}: left out, as it is in no turbine's folder"]


def test_files_of_a_lone_folder_are_turbines_with_distinct_names(tmp_path):
    config = write_config(tmp_path / "config.toml", monitors={"gen": bearing()})
    for name in ("T1.csv.gz", "T2.csv"):
        (tmp_path / name).touch()
    assert [member.name for member in by_path([tmp_path], config, pytest.fail)] == ["T1", "T2"]
    (tmp_path / "T1.wav").touch()
    with pytest.raises(InputError, match=r"two turbines are named 'T1'.*T1\.wav"):
        by_path([tmp_path], config, pytest.fail)


def test_each_config_gets_the_logs_that_bear_its_name_and_the_shared_ones(tmp_path):
    configs = [write_config(tmp_path / f"{name}.toml", turbine=name) for name in ("T1", "T10", "T2")]
    (tmp_path / "logs/t10").mkdir(parents=True)
    for name in ("logs/T1_drive.csv", "logs/T3.csv", "scada.csv"):
        (tmp_path / name).touch()
    first, tenth, second = by_config(configs, [tmp_path / "logs"])
    assert (first.paths, tenth.paths) == ((tmp_path / "logs/T1_drive.csv",), (tmp_path / "logs/t10",))
    assert "has 'T2' in its name" in second.error
    members = by_config(configs, [tmp_path / "logs", tmp_path / "scada.csv"])
    assert [member.paths[-1].name for member in members] == ["scada.csv"] * 3


def test_urgency_puts_the_machine_before_its_sensors_and_the_soonest_failure_first():
    def turbine(name, level, fault, sensor=None, severity=0.0, days=None):
        past, kind = MonitorHistory(detailed=False), "temperature" if fault == "overheating" else "bearing"
        subject = "sensor" if sensor and fault != "vibration" else "component"
        figures = {} if days is None else {"failure": {"likely": iso_time(days * 86_400)}}
        past.announce(finding := Finding("m", 0, level, "", fault, sensor, subject, figures=figures))
        past.severities[None] = severity
        concern = _concern(past, kind, finding, 0)
        return Outcome(name, (MonitorOutcome("m", kind, concern.state, "", (), (concern,)),))

    ranked = [
        turbine("at its limit", "alarm", "overheating"),
        turbine("in a week", "alarm", "overheating", days=7),
        turbine("in three", "alarm", "overheating", days=21),
        turbine("severe", "alarm", "outer", severity=6),
        turbine("less so", "alarm", "inner", severity=2),
        turbine("shaking", "warning", "vibration", "velocity"),
        turbine("a gauge", "alarm", "dead", "fbg01"),
        Outcome("unknown", error="no logs"),
    ]
    assert sorted(ranked[1::2] + ranked[::2], key=lambda outcome: outcome.urgency) == ranked
