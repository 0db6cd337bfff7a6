import json
import os
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.messages import Message
from nacellewatch.office.fleet import Fleet
from testbed.rig import COMMAND, cli, free_port, wait_for

UP = {"state": "up", "revision": 3, "time": "2026-01-01T00:00:00Z", "sources": {"s": {"state": "ok"}}}
RAISED = iso_time(time.time() - 3.5 * 86_400)
FLEET = {
    "A/status": UP | {"unjudged": {"de": "too short"}},
    "B/status": {"state": "down"},
    "C/status": UP | {"sources": {"s": {"state": "down", "error": "unplugged"}}},
    "D/status": UP,
    "D/alarm/de": {"seq": 1, "level": "alarm", "text": "[red]outer\x1b[2J", "severity": 5.21, "time": RAISED},
    "D/alarm/nde": {"seq": 2, "level": "ok", "text": "well again"},
    "E/status": "not an object",
}


@pytest.fixture
def publish(broker, subscribe):
    client = subscribe(broker, "nothing").client

    def retain(where, payload):
        client.publish(f"nacellewatch/{where}", json.dumps(payload), qos=1, retain=True).wait_for_publish(60)

    for where, payload in FLEET.items():
        retain(where, payload)
    return retain


def test_the_table_ranks_by_urgency_and_keeps_text_as_text(broker, publish):
    *rows, summary = cli("watch", "--broker", broker.url, "--once").stdout.splitlines()[1:]
    assert [row.split()[:2] for row in rows] == [["D", "alarm"], ["B", "down"], ["C", "unwell"], ["A", "ok"]]
    assert "de (seq 1, 3 d old, severity 5.21): [red]outer?[2J" in rows[0]
    assert "source s: unplugged" in rows[2]
    assert "de is not judged: too short" in rows[3]
    assert summary == "4 turbines: 1 alarm, 1 down, 1 unwell, 1 ok"


def test_a_pipe_gets_each_change_once_across_a_broker_restart(broker, publish, tmp_path, subscribe):
    out = tmp_path / "out"
    with out.open("w") as file:
        watch = subprocess.Popen([*COMMAND, "watch", "--broker", broker.url, "D"], stdout=file)
    try:
        wait_for(lambda: "outer" in out.read_text(), "the standing alarm")
        broker.stop()
        broker.start()
        cleared = json.dumps({"seq": 3, "level": "ok", "text": "repaired"})
        subscribe(broker, "nothing").client.publish("nacellewatch/D/alarm/de", cleared, qos=1, retain=True)
        wait_for(lambda: "repaired" in out.read_text(), "the change")
    finally:
        watch.terminate()
    assert watch.wait(30) == 0
    assert len(out.read_text().splitlines()) == 3


def test_a_terminal_gets_a_live_table(broker, publish, pty):
    env, shown = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "5"}, bytearray()

    def screen_has(text):
        try:
            shown.extend(os.read(pty._device, 1 << 16))
        except BlockingIOError:
            return text in shown

    watch = subprocess.Popen([*COMMAND, "watch", "--broker", broker.url], stdout=pty._port, env=env)
    try:
        wait_for(lambda: screen_has(b"1 ok (2 not shown)"), "the table")
        publish("B/status", UP)
        wait_for(lambda: screen_has(b"2 ok (2 not shown)"), "the change")
    finally:
        watch.kill()
        watch.wait()


@pytest.mark.parametrize("command", [["watch"], ["push", "T07", "--unsigned", "--own-bundle"]])
def test_a_broker_out_of_reach_is_named(command):
    done = cli(*command, "--broker", url := f"mqtt://127.0.0.1:{free_port()}")
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: no broker at {url}")


def test_an_alarm_that_only_the_status_names_is_not_shown_as_ok():
    fleet = Fleet()
    fleet.update(Message("nacellewatch/T/status", json.dumps(UP | {"alarms": ["a%2Fb"]}).encode()))
    assert fleet.summary() == "1 turbine: 1 warning"
    fleet.update(Message("nacellewatch/T/alarm/a%2Fb", b'{"level":"ok"}'))
    assert fleet.summary() == "1 turbine: 1 ok"


KEYS = st.sampled_from(
    ["state", "level", "sources", "problems", "time", "text", "revision", "error", "severity", "alarms"]
)
VALUES = st.recursive(
    st.none() | st.integers() | st.sampled_from(["up", "alarm", "\x1b[2J"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=6,
)


@given(st.lists(st.tuples(st.sampled_from(["status", "alarm", "alarm/a"]), st.dictionaries(KEYS, VALUES)), max_size=3))
def test_no_payload_breaks_the_table_or_steers_the_terminal(messages):
    fleet, console = Fleet(), Console(color_system=None)
    with console.capture() as capture:
        for where, payload in messages:
            console.print(fleet.update(Message(f"nacellewatch/T/{where}", json.dumps(payload).encode())))
        console.print(fleet.table(3))
    assert "\x1b" not in capture.get()
