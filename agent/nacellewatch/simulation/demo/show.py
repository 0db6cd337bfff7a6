"""Runs the demo and tells what a subscriber sees."""

import json
import queue
import secrets
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rich.console import Console

from nacellewatch.config.base import validate
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.config.writing import to_toml
from nacellewatch.core.display import alarm_line
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import topic
from nacellewatch.mqtt.connection import Connection, Credentials, connect
from nacellewatch.simulation.demo.broker import embedded_broker
from nacellewatch.simulation.demo.ports import Ports
from nacellewatch.simulation.scene import KnownFault, Scene
from nacellewatch.simulation.turbine import TURBINE, demo_bundle, turbine_config

_PLAY_S = 15.0
_PATIENCE_S = 120.0
_QUIET_S = 1.5


def run_demo(turbine: Scene, url: str | None, console: Console) -> bool:
    """True if every fault was announced, and nothing else."""
    # On somebody's own broker, a name of its own keeps the demo clear of real turbines and of earlier runs.
    name = f"{TURBINE}-{secrets.token_hex(3)}" if url else TURBINE
    with ExitStack() as stack:
        url = url or stack.enter_context(embedded_broker())
        mqtt = validate(MqttConfig, {"url": url}, "--broker")
        try:
            subscriber = stack.enter_context(closing(connect(mqtt, Credentials(mqtt))))
        except OSError as error:
            raise InputError(str(error)) from None
        subscriber.subscribe(f"{topic(name)}/#")
        ports = stack.enter_context(closing(Ports(turbine.sources)))
        config = turbine_config(turbine, demo_bundle()) | {
            "turbine": name,
            "mqtt": {"url": url},
            "sources": ports.config(),
        }
        path = Path(stack.enter_context(TemporaryDirectory())) / "demo.toml"
        path.write_text(to_toml(config), encoding="utf-8")

        console.print("A simulated turbine streams over serial ports, faster than life. Its faults:")
        for fault in turbine.faults:
            console.print(f"  {_where(fault):<24}{fault.fault}")
        console.print(f"\nWhat a subscriber to {topic(name)}/alarm/# on {url} receives:")
        command = [sys.executable, "-m", "nacellewatch", "run", "--quiet", "--config", str(path)]
        agent = stack.enter_context(subprocess.Popen(command))
        stack.callback(agent.terminate)
        standing = _watch(turbine, ports, subscriber, agent, console)

    found = sum(standing.get(_where(fault)) == fault.fault for fault in turbine.faults)
    false = len(standing.keys() - map(_where, turbine.faults))
    console.print(f"\n{found} of {len(turbine.faults)} faults named, {false} false alarms.")
    return found == len(turbine.faults) and not false


def _where(fault: KnownFault) -> str:
    return fault.monitor if fault.sensor is None else f"{fault.monitor}/{fault.sensor}"


def _watch(
    turbine: Scene, ports: Ports, subscriber: Connection, agent: subprocess.Popen[bytes], console: Console
) -> dict[str, str]:
    """The fault last announced on each topic."""
    standing: dict[str, str] = {}
    started_s, heard_s = None, time.monotonic()
    while agent.poll() is None and time.monotonic() - heard_s < _PATIENCE_S:
        if started_s is not None:
            share = (time.monotonic() - started_s) / _PLAY_S
            ports.play_to(share)
            complete = all(standing.get(_where(fault)) == fault.fault for fault in turbine.faults)
            if complete and time.monotonic() > max(heard_s, started_s + _PLAY_S) + _QUIET_S:
                break
        try:
            message = subscriber.events.get(timeout=0.05).message
        except queue.Empty:
            continue
        if message is None:
            continue
        payload: dict[str, Any] = json.loads(message.payload)
        kind, _, where = message.topic.split("/", 2)[2].partition("/")
        if kind == "status" and payload["state"] == "up" and started_s is None:
            started_s = heard_s = time.monotonic()
        elif kind == "alarm":
            heard_s = time.monotonic()
            console.print(alarm_line(where, payload).append(f" [{len(message.payload)} bytes]", "dim"))
            if payload["level"] != "ok":
                standing[where] = payload["fault"]
    return standing
