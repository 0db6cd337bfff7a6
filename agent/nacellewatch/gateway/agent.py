"""Puts the agent together, and runs its one loop: blocks, commands, status, watchdog."""

import logging
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from nacellewatch import __version__
from nacellewatch.config.loading import parse_config, read_toml
from nacellewatch.core.blocks import Block
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.analysis import Analysis
from nacellewatch.gateway.heap import Heap
from nacellewatch.gateway.inbox import Inbox
from nacellewatch.gateway.notify import Notifier
from nacellewatch.gateway.printing import StdoutSender
from nacellewatch.gateway.recorder import Recorder
from nacellewatch.gateway.remote import Remote
from nacellewatch.gateway.revisions import Local, Revisions
from nacellewatch.gateway.sender import MqttSender
from nacellewatch.gateway.snapshot import SnapshotServer, running_snapshot
from nacellewatch.gateway.status import Status, shed_captures
from nacellewatch.gateway.store import Store
from nacellewatch.sources.runner import SourceRunner

log = logging.getLogger(__name__)

_HOUSEKEEPING_S = 0.25
_OPENING_S = 5.0
_DRAIN_S = 5.0
_CLOCK_STEP_S = 2.0


class Agent:
    def __init__(self, path: Path) -> None:
        """InputError if the config, or a file that it names, cannot be used."""
        self._heap = Heap()
        data = read_toml(path)
        self._config = config = parse_config(data, path)
        config.require_live_signals()
        self._inbox, self._problems, self._status = Inbox(), Problems(), Status(config.turbine)
        self._sources = [SourceRunner(name, source, self._inbox.put) for name, source in config.sources.items()]
        self._store = store = Store(config.state_dir, int(config.outbox.max_mb * 1e6), self._problems)
        if store.get("turbine") not in (None, config.turbine):  # The gateway was moved, or its image copied.
            store.forget()
        store.commit({"turbine": config.turbine}, durable=False)
        self._sender = sender = (
            MqttSender(config.mqtt, config.client_id, self._status.will, store, self._problems)
            if config.mqtt
            else StdoutSender(store, self._problems)
        )
        self._recorder = Recorder(config, self._problems)
        self._analysis = Analysis(config, store, self._problems, self._recorder, sender.wake)
        self._revisions = Revisions(Local(config, data, path.absolute().parent), store, self._problems, self._analysis)
        parts = (self._analysis, self._revisions, self._recorder, self._inbox.wake)
        self._remote = Remote(config, store, self._problems, sender, *parts) if isinstance(sender, MqttSender) else None
        self._revisions.start()
        self._notifier, self._closers = Notifier(), ExitStack()
        self._clock_offset_s = time.time() - time.monotonic()

    def run(self, stopping: threading.Event) -> None:
        for source in self._sources:
            source.start()
        deadline_s = time.monotonic() + _OPENING_S
        for source in self._sources:  # So that `up` means that the ports are listening.
            source.tried.wait(max(deadline_s - time.monotonic(), 0))
        self._housekeeping()
        try:
            self._closers.callback(SnapshotServer(self._config.state_dir, self._snapshot).close)
        except OSError as error:
            log.warning("`nacellewatch status` cannot reach this agent: %s", error.strerror)
        self._sender.start()
        self._notifier.send("READY=1")
        log.info("nacellewatch %s watches %s", __version__, ", ".join(self._analysis.config.monitors) or "nothing yet")
        try:
            housekeeping_s = time.monotonic()
            while not stopping.is_set():
                if arrived := self._inbox.get(_HOUSEKEEPING_S):
                    self._feed(*arrived)
                if self._remote:
                    self._remote.poll()
                if (elapsed_s := time.monotonic() - housekeeping_s) >= _HOUSEKEEPING_S:
                    housekeeping_s += elapsed_s
                    self._analysis.tick(elapsed_s)
                    self._housekeeping()
            self._wind_down()
        finally:
            self._sender.stop(self._status.message("down", self._health()))
            self._closers.close()
            self._store.close()

    def _feed(self, source: str, block: Block) -> None:
        self._recorder.feed(source, block)
        if self._remote:
            self._remote.feed(block)
        self._revisions.before_block()
        self._analysis.feed(block)
        self._revisions.after_block()

    def _housekeeping(self) -> None:
        self._notifier.feed_watchdog()
        while isinstance(self._sender, MqttSender) and self._sender.retained.read_backs:
            self._analysis.catch_up(self._sender.retained.read_backs.popleft())
        self._store.tick()
        self._recorder.tick()
        self._heap.tick()
        offset_s = time.time() - time.monotonic()
        if abs(step_s := offset_s - self._clock_offset_s) > _CLOCK_STEP_S:
            self._problems.passed(
                "clock", f"the clock stepped {'ahead' if step_s > 0 else 'back'} by {abs(step_s):.0f} s"
            )
        self._clock_offset_s = offset_s
        health = self._health()
        self._latest = health, time.monotonic()
        if message := self._status.due(health, time.monotonic()):
            self._sender.set_status(message)
            self._sender.wake()
            unwell = [name for name, source in health["sources"].items() if source["state"] != "ok"]
            trouble = ", ".join([*(f"source/{name}" for name in unwell), *health["problems"]]) or "none"
            self._notifier.send(f"STATUS=config revision {health['revision']}; problems: {trouble}")

    def _health(self) -> dict[str, Any]:
        captures = shed_captures(self._analysis.config, self._inbox.shed_s())
        return {
            "revision": self._revisions.number,
            "last_seq": self._analysis.seq,
            "alarms": self._analysis.standing(),
            "sources": {source.name: source.health() for source in self._sources},
            "dropped": {"samples": self._inbox.shed_samples, "captures": captures, "messages": self._store.dropped},
            "problems": self._problems.shown(),
            "unjudged": dict(self._analysis.unjudged),
            "kinds": {name: monitor.kind for name, monitor in self._analysis.config.monitors.items()},
            **self._analysis.progress(),
        }

    def _snapshot(self) -> dict[str, Any]:
        """Called on another thread."""
        return running_snapshot(
            *self._latest,
            self._store.newest(),
            turbine=self._config.turbine,
            version=__version__,
            verdicts=dict(self._analysis.verdicts),
            broker=self._sender.link if isinstance(self._sender, MqttSender) else None,
            outbox={"messages": self._store.backlog},
            config=self._revisions.pushed,
        )

    def _wind_down(self) -> None:
        """What has been read is still judged, within a time limit."""
        self._notifier.send("STOPPING=1")
        stoppers = [threading.Thread(target=source.stop, daemon=True) for source in self._sources]
        for stopper in stoppers:
            stopper.start()
        for stopper in stoppers:
            stopper.join()
        deadline_s = time.monotonic() + _DRAIN_S
        while time.monotonic() < deadline_s and (arrived := self._inbox.get(0)):
            self._feed(*arrived)
            self._notifier.feed_watchdog()
        self._analysis.finish()
        self._revisions.stop()
        self._store.flush()
        self._recorder.close()
