"""Stands in for the simulated farm's gateways: keeps their status fresh, and answers the console's requests."""

import hashlib
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nacellewatch.config.base import validate
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.config.writing import to_toml
from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import BLIND, Finding
from nacellewatch.core.messages import Message, alarm_message, split, topic
from nacellewatch.gateway.status import Status
from nacellewatch.mqtt import commands
from nacellewatch.mqtt.archives import SETTINGS, pack
from nacellewatch.mqtt.connection import Connection, Credentials, connect
from nacellewatch.office.broker import json_object
from nacellewatch.recordings.formats.recorded import encode_blocks
from nacellewatch.simulation import vibration

_HEARTBEAT_S = 600.0
_RATE_HZ, _CAPTURE_S, _RPM = 12_800, 3, 1490
_ORDERS = {"inner": 4.865, "outer": 3.135, "ball": 2.203, "cage": 0.392}


@dataclass
class SimulatedTurbine:
    name: str
    health: dict[str, Any]
    seq: int
    standing: dict[tuple[str, str], str] = field(default_factory=dict)
    """Faults by monitor and component."""
    announced: dict[int, Finding] = field(default_factory=dict)
    """By seq."""

    def status(self) -> Message:
        return Status(self.name).message("up", self.health | {"last_seq": self.seq})

    def answer(self, request: dict[str, Any], digest: str) -> list[Message]:
        details = dict[str, Any]()
        if request["action"] == "reset_baseline":
            messages = list(self._clear(request["monitor"]))
        else:
            monitor = request.get("monitor") or self.announced[request["seq"]].monitor
            fault = self.announced[request["seq"]].fault if "seq" in request else self.standing.get((monitor, ""))
            table = {"kind": "bearing", "signal": "acc", "rpm": _RPM, "orders": _ORDERS, "capture_s": _CAPTURE_S}
            settings = to_toml({"turbine": self.name, "monitors": {monitor: table}}).encode()
            archive = pack({"1.npz": encode_blocks([_capture(fault, request["id"])]), SETTINGS: settings})
            details = {"parts": 1, "sha256": hashlib.sha256(archive).hexdigest()}
            messages = [Message(topic(self.name, "waveform", str(request["id"]), "0"), archive)]
        return [*messages, commands.answer(self.name, "request", request["id"], digest, "done", None, **details)]

    def _clear(self, monitor: str) -> Iterator[Message]:
        for key in [key for key in self.standing if key[0] == monitor and key[1] != BLIND]:
            del self.standing[key]
            self.seq += 1
            cleared = Finding(monitor, time.time(), "ok", "the baseline was reset", key=key[1] or None)
            yield alarm_message(self.name, self.seq, cleared)


def _capture(fault: str | None, seed: int) -> Block:
    rng, count = np.random.default_rng(seed), _RATE_HZ * _CAPTURE_S
    turns = vibration.turns_of(np.full(count, _RPM), _RATE_HZ)
    samples = vibration.noise(rng, count, 0.5) + 2 * vibration.gear_tones(rng, turns, 23) + np.sin(2 * np.pi * turns)
    if fault in _ORDERS:
        samples += vibration.ring(7 * vibration.defect_strikes(rng, turns, _ORDERS, fault), _RATE_HZ, 3400, 800)
    return Block((0.05 * samples[None]).astype(np.float32), ("acc",), ("g",), time.time(), _RATE_HZ, gap=True)


@contextmanager
def answering(url: str, turbines: Sequence[SimulatedTurbine]) -> Iterator[None]:
    mqtt, stopping = validate(MqttConfig, {"url": url}, "the farm's broker"), threading.Event()
    with closing(connect(mqtt, Credentials(mqtt))) as connection:
        connection.subscribe("nacellewatch/+/request/set")
        thread = threading.Thread(target=_serve, args=(connection, turbines, stopping), name="farm", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()


def _serve(connection: Connection, turbines: Sequence[SimulatedTurbine], stopping: threading.Event) -> None:
    by_name, beat_s = {turbine.name: turbine for turbine in turbines}, -math.inf
    while not stopping.is_set():
        if time.monotonic() - beat_s > _HEARTBEAT_S:
            beat_s = time.monotonic()
            for turbine in turbines:
                connection.publish(turbine.status())
        asked = event.message if (event := connection.next_event(0.2)) else None
        if asked and (request := json_object(asked)) and (name := split(asked.topic)[0]) in by_name:
            for message in by_name[name].answer(request, commands.digest(asked.payload)):
                connection.publish(message)
