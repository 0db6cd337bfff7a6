import json
import os
import re
import sys
import threading
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from nacellewatch.cli import main
from nacellewatch.config import load_config, parse_config
from nacellewatch.core.registry import DRIVERS
from nacellewatch.mqtt.signing import write_keys
from testbed.rig import cli, free_port, wait_for, write_config

BEARING = {"kind": "bearing", "signal": "x", "rpm": 600, "orders": {"outer": 3.585}}
ARRAY = {"kind": "sensor_array", "signals": ["x", "y", "z"]}
SOURCE = {"driver": "serial", "port": "absent", "rate_hz": 1000, "channels": ["x", "y", "z"]}


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """The command line within this process: exit code, stdout, stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["nacellewatch", *map(str, args)])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def check(call, tmp_path):
    def run(*args, **changes):
        tables = {"sources": {"s": SOURCE}, "monitors": {"m": BEARING}} | changes
        return call("check", "--config", write_config(tmp_path / "c.toml", **tables), *args)

    return run


@pytest.fixture
def device(pty):
    """Repeats its bytes on the pty every 20 ms."""
    stopping, threads = threading.Event(), []

    def talk(data):
        while not stopping.wait(0.02):
            with suppress(BlockingIOError):  # Like a real device, it does not wait for a reader.
                os.write(pty._device, data)

    def start(data):
        threads.append(threading.Thread(target=talk, args=(data,), daemon=True))
        threads[-1].start()
        return {"s": SOURCE | {"port": pty.path}}

    yield start
    stopping.set()
    for thread in threads:
        thread.join()


def test_init_then_check_as_processes(tmp_path):
    assert cli("init", cwd=tmp_path).returncode == 0
    checked = cli("check", "--config", "config.toml", cwd=tmp_path)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert "bearing on gen_de" in checked.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["config.toml"]


@pytest.mark.parametrize("drivers", [*([name] for name in DRIVERS.built_in), list(DRIVERS.built_in)])
def test_each_sample_passes_the_check(call, drivers):
    assert call("init", "--config", "site/t.toml", *(f"--driver={name}" for name in drivers))[0] == 0
    assert [source.driver for source in load_config(Path("site/t.toml")).sources.values()] == drivers
    assert call("check", "--config", "site/t.toml")[0] == 0


def test_every_setting_that_is_switched_off_is_valid(call):
    text = call("init", "-", *(f"--driver={name}" for name in DRIVERS.built_in))[1]
    config = parse_config(tomllib.loads(re.sub(r"(?m)^# ", "", text)), Path("c.toml"))
    assert {monitor.kind for monitor in config.monitors.values()} == {
        "bearing",
        "drivetrain",
        "pitch",
        "sensor_array",
        "temperature",
    }


def test_init_keeps_text_as_text_and_never_overwrites(call):
    name = 'Süd "7" \\ # [x]'
    assert call("init", "--turbine", name, "--broker", "mqtt://127.0.0.1:1884")[0] == 0
    code, _, err = call("init")
    assert (code, "never overwritten" in err) == (2, True)
    config = load_config(Path("config.toml"))
    assert (config.turbine, config.mqtt.address) == (name, ("127.0.0.1", 1884))


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--driver", "modbsu"], "did you mean 'modbus'"),
        (["--broker", "x"], "mqtt://HOST"),
        (["--turbine", ""], "turbine"),
    ],
)
def test_init_refuses_bad_options(call, tmp_path, args, words):
    code, _, err = call("init", *args)
    assert (code, words in err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"turbin": "x"}, "did you mean 'turbine'"),
        ({"monitors": {"m": BEARING | {"signal": "xx"}}}, "no source has 'xx'"),
        ({"monitors": {"m": ARRAY}}, 'calibration = "bundle"'),
        ({"monitors": {"m": BEARING | {"capture_s": 600}}, "sources": {"s": SOURCE | {"rate_hz": 1e6}}}, "capture_s"),
        ({"remote": {"public_key": "fleet.pub"}}, "fleet.pub"),
        ({"mqtt": {"url": "mqtts://127.0.0.1", "ca_file": "ca.crt"}}, "ca.crt"),
        ({"state_dir": "c.toml/state"}, "not a folder"),
    ],
)
def test_check_names_the_mistake(check, changes, words):
    code, _, err = check(**changes)
    assert (code, words in err) == (2, True), err


@pytest.mark.parametrize(
    "changes",
    [
        {"sources": {}},
        {"monitors": {"m": ARRAY}, "calibration": "bundle"},
        {
            "monitors": {
                "m": BEARING,
                "p": {"kind": "pitch", "signal": "ae", "angle_signal": "a", "orders": {"inner": 31}},
            }
        },
    ],
)
def test_a_config_that_cannot_run_yet_is_valid_but_fails_the_probe(check, changes):
    code, out, _ = check(**changes)
    assert (code, out.count("warning")) == (0, 1)
    assert check("--probe", **changes)[0] == 2


def test_check_names_each_monitor_that_lacks_a_signal(check):
    code, _, err = check(monitors={"m": BEARING | {"signal": "xx"}, "n": BEARING | {"signal": "yy"}})
    assert (code, "no source has 'xx'" in err, "no source has 'yy'" in err) == (2, True, True)


@pytest.mark.parametrize(("keys", "words"), [({"rpm": 6000}, "sampled too slowly"), ({"rpm": 5}, "too short")])
def test_check_warns_of_a_bearing_that_would_never_be_judged(check, keys, words):
    code, out, _ = check(monitors={"m": BEARING | keys})
    assert (code, f"no capture could be judged: {words}" in out) == (0, True), out
    assert "warning" not in check()[1]


@pytest.mark.parametrize(
    "table", ['[mqtt]\nurl = "mqtt://127.0.0.1?password=s3cret"', '[[mqtt]]\nurl = "x"\npassword = "s3cret"']
)
def test_a_misplaced_password_is_not_quoted(call, tmp_path, table):
    (tmp_path / "c.toml").write_text(f'turbine = "T07"\n{table}\n')
    code, out, err = call("check", "--config", "c.toml")
    assert (code, "mqtt" in err, "s3cret" in out + err) == (2, True, False)


def test_probe_reads_the_source_and_reaches_the_broker(check, device, broker, subscribe, tmp_path):
    write_keys(tmp_path / "fleet.key", tmp_path / "fleet.pub")
    heard = subscribe(broker)
    sources = device(b"3,5,1\n-3,5,nan\n" * 100)
    link = {"mqtt": {"url": broker.url}, "remote": {"public_key": "fleet.pub"}}
    code, out, _ = check("--probe", "--seconds", 1.5, "--json", sources=sources, **link)
    said = [f"{remark['level']} {remark['about']}: {remark['text']}" for remark in json.loads(out)["checks"]]
    assert code == 0
    for start in ("ok sources.s.x: -3 to 3, RMS about the mean", "warning sources.s.y: steady at 5", "ok broker"):
        assert any(line.startswith(start) for line in said), said
    assert any("not 1000 Hz; check rate_hz" in line for line in said), said
    wait_for(lambda: heard.messages, "the probe's message")
    assert [(message.topic, message.retain) for message in heard.messages] == [("nacellewatch/T07/probe", False)]


def test_probe_reports_every_failure_at_once(check, pty):
    sources = {"s": SOURCE, "mute": SOURCE | {"port": pty.path, "channels": ["q"]}}
    code, _, err = check("--probe", "--seconds", 0.2, sources=sources, mqtt={"url": f"mqtt://127.0.0.1:{free_port()}"})
    assert code == 2
    for words in ("absent: No such file", "sources.mute: open, but no samples", "no broker at"):
        assert words in err


def test_probe_shows_what_a_misconfigured_device_sends(check, pty):
    pty.write(b"1;2;3\x1b[2J\n" * 20)
    code, out, _ = check("--probe", "--seconds", 0.2, sources={"s": SOURCE | {"port": pty.path}})
    assert (code, "1;2;3" in out, "\x1b" in out) == (2, True, False)
