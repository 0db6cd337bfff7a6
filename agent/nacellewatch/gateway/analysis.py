"""The pipeline of a running agent: its state is stored, its monitors can be swapped, and one may fail alone."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from nacellewatch.bundle import Part
from nacellewatch.config import Config
from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.core.messages import alarm_topic
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.persistence import alarm_facts, pack_state, restore_state, stored_alarms
from nacellewatch.gateway.recorder import Recorder
from nacellewatch.gateway.recovery import Recovery
from nacellewatch.gateway.retained import ReadBack
from nacellewatch.gateway.store import Store
from nacellewatch.monitors import make_monitor
from nacellewatch.monitors.assembly import build_monitors, load_parts, try_out
from nacellewatch.monitors.base import Monitor
from nacellewatch.monitors.pipeline import Pipeline, Step

log = logging.getLogger(__name__)

_SAVE_EVERY_S = (3600.0, 86_400.0)
_SAVE_BYTES_A_SECOND = 8  # Of each monitor's state, to spare the flash.
_OVERDUE = "overdue_s"
_ASIDE = "\taside\t"  # Before a monitor's name, which holds no tab: its state from before a push.
_UNJUDGED_S = 3600.0
_SAVE_PAUSE_S = 5.0
_REST_S = (1.0, 3600.0)
_MAX_REASON_CHARACTERS = 80


@dataclass(frozen=True)
class Setup:
    """Monitors that are ready to take over."""

    config: Config
    parts: Mapping[str, Part]
    fresh: Mapping[str, Monitor]
    """Those that are new or changed. The others go on as they are."""


@dataclass
class _Failure:
    cause: str
    pause_s: float
    until_s: float


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else repr(error)


class Analysis:
    def __init__(
        self, local: Config, store: Store, problems: Problems, recorder: Recorder, wake: Callable[[], None]
    ) -> None:
        """It has no monitors until the first `adopt`. `wake` is called when there are messages to send."""
        self._store, self._problems, self._recorder, self._wake = store, problems, recorder, wake
        empty = local.model_copy(update={"monitors": {}})
        seq, overdue_s = store.get("seq", 0), store.get(_OVERDUE)
        self._pipeline = Pipeline(empty, {}, stored_alarms(store), seq, self._failed, overdue_s)
        self._recovery = Recovery(local.turbine, store, problems, self._pipeline.alarms)
        self._parts: Mapping[str, Part] = {}
        self._failures: dict[str, _Failure] = {}
        self._saved_s: dict[str, tuple[float, float]] = {}
        """By the data's time, and by ours."""
        self.unjudged: dict[str, str] = {}
        """Why a monitor has given no verdict yet, or none for an hour."""
        self.judged_s: dict[str, float] = {}
        """The time of each monitor's latest verdict since it was made."""
        self.verdicts: dict[str, dict[str, Any]] = {}
        """That verdict, for `status`."""

    @property
    def config(self) -> Config:
        return self._pipeline.config

    @property
    def seq(self) -> int:
        return self._pipeline.seq

    def standing(self) -> list[str]:
        """The topics of the standing alarms, after `alarm/`."""
        keys = (key for key, state in self._pipeline.alarms.items() if state.level != "ok")
        return sorted(alarm_topic(self.config.turbine, *key).split("/", 3)[3] for key in keys)

    def progress(self) -> dict[str, dict[str, Any]]:
        """What the monitors have to say in the status message: by its key, then by monitor."""
        tables: dict[str, dict[str, Any]] = {}
        for name, monitor in list(self._pipeline.monitors.items()):
            try:
                for key, value in monitor.progress().items():
                    tables.setdefault(key, {})[name] = value
            except Exception as error:
                self._failed(name, error)
        return tables

    def failure(self, name: str) -> str | None:
        return self._failures[name].cause if name in self._failures else None

    def prepare(self, config: Config, going_back: bool = False) -> Setup:
        """Raises if a monitor cannot start. What is running is not touched either way.

        When `going_back`, a monitor goes on from the state that `set_aside` has kept.
        """
        parts = load_parts(config)
        changed = {
            name: monitor
            for name, monitor in config.monitors.items()
            if (old := self.config.monitors.get(name)) is None
            or old.model_copy(update={"alarms": monitor.alarms}) != monitor
            or self._parts.get(name) != parts.get(name)
        }
        some = config.model_copy(update={"monitors": changed})
        try_out(config, build_monitors(some, parts))
        self._store.commit({}, blobs=self._states(self.config.monitors), durable=False)
        fresh = {name: self._restored(one, going_back) for name, one in build_monitors(some, parts).items()}
        return Setup(config, parts, fresh)

    def set_aside(self, setup: Setup, keep_earlier: bool) -> None:
        """Keep the state of each monitor that `setup` changes or removes, for a return to what runs now."""
        earlier = {key for key in self._store.blob_keys() if key.startswith(_ASIDE)}
        names = self.config.monitors.keys() - (setup.config.monitors.keys() - setup.fresh.keys())
        blobs = {_ASIDE + name: self._store.blob(name) for name in names}
        if keep_earlier:
            blobs = {key: content for key, content in blobs.items() if key not in earlier}
        elif blobs:
            blobs = dict.fromkeys(earlier) | blobs
        self._store.commit({}, blobs=blobs, durable=False)

    def adopt(self, setup: Setup) -> None:
        config, running = setup.config, {**self._pipeline.monitors, **setup.fresh}
        for name in setup.fresh.keys() | (self.config.monitors.keys() - config.monitors.keys()):
            self._forget(name)
        self._parts = setup.parts
        self._recorder.follow(config)
        gone = [key for key in self._store.blob_keys() - config.monitors.keys() if not key.startswith(_ASIDE)]
        self._store.commit({}, blobs=dict.fromkeys(gone), durable=False)
        monitors = {name: running[name] for name in config.monitors if name in running}
        step = self._pipeline.reconfigure(config, monitors, time.time())
        self._store.commit({}, blobs=self._states(setup.fresh), durable=False)
        self._commit(step)

    def feed(self, block: Block) -> None:
        for name, failure in list(self._failures.items()):
            if name not in self._pipeline.monitors and time.monotonic() > failure.until_s:
                self._revive(name)
        self._commit(self._recovery.confirm(self._pipeline, self._pipeline.feed(block)))

    def tick(self, elapsed_s: float) -> None:
        """So much time has passed, with data or without."""
        failures = {name: one.cause for name, one in self._failures.items() if one.until_s}
        self._commit(self._pipeline.tick(elapsed_s, time.time(), failures))
        overdue_s = {name: seconds for name, seconds in self._pipeline.overdue_s.items() if seconds > 0}
        self._store.commit({_OVERDUE: overdue_s or None}, durable=False)

    def reset_baseline(self, name: str) -> None:
        self._store.commit({}, blobs={name: None, _ASIDE + name: None}, durable=False)
        step = self._recovery.clear_unknown(self._pipeline, name, self._pipeline.reset_baseline(name, time.time()))
        self._store.commit({}, blobs=self._states([name]), durable=False)
        self._commit(step)

    def catch_up(self, read_back: ReadBack) -> None:
        """Go on from what the broker retains, where that is newer than the stored state."""
        old = self._pipeline
        step = self._recovery.catch_up(old, read_back)
        if step.alarms:  # Anew, since a pipeline takes what stands only at its start.
            alarms = old.alarms | step.alarms
            self._pipeline = Pipeline(old.config, old.monitors, alarms, old.seq, self._failed, old.overdue_s)
        if step.alarms or step.messages or step.seq != self._store.get("seq", 0):
            self._store.commit(alarm_facts(step.alarms) | {"seq": step.seq}, step.messages)
            self._commit(self._pipeline.reconfigure(self.config, self._pipeline.monitors, time.time()))
            self._wake()

    def finish(self) -> None:
        self._commit(self._pipeline.finish())
        self.tick(0.0)
        self._store.commit({}, blobs=self._states(self.config.monitors), durable=False)

    def _commit(self, step: Step) -> None:
        if not (step.findings or step.alarms or step.announced):
            return
        # With its alarm, or after a crash a monitor would not know what it has announced.
        saving = {finding.monitor for finding in step.announced}
        for finding in step.findings:
            if finding.subject != "monitor" and self._save_is_due(finding):
                saving.add(finding.monitor)
            if finding.key is None:
                self._note(finding)
        facts = alarm_facts(step.alarms) | {"seq": step.seq}
        self._store.commit(facts, step.messages, self._states(saving), durable=bool(step.announced))
        self._recorder.note(step)
        for finding in step.announced:
            log.info("%s %s: %s", finding.level, finding.where, finding.text)
        if step.messages:
            self._wake()

    def _save_is_due(self, finding: Finding) -> bool:
        data_s, own_s = self._saved_s.get(finding.monitor, (-math.inf, -math.inf))
        size = len(self._store.blob(finding.monitor) or b"")
        every_s = min(max(size / _SAVE_BYTES_A_SECOND, _SAVE_EVERY_S[0]), _SAVE_EVERY_S[1])
        if due := abs(finding.time_s - data_s) >= every_s and time.monotonic() - own_s >= _SAVE_PAUSE_S:
            self._saved_s[finding.monitor] = finding.time_s, time.monotonic()
        return due

    def _note(self, finding: Finding) -> None:
        name = finding.monitor
        if finding.level is None:
            # A settled one only carries trend values past a standing alarm.
            if not finding.settled and abs(finding.time_s - self.judged_s.get(name, -math.inf)) >= _UNJUDGED_S:
                self.unjudged[name] = finding.text[:_MAX_REASON_CHARACTERS]
            return
        self.unjudged.pop(name, None)
        self.judged_s[name] = finding.time_s
        self.verdicts[name] = {"time": iso_time(finding.time_s), "level": finding.level, "text": finding.text}
        if name in self._pipeline.monitors and (failure := self._failures.get(name)) and failure.until_s:
            failure.until_s = 0.0
            self._problems.passed(f"monitor/{name}", f"it failed, and has recovered: {failure.cause}")

    def _states(self, names: Iterable[str]) -> dict[str, bytes | None]:
        states = {}
        for name in self._pipeline.monitors.keys() & names:
            try:
                states[name] = pack_state(self._pipeline.monitors[name])
            except Exception as error:
                self._failed(name, error)
        return states

    def _restored(self, monitor: Monitor, going_back: bool = False) -> Monitor:
        keys = (_ASIDE + monitor.name, monitor.name) if going_back else (monitor.name, _ASIDE + monitor.name)
        try:
            any(restore_state(monitor, content) for content in filter(None, map(self._store.blob, keys)))
        except Exception as error:
            self._problems.passed(f"state/{monitor.name}", f"it starts afresh, without its state: {describe(error)}")
            return self._recorder.attach(make_monitor(monitor.name, monitor.config, monitor.part))
        return self._recorder.attach(monitor)

    def _failed(self, name: str, error: Exception) -> None:
        """Nobody knows what state it is in now, so it is made anew after a rest. Its alarms stand meanwhile."""
        self._pipeline.monitors.pop(name, None)
        now_s, before = time.monotonic(), self._failures.get(name)
        again = before is not None and before.until_s > 0
        pause_s = min(2 * before.pause_s, _REST_S[1]) if before and again else _REST_S[0]
        if before is None and not isinstance(error, InputError):
            log.error("monitor %s failed", name, exc_info=error)
        self._failures[name] = _Failure(describe(error), pause_s, now_s + pause_s)
        self._problems.began(f"monitor/{name}", f"it failed: {describe(error)}")

    def _revive(self, name: str) -> None:
        try:
            monitor = make_monitor(name, self.config.monitors[name], self._parts.get(name))
            self._pipeline.monitors[name] = self._restored(monitor)
        except Exception as error:
            self._failed(name, error)

    def _forget(self, name: str) -> None:
        self._failures.pop(name, None)
        self._problems.ended(f"monitor/{name}")
        self.unjudged.pop(name, None)
        self.judged_s.pop(name, None)
        self.verdicts.pop(name, None)
