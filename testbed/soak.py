"""Random blows to one gateway, its link and its broker, while alarms come and go.

The agent is a real process with real bearing monitors on a pty. It is forked from one that has done the imports.
"""

import json
import multiprocessing
import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

import numpy as np

from nacellewatch.cli.run import run
from nacellewatch.config.loading import parse_config, read_toml
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message
from nacellewatch.gateway.snapshot import take_snapshot
from nacellewatch.mqtt.connection import Credentials, connect
from nacellewatch.office.broker import retained
from nacellewatch.sources.serial.protocols import encode_frames
from testbed.relay import PUBACK, Relay
from testbed.rig import Broker, Pty, write_config
from testbed.streams import RATE_HZ, bearing, waveform

BLOWS = ("kill", "power cut, older save", "power cut, no persistence", "cut link", "half-open link", "push")
_SETTLE_S = 120
_ROOT = "nacellewatch/T07"
_MONITORS = ("a", "b", "c")
_CAPTURE_S = 0.5


@dataclass
class Outcome:
    blows: Counter = field(default_factory=Counter)
    unsettled: list = field(default_factory=list)
    """Each blow after which the broker did not come to hold the gateway's state, with the difference."""
    settling_s: list = field(default_factory=list)
    alarms: int = 0
    lost: int = 0
    """Of the gateway's `seq`, those that the broker never acknowledged."""
    reused: int = 0
    """Those given to two different messages."""


def _agent(config, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    run(config)


class _Soak:
    def __init__(self, folder, seed, only_311, readable, stack):
        self.rng, self.folder, self.scans, self.revision = random.Random(seed), folder, 0, 0
        self.broker, self.pty = Broker(folder / "broker"), stack.enter_context(closing(Pty()))
        (folder / "acl").write_text(f"topic readwrite #\nuser T07\ntopic write #\ntopic read {_ROOT}/+/set\n")
        self.settings = f"allow_anonymous true\nacl_file {folder / 'acl'}"
        self.broker.start(self.settings)
        stack.callback(self.broker.stop)
        self.in_flight, self.acknowledged = {}, {}
        self.relay = stack.enter_context(closing(Relay(self.broker, self._note_sent, self._note_answer, only_311)))
        source = {"driver": "serial", "port": self.pty.path, "protocol": "frames", "rate_hz": RATE_HZ}
        self.path = write_config(
            folder / "agent.toml",
            mqtt={"url": self.relay.url, "keepalive_s": 5} | ({} if readable else {"username": "T07"}),
            remote={"allow_unsigned": True},
            recorder={"alarms": False},
            alarms={"raise_after": 1, "window": 1, "clear_after": 1},
            sources={"drivetrain": source | {"channels": _MONITORS}},
            monitors={name: bearing(signal=name, shaft=name, capture_s=_CAPTURE_S) for name in _MONITORS},
        )
        self.data = read_toml(self.path)
        self.config = parse_config(self.data, self.path)
        self.captures = [waveform(_CAPTURE_S), waveform(_CAPTURE_S, "outer"), np.zeros_like(waveform(_CAPTURE_S))]
        self.forks = multiprocessing.get_context("forkserver")
        self.forks.set_forkserver_preload(
            [__name__, "nacellewatch.gateway.agent", "nacellewatch.monitors.bearing.monitor"]
        )
        self.launch()
        stack.callback(self.kill)

    def _note_sent(self, link, packet):
        if "/alarm/" in packet.topic:
            mid = packet.body[2 + len(packet.topic) :][:2]
            self.in_flight[link, mid] = packet.topic, packet.body[packet.body.index(b'{"seq"') :]

    def _note_answer(self, link, packet):
        if packet.kind == PUBACK and (sent := self.in_flight.pop((link, packet.body[:2]), None)):
            self.acknowledged.setdefault(json.loads(sent[1])["seq"], set()).add(sent)

    def launch(self):
        self.agent = self.forks.Process(target=_agent, args=(self.path, self.folder / "agent.log"))
        self.agent.start()

    def kill(self):
        os.kill(self.agent.pid, signal.SIGKILL)
        self.agent.join()

    def feed(self):
        """One capture a monitor: healthy, faulty or flat."""
        samples = np.array([self.rng.choice(self.captures) for _ in _MONITORS])
        self.pty.write(encode_frames(samples, self.scans))
        self.scans += samples.shape[1]
        time.sleep(self.rng.choice((0, 0.01, 0.05, 0.3)))

    def office(self):
        config = MqttConfig(url=self.broker.url)
        return closing(connect(config, Credentials(config)))

    def strike(self, blow):
        if blow == "power cut, older save":
            self.broker.process.send_signal(signal.SIGUSR1)  # It saves now.
        self.feed()
        if blow == "kill":
            self.kill()
            self.launch()
            return
        if blow.startswith("power cut"):
            self.broker.process.kill()
            self.broker.process.wait()
            if blow.endswith("no persistence"):
                (self.broker.folder / "mosquitto.db").unlink(missing_ok=True)
        elif blow == "push":
            self.push()
        else:
            self.relay.cut() if blow == "cut link" else self.relay.freeze()
        self.feed()
        if blow.startswith("power cut"):
            self.broker.start(self.settings)
        if self.rng.random() < 0.2:  # Once more, perhaps in the middle of the resend.
            time.sleep(self.rng.uniform(0.15, 0.4))
            self.relay.cut()

    def push(self):
        """Every other push changes a monitor, and the others take it away, which clears its alarms."""
        self.revision += 1
        patch = {"monitors": {"c": {"max_rpm": 9000 + self.revision} if self.revision % 2 else None}}
        payload = json.dumps({"revision": self.revision, "patch": patch}).encode()
        with self.office() as office:
            office.publish(Message(f"{_ROOT}/config/set", payload, retain=True))
            office.next_event(_SETTLE_S)

    def difference(self):
        """Between the gateway's state and the broker's, or None."""
        own = take_snapshot(self.config, self.data)
        if not own["running"] or own["outbox"]["messages"] or own["revision"] != self.revision:
            return f"the gateway is not done: {own}"
        with self.office() as office:
            held = {m.topic.split("/", 2)[2]: json.loads(m.payload) for m in retained(office, [f"{_ROOT}/#"])}
        alarms = {where[6:]: alarm for where, alarm in held.items() if where[:6] == "alarm/" and alarm["level"] != "ok"}
        status, result = held.get("status", {}), held.get("config/result", {})
        theirs = alarms, status.get("state"), status.get("revision"), result.get("revision", 0)
        ours = own["alarms"], "up", self.revision, self.revision
        self.last_seq = own["last_seq"]
        return None if theirs == ours else f"the broker has {theirs}, the gateway {ours}"

    def settle(self):
        deadline_s = time.monotonic() + _SETTLE_S
        while (difference := self.difference()) and time.monotonic() < deadline_s:
            time.sleep(0.4)
        return difference


def soak(folder, seed, blows, only_311=False, readable=True):
    """`blows` are names from BLOWS. Unless `readable`, the ACL keeps the gateway from reading its own topics."""
    outcome = Outcome()
    with ExitStack() as stack:
        lane = _Soak(folder, seed, only_311, readable, stack)
        assert not (difference := lane.settle()), difference
        for blow in blows:
            lane.strike(blow)
            struck_s = time.monotonic()
            if difference := lane.settle():
                outcome.unsettled.append((blow, difference))
            outcome.blows[blow] += 1
            outcome.settling_s.append(time.monotonic() - struck_s)
        outcome.alarms = lane.last_seq
        outcome.lost = sum(seq not in lane.acknowledged for seq in range(1, lane.last_seq + 1))
        outcome.reused = sum(len(messages) > 1 for messages in list(lane.acknowledged.values()))
    return outcome
