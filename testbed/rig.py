"""Real parts for tests: Mosquitto, a subscriber, a pty, and the command line as a process."""

import getpass
import json
import os
import select
import shutil
import socket
import subprocess
import sys
import time
import tty
from contextlib import suppress

import numpy as np
import paho.mqtt.client as mqtt
import pytest

from nacellewatch.config.writing import to_toml

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
COMMAND = [sys.executable, "-m", "nacellewatch"]


def absent(reason):
    """Skip for lack of a part, except in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def wait_for(condition, what, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def cli(*args, **kwargs):
    return subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=600, **kwargs)


def write_config(path, **config):
    path.write_text(to_toml({"turbine": "T07", **config}), encoding="utf-8")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Broker:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, settings="allow_anonymous true"):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\n"
            f"max_queued_messages 0\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", config], stderr=log)
        wait_for(self._listens, "Mosquitto to listen")

    def _listens(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self.process.terminate()
        self.process.wait()


class Subscriber:
    """Keeps its session across broker restarts. `messages` are paho's."""

    def __init__(self, broker, topic="nacellewatch/#", prepare=lambda client: None):
        self.messages, subscribed = [], []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"test-{id(self)}", clean_session=False)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.reconnect_delay_set(1, 1)
        prepare(self.client)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        wait_for(lambda: subscribed, "the subscription")

    def on(self, part):
        """Payloads of the messages whose topic holds `part`."""
        return [json.loads(m.payload) for m in list(self.messages) if part in m.topic and m.payload]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Pty:
    def __init__(self):
        self._device, self._port = os.openpty()
        tty.setraw(self._port)
        os.set_blocking(self._device, False)
        self.path = os.ttyname(self._port)

    def write(self, data):
        view = memoryview(data)
        while view:
            assert select.select([], [self._device], [], 60)[1], "nobody reads the port"
            view = view[os.write(self._device, view) :]

    def write_lines(self, samples):
        """One row a channel."""
        self.write("".join(",".join(f"{v:.6g}" for v in scan) + "\n" for scan in np.atleast_2d(samples).T).encode())

    def close(self):
        for end in (self._device, self._port):
            with suppress(OSError):
                os.close(end)
        self._device = self._port = -1


class AgentProcess:
    def __init__(self, config, **kwargs):
        self._out, self._log = config.with_suffix(".out"), config.with_suffix(".log")
        with self._out.open("w") as out, self._log.open("w") as log:
            self.process = subprocess.Popen([*COMMAND, "run", "--config", config], stdout=out, stderr=log, **kwargs)

    @property
    def log(self):
        return self._log.read_text()

    def on(self, part):
        """Payloads printed by an agent that has no broker."""
        lines = map(json.loads, self._out.read_text().split("\n")[:-1])
        return [line["payload"] for line in lines if part in line["topic"]]

    def close(self):
        self.process.kill()
        self.process.wait()
