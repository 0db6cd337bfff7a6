"""One Mosquitto and one `watch` under a fleet's messages."""

import getpass
import os
import resource
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import paho.mqtt.client as mqtt

from benchmarks.common import process_cpu_s, table
from nacellewatch.core.findings import Finding
from nacellewatch.core.messages import alarm_message, indicator_message
from nacellewatch.gateway.status import Status

TURBINES = 1000
MONITORS = 15
_INDICATORS = {"severity": 0.1234, "rpm": 1497.0, "rms": 0.1234, "kurtosis": 3.012, "rms_growth": 1.012}
_HEALTH = {
    "revision": 7,
    "last_seq": 1,
    "sources": {name: {"state": "ok", "lost_samples": 0, "garbage": 0} for name in ("drive", "pitch", "fbg", "scada")},
    "dropped": {"samples": 0, "captures": 0, "messages": 0},
    "problems": {},
    "unjudged": {},
}


def _wait(condition, timeout_s: float = 120) -> None:
    deadline_s = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.02)


def _start(stack: ExitStack, command: list, **options) -> subprocess.Popen:
    process = stack.enter_context(subprocess.Popen(command, **options))
    stack.callback(process.terminate)
    return process


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _gateway(name: str, port: int) -> mqtt.Client:
    """A connection of its own, served without a thread."""
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"nacellewatch-{name}", protocol=mqtt.MQTTv5)
    client.connect("127.0.0.1", port, keepalive=600)
    return client


def main() -> None:
    mosquitto = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if mosquitto is None:
        print("Mosquitto is not installed, so the fleet is not measured.\n")
        return
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(4 * TURBINES, hard), hard))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (folder / "conf").write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n")
        broker = _start(stack, [mosquitto, "-c", folder / "conf"], stderr=subprocess.DEVNULL)
        _wait(lambda: _listens(port))
        command = [sys.executable, "-m", "nacellewatch", "watch", "--broker", f"mqtt://127.0.0.1:{port}"]
        watch = _start(stack, command, stdout=stack.enter_context((folder / "out").open("w")))
        gateways = {name: _gateway(name, port) for name in (f"T{number:04}" for number in range(TURBINES))}
        stack.callback(lambda: [client.disconnect() for client in gateways.values()])
        gateways["T0000"].publish("nacellewatch/T0000/status", '{"state":"down"}', qos=1, retain=True)
        _wait(lambda: (folder / "out").stat().st_size)

        before, sent = (process_cpu_s(broker.pid), process_cpu_s(watch.pid)), 0
        for name, client in gateways.items():
            findings = (
                Finding(f"bearing_{n}", 1.8e9, "alarm", "outer-race defect: 4 harmonics", "outer") for n in range(3)
            )
            messages = [
                Status(name).message("up", _HEALTH),
                *(indicator_message(name, f"bearing_{n}", 1.8e9, _INDICATORS) for n in range(MONITORS)),
                *(alarm_message(name, seq, finding) for seq, finding in enumerate(findings, 1)),
            ]
            for message in messages:
                client.publish(message.topic, message.payload, qos=1, retain=message.retain)
            sent += len(messages)
        expected = 4 * TURBINES
        _wait(lambda: (folder / "out").read_text().count("\n") > expected)
        shown = (folder / "out").read_text().count("\n") - 1
        broker_s, watch_s = process_cpu_s(broker.pid) - before[0], process_cpu_s(watch.pid) - before[1]
        summary = subprocess.run([*command, "--once"], capture_output=True, text=True, check=True).stdout
    table(
        f"A fleet of {TURBINES:,} turbines",
        f"Simulated. Each turbine has its own connection to a Mosquitto with default limits, on loopback, and sends an "
        f"hour's messages at once: a status, {MONITORS} trend messages and, far beyond life, 3 alarms. `watch` "
        "subscribes to status and alarms. Headroom is an hour over the processor time taken.",
        ("What", "Result"),
        (
            ("Messages sent", f"{sent:,}"),
            ("Status and alarm messages that a running `watch` showed", f"{shown:,} of {expected:,}"),
            (
                "Standing alarms that a `watch` started later showed",
                f"{summary.count('outer-race'):,} of {3 * TURBINES:,}",
            ),
            ("Headroom of Mosquitto", f"{round(3600 / broker_s, -2):,.0f} times"),
            ("Headroom of `watch`", f"{round(3600 / watch_s, -2):,.0f} times"),
        ),
    )
