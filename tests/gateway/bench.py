"""An agent without its threads, ports and broker: the test hands it blocks, time, pushes and restarts."""

import json

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.analysis import Analysis
from nacellewatch.gateway.recorder import Recorder
from nacellewatch.gateway.revisions import Local, Revisions
from nacellewatch.gateway.store import Store
from nacellewatch.mqtt.commands import Push
from nacellewatch.simulation.turbine import demo_bundle, turbine_config


class Bench:
    def __init__(self, folder, content):
        self.folder, self._pushes = folder, 0
        self._content = content | {"remote": {"allow_unsigned": True}, "recorder": {"alarms": False}}
        self._start()

    def _start(self):
        config, self.problems = validate(Config, self._content, "config", self.folder), Problems()
        self.store, self._recorder = Store(config.state_dir, 1 << 22, self.problems), Recorder(config, self.problems)
        self.analysis = Analysis(config, self.store, self.problems, self._recorder, lambda: None)
        self.revisions = Revisions(Local(config, self._content, self.folder), self.store, self.problems, self.analysis)
        self.revisions.start()

    def feed(self, block):
        self.revisions.before_block()
        self.analysis.feed(block)
        self.revisions.after_block()

    def push(self, **command):
        self._pushes += 1
        self.revisions.apply(Push(revision=self._pushes, **command), f"{self._pushes:016x}", {})

    def restart(self):
        self.analysis.finish()
        self.revisions.stop()
        self.close()
        self._start()

    def sent(self, part):
        rows = self.store.waiting(100_000)
        return [(message.topic, json.loads(message.payload)) for _, message in rows if part in message.topic]

    def standing(self):
        """The faults that a subscriber would see, by topic after `alarm/`."""
        last = {topic.split("/", 3)[3]: alarm for topic, alarm in self.sent("/alarm/")}
        return {where: alarm["fault"] for where, alarm in last.items() if alarm["level"] != "ok"}

    def close(self):
        self.store.close()
        self._recorder.close()


def live_config(scene):
    """The scene's config, with a source for each of its logs."""
    sources = {
        name: {"driver": "serial", "port": "unused", "rate_hz": log.rate_hz, "channels": list(log.names)}
        for name, log in scene.sources.items()
    }
    return turbine_config(scene, demo_bundle()) | {"sources": sources}
