"""One turbine for tests: its config, its agent as a process, its port, and a subscriber that hears it."""

import json
import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from nacellewatch.bundle import write_bundle
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.mqtt.archives import pack_bundle
from nacellewatch.mqtt.connection import Credentials, connect
from nacellewatch.office.broker import retained
from nacellewatch.sources.serial.protocols import encode_frames
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job
from testbed.rig import AgentProcess, Pty, Subscriber, cli, wait_for, write_config
from testbed.streams import RATE_HZ, bearing, block, config_of, waveform

ROOT = "nacellewatch/T07"


def large_bundle(folder):
    """Writes `made`, a baseline for `de` that is padded to over 200 kB, and returns its archive."""
    part = fit(Job("de", config_of(de=bearing()).monitors["de"], lambda: [block(RATE_HZ, x=waveform(8))]))
    padding = {"padding.bin": np.random.default_rng(0).bytes(200_000)}
    write_bundle(folder / "made", {"de": replace(part, files={**part.files, **padding})})
    return pack_bundle(folder / "made")


class Site:
    def __init__(self, folder, broker):
        self.folder, self.broker, self.agent = folder, broker, None
        self.config, self.state = folder / "agent.toml", folder / "state"
        self.pty, self.scans, self._listener = None, 0, None
        self.plug_in()
        self.configure()

    @property
    def listener(self):
        self._listener = self._listener or Subscriber(self.broker)
        return self._listener

    @listener.setter
    def listener(self, subscriber):
        self._listener = subscriber

    def plug_in(self):
        self.pty = Pty()
        (self.folder / "port").unlink(missing_ok=True)
        (self.folder / "port").symlink_to(self.pty.path)

    def configure(self, channels=("x",), **tables):
        source = {"driver": "serial", "port": "port", "protocol": "frames", "rate_hz": RATE_HZ, "channels": channels}
        config = {
            "mqtt": {"url": self.broker.url},
            "remote": {"allow_unsigned": True},
            "indicators": {"every_s": 0},
            "sources": {"drivetrain": source},
            "monitors": {"de": bearing()},
        }
        write_config(self.config, **{key: value for key, value in (config | tables).items() if value is not None})

    def launch(self, mishaps=False, preexec_fn=None, **env):
        if mishaps:
            paths = filter(None, (str(Path(__file__).parent / "mishaps"), os.environ.get("PYTHONPATH")))
            env |= {"PYTHONPATH": os.pathsep.join(paths), "MISHAPS": str(self.folder)}
        self.agent = AgentProcess(self.config, env=os.environ | env, preexec_fn=preexec_fn)
        return self.agent

    def start(self, **options):
        """Returns the first status."""
        before = len(self.statuses())
        self.launch(**options)
        wait_for(lambda: self.statuses()[before:] or self.agent.process.poll() is not None, "the agent to be up")
        assert self.agent.process.poll() is None, self.agent.log
        return self.statuses()[before]

    def stop(self):
        self.agent.process.terminate()
        assert self.agent.process.wait(60) == 0, self.agent.log

    def statuses(self):
        """Without the retained ones that the subscriber's own return brings, which may be an earlier agent's."""
        fresh = (m.payload for m in list(self.listener.messages) if m.topic.endswith("/status") and not m.retain)
        return [status for status in map(json.loads, fresh) if status["state"] == "up"]

    def status_when(self, condition, what):
        return wait_for(lambda: next(filter(condition, self.statuses()[-1:]), None), what)

    def problem(self, key):
        return self.status_when(lambda status: key in status["problems"], f"the problem {key}")["problems"][key]

    def send(self, samples):
        samples = np.atleast_2d(samples)
        self.pty.write(encode_frames(samples, self.scans))
        self.scans += samples.shape[1]

    def play(self, seconds, element=None, monitor="de"):
        """Returns once the monitor has judged that many more captures."""
        before = len(self.listener.on(f"indicators/{monitor}"))
        self.send(waveform(seconds, element, seed=self.scans))
        wait_for(lambda: len(self.listener.on(f"indicators/{monitor}")) >= before + seconds, "the captures")

    def alarms(self, count=0):
        """Level and fault by seq, once there are so many. Duplicates are dropped."""
        wait_for(lambda: len({alarm["seq"] for alarm in self.listener.on("/alarm/")}) >= count, f"{count} alarms")
        return {alarm["seq"]: (alarm["level"], alarm["fault"]) for alarm in self.listener.on("/alarm/")}

    def publish(self, command, where="config/set", retain=False):
        payload = command if isinstance(command, bytes) else json.dumps(command).encode()
        self.listener.client.publish(f"{ROOT}/{where}", payload, qos=1, retain=retain).wait_for_publish(60)

    def results(self, count=0, channel="config"):
        def raw():
            return [m.payload for m in list(self.listener.messages) if m.topic == f"{ROOT}/{channel}/result"]

        wait_for(lambda: len(dict.fromkeys(raw())) >= count, f"{count} results")
        return [json.loads(payload) for payload in dict.fromkeys(raw())]

    def ask(self, command, channel="config", retain=False):
        before = len(self.results(0, channel))
        self.publish(command, f"{channel}/set", retain)
        return self.results(before + 1, channel)[before]

    def push(self, *args):
        """The command's exit code and answers."""
        done = cli("push", "--broker", self.broker.url, "--json", *args, cwd=self.folder)
        assert done.returncode in (0, 1) and not done.stderr, done.stderr
        return done.returncode, [json.loads(line) for line in done.stdout.splitlines()]

    def retained(self):
        """What the broker retains now, by topic after the turbine's name."""
        config = MqttConfig(url=self.broker.url)
        with closing(connect(config, Credentials(config))) as connection:
            messages = retained(connection, [f"{ROOT}/alarm/#", f"{ROOT}/status"])
            return {message.topic.split("/", 2)[2]: json.loads(message.payload) for message in messages}

    def restart_broker(self, settings="", empty=False):
        self.broker.stop()
        if empty:
            (self.broker.folder / "mosquitto.db").unlink()
        self.broker.start(f"allow_anonymous true\n{settings}")

    def close(self):
        for part in filter(None, (self.agent, self._listener, self.pty)):
            part.close()
