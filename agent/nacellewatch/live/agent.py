import json
import threading
import time
from typing import Any

from nacellewatch import __version__
from nacellewatch.alarms import AlarmState
from nacellewatch.assembly import build_monitors
from nacellewatch.blocks import iso_time
from nacellewatch.config import Config
from nacellewatch.link.sender import MqttSender, StdoutSender
from nacellewatch.link.store import Store
from nacellewatch.live.inbox import Inbox
from nacellewatch.messages import Message, encode, topic
from nacellewatch.pipeline import Pipeline
from nacellewatch.problems import Problems
from nacellewatch.sources.runner import SourceRunner

_HEARTBEAT_S = 3600.0
_STATUS_PAUSE_S = 2.0


class Agent:
    def __init__(self, config: Config) -> None:
        config.require_live_signals()
        self._config = config
        monitors = build_monitors(config)
        problems = Problems()
        self._store = Store(config.state_dir, int(config.outbox.max_mb * 1e6), problems)
        alarms = {
            tuple(json.loads(key[6:])): AlarmState(*self._store.get(key)) for key in self._store.keys("alarm/")
        }
        self._pipeline = Pipeline(config, monitors, alarms, self._store.get("seq", 0))
        self._inbox = Inbox()
        self._sources = [SourceRunner(name, source, self._inbox.put) for name, source in config.sources.items()]
        self._status_topic = topic(config.turbine, "status")
        self._down = Message(self._status_topic, encode({"state": "down"}), retain=True)
        self._sender = (
            MqttSender(config.mqtt, f"nacellewatch-{config.turbine}", self._down, self._store, problems)
            if config.mqtt
            else StdoutSender(self._store, problems)
        )
        self._health: dict[str, Any] = {}
        self._status_s = -_HEARTBEAT_S

    def run(self, stopping: threading.Event) -> None:
        for source in self._sources:
            source.start()
        for source in self._sources:  # So that `up` means that the ports are listening.
            source.tried.wait(5)
        self._sender.start()
        try:
            while not stopping.is_set():
                self._report_status()
                if (block := self._inbox.get(0.5)) is None:
                    continue
                step = self._pipeline.feed(block)
                if step.alarms or step.messages:
                    facts = {f"alarm/{json.dumps(key)}": [new.level, new.fault] for key, new in step.alarms.items()}
                    self._store.commit(facts | {"seq": step.seq}, step.messages, durable=bool(step.announced))
                    self._sender.wake()
        finally:
            for source in self._sources:
                source.stop()
            self._sender.stop(self._down)
            self._store.close()

    def _report_status(self) -> None:
        waited_s = time.monotonic() - self._status_s
        if waited_s < _STATUS_PAUSE_S:
            return
        health = {
            "sources": {source.name: source.health() for source in self._sources},
            "dropped": {"samples": self._inbox.shed_samples, "messages": 0},
        }
        if health != self._health or waited_s > _HEARTBEAT_S:
            self._health, self._status_s = health, time.monotonic()
            status = {"state": "up", "time": iso_time(time.time()), "version": __version__, "revision": 0, **health}
            self._sender.set_status(Message(self._status_topic, encode(status), retain=True))
