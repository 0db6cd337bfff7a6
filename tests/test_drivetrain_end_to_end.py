"""A gearbox with a broken tooth through the commands, a pty and Mosquitto."""

import json

import pytest

from nacellewatch.config import load_config
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.simulation.scene import make_scene
from nacellewatch.simulation.turbine import write_logs
from nacellewatch.sources.serial.protocols import encode_frames
from testbed.rig import cli, wait_for, write_config

TOPIC = "nacellewatch/T07/alarm/gearbox/third.pinion"


@pytest.fixture(scope="module")
def scene():
    return make_scene("gearbox")


def test_a_broken_tooth_leaves_one_retained_alarm_and_so_does_its_replay(
    tmp_path, scene, pty, broker, subscribe, start_agent
):
    sensors, listener = scene.sources["gears"], subscribe(broker)
    source = {"driver": "serial", "port": pty.path, "protocol": "frames", "rate_hz": sensors.rate_hz}
    monitor = {key: value for key, value in scene.monitors["gearbox"].items() if key != "speed_signal"}
    config = write_config(
        tmp_path / "agent.toml",
        state_dir="state",
        mqtt={"url": broker.url},
        indicators={"every_s": 0},
        sources={"s": source | {"channels": list(sensors.names)}},
        monitors={"gearbox": monitor},
    )
    agent = start_agent(config)
    wait_for(lambda: any(status["state"] == "up" for status in listener.on("status")), "the agent")
    pty.write(encode_frames(sensors.samples, 0))
    wait_for(lambda: len(listener.on("indicators")) >= 5, "the captures to be judged")
    agent.process.terminate()
    assert agent.process.wait(30) == 0

    assert [(alarm["level"], alarm["fault"]) for alarm in listener.on("/alarm/")] == [("alarm", "tooth")]
    late = subscribe(broker, TOPIC)
    (message,) = wait_for(lambda: late.messages, "the retained alarm")
    assert message.retain
    assert len(message.payload) <= 400

    replayed = cli("replay", "--config", config, "--json", tmp_path / "state" / "recordings")
    lines = [json.loads(line) for line in replayed.stdout.splitlines()]
    (alarm,) = [line for line in lines if "/alarm/" in line["topic"]]
    assert (alarm["topic"], alarm["payload"]) == (TOPIC, json.loads(message.payload)), replayed.stderr


def test_diagnose_judges_one_recording_against_the_config(tmp_path, scene):
    write_logs(scene, tmp_path)
    page, arguments = tmp_path / "page.html", (tmp_path / "logs" / "gears.npz", "--config", tmp_path / "config.toml")
    done = cli("diagnose", *arguments, "--json", "--report", page)
    result = json.loads(done.stdout or "{}")
    assert (result.get("verdict"), result.get("component")) == ("tooth", "third.pinion"), done.stderr
    assert len(result["faults"]) == 1
    assert all(f'data-panel="{kind}"' in page.read_text() for kind in ("drivetrain", "orders", "speed", "average"))
    assert "only --rpm goes with it" in cli("diagnose", *arguments, "--orders", "inner=5").stderr


def test_a_calibration_ends_the_learning(tmp_path):

    write_logs(make_scene("gearbox", healthy=True), tmp_path)
    config = tmp_path / "config.toml"
    config.write_text(f'calibration = "bundle"\n{config.read_text()}')
    done = cli("calibrate", "--config", config, tmp_path / "logs")
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr
    assert build_monitors(load_config(config))["gearbox"].progress() == {}
