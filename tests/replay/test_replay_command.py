import csv
import json
import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pytest

from nacellewatch.core.findings import Finding
from nacellewatch.replay.indicators import csv_rows
from testbed.rig import COMMAND, wait_for, write_config
from testbed.streams import RATE_HZ, bearing, waveform
from tests.replay.logs import command, write_log


@pytest.fixture
def replay(tmp_path, capsys):
    def run(*arguments, monitors=None, **config):
        path = write_config(tmp_path / "site.toml", monitors=monitors or {"gen": bearing()}, **config)
        return command(capsys, "replay", "--config", path, *arguments)

    return run


def test_a_healthy_log_prints_nothing_and_says_how_much_was_judged(replay, tmp_path):
    code, out, err = replay(write_log(tmp_path / "a.npz"))
    assert (code, out) == (0, "")
    assert "Replayed T07: 1 file, 2026-01-01T00:00:00Z to 2026-01-01T00:00:04Z" in err
    assert "4 captures judged, none with a fault; no alarm" in err


@pytest.mark.parametrize(
    ("monitor", "why"),
    [
        (bearing(signal="y"), "the logs have no signal 'y'"),
        (bearing(speed_signal="absent"), "the logs have no signal 'absent'"),
        (bearing(speed_signal="unknown"), "no usable speed from unknown"),
        (bearing(speed_signal="stopped"), "the shaft is stopped"),
        (bearing(rpm=20, min_rpm=1), "too short"),
        (bearing(signal="stopped"), "sensor fault"),
    ],
)
def test_the_summary_says_why_nothing_was_judged(replay, tmp_path, monitor, why):
    log = write_log(tmp_path / "a.npz", 2, stopped=np.zeros(2 * RATE_HZ), unknown=np.full(2 * RATE_HZ, np.nan))
    code, _, err = replay(log, monitors={"gen": bearing(), "blind": monitor})
    (line,) = (line for line in err.splitlines() if line.startswith("  blind"))
    assert code == 0
    assert f"not judged    nothing judged: {why}" in line


def test_a_fault_in_too_few_captures_gets_a_hint_that_works(replay, tmp_path):
    log = write_log(tmp_path / "a.npz", 4, "outer")
    _, out, err = replay(log, monitors={"gen": bearing(every_s=600)})
    assert out == ""
    assert "suspect" in err
    assert "hint: outer-race defect in 1 of 1 capture, but an alarm takes 3 of the last 5: set every_s = 0" in err
    _, out, err = replay(log, monitors={"gen": bearing(every_s=0)})
    assert "outer-race defect" in out
    assert "hint" not in err


def test_a_file_that_a_monitor_refuses_does_not_end_the_run(replay, tmp_path):
    write_log(tmp_path / "logs/a.npz", 2)
    write_log(tmp_path / "logs/b.npz", 2, after_s=100, rate_hz=1e8)
    write_log(tmp_path / "logs/c.npz", 4, "inner", after_s=200)
    code, out, err = replay(tmp_path / "logs")
    assert (code, "inner-race" in out, "some data was refused: capture_s" in err) == (0, True, True)
    code, _, err = replay(tmp_path / "logs/b.npz")
    assert (code, err.startswith("error: capture_s")) == (2, True)


def test_the_csv_has_every_capture_whatever_the_throttle(replay, tmp_path):
    name, target = '=HYPERLINK("x"),Getriebe ü', tmp_path / "out.csv"
    for _ in range(2):  # The second run replaces the first's export.
        assert replay(write_log(tmp_path / "a.npz"), "--indicators", target, monitors={name: bearing()})[0] == 0
    rows = [row for row in csv.DictReader(target.open(encoding="utf-8-sig")) if row["indicator"] == "rms"]
    assert {(row["turbine"], row["monitor"]) for row in rows} == {("T07", f"'{name}")}
    assert [row["time"] for row in rows] == [f"2026-01-01T00:00:0{second}.000Z" for second in (1, 2, 3, 4)]
    assert [float(row["value"]) for row in rows] == pytest.approx(waveform(4).reshape(4, -1).std(axis=1), rel=1e-4)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "a;=1", 'a;"=1', "a\t@b", "\uff1d1"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_whatever_the_spreadsheet_splits_on(name, delimiter):
    text = csv_rows(name, [Finding(name, 0, None, "", indicators={name: 1.5})]).decode()
    cells = [cell for row in csv.reader([text], delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@\uff1d"))]


def test_negative_values_stay_numbers():
    finding = Finding("m", 1.25, None, "", indicators={"a": -1.5, "b": float("nan")})
    assert csv_rows("T", [finding]) == b"T,m,1970-01-01T00:00:01.250Z,a,-1.5\r\nT,m,1970-01-01T00:00:01.250Z,b,\r\n"


@pytest.mark.parametrize(
    ("option", "name", "cause"),
    [
        ("--indicators", "log.csv", "no earlier export"),
        ("--report", "log.csv", "should end in .html"),
        ("--report", "absent/r.html", "there is no folder"),
        ("--indicators", ".", "it is a folder"),
        ("--indicators", "x" * 300, "too long"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_output_path_is_refused_before_the_work(replay, tmp_path, option, name, cause):
    (tmp_path / "log.csv").write_text("x\n1\n")
    code, out, err = replay(option, tmp_path / name, write_log(tmp_path / "a.npz", 4, "outer"))
    assert (code, out, cause in err) == (2, "", True)
    assert (tmp_path / "log.csv").read_text() == "x\n1\n"


def test_a_failed_run_keeps_the_earlier_export(replay, tmp_path):
    target = tmp_path / "out" / "a.csv"
    target.parent.mkdir()
    replay(write_log(tmp_path / "a.npz"), "--indicators", target)
    before = target.read_bytes()
    assert replay(write_log(tmp_path / "b.npz", rate_hz=1e8), "--indicators", target)[0] == 2
    assert (list(target.parent.iterdir()), target.read_bytes()) == ([target], before)


def test_it_publishes_only_when_asked_and_then_beside_the_live_topics(replay, tmp_path, broker, subscribe):
    listener, log = subscribe(broker), write_log(tmp_path / "a.npz", 4, "outer")
    (tmp_path / "state").mkdir()
    (tmp_path / "state/state.db").write_text("a live agent's")
    connections = (broker.folder / "log").read_text().count("New client")
    assert replay(log, mqtt={"url": broker.url})[0] == 0
    assert (broker.folder / "log").read_text().count("New client") == connections

    _, out, _ = replay(log, "--publish", "--json", mqtt={"url": broker.url})
    printed = [
        (line["topic"].replace("T07", "T07/replay"), line["payload"]) for line in map(json.loads, out.splitlines())
    ]
    wait_for(lambda: len(listener.messages) == len(printed), "the messages")
    assert [(message.topic, json.loads(message.payload)) for message in listener.messages] == printed
    assert printed[-1][0] == "nacellewatch/T07/replay/alarm/gen"
    assert "nacellewatch-T07" not in (broker.folder / "log").read_text()
    assert [(path.name, path.read_text()) for path in (tmp_path / "state").iterdir()] == [
        ("state.db", "a live agent's")
    ]

    late = subscribe(broker)  # Whatever was retained would come before this marker.
    late.client.publish("nacellewatch/marker", "1", qos=1)
    wait_for(lambda: late.messages, "the marker")
    assert [message.topic for message in late.messages] == ["nacellewatch/marker"]


def test_a_publish_that_cannot_be_done_is_an_error(replay, tmp_path, broker):
    log, acl = write_log(tmp_path / "a.npz", 2), broker.folder / "acl"
    assert "needs an [mqtt] table" in replay(log, "--publish")[2]
    broker.stop()
    assert "no broker at" in replay(log, "--publish", mqtt={"url": broker.url})[2]
    acl.write_text("topic read #\n")
    broker.start(f"allow_anonymous true\nacl_file {acl}")
    code, _, err = replay(log, "--publish", mqtt={"url": broker.url})
    assert (code, "the broker refuses nacellewatch/T07/replay/indicators/gen" in err) == (2, True)


def test_the_bar_shows_on_a_terminal_and_leaves_a_piped_stdout_alone(replay, tmp_path):
    log = write_log(tmp_path / "a.npz", 4, "outer")
    _, expected, err = replay(log, "--json")
    assert "\x1b" not in err
    assert "Replaying" not in err
    screen, terminal = pty.openpty()
    arguments = [*COMMAND, "replay", "--json", "--config", tmp_path / "site.toml", log]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=terminal, env=environment, text=True) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # How a pty ends.
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert process.stdout.read() == expected
    os.close(screen)
    assert b"Replaying" in shown
    assert b"100%" in shown
