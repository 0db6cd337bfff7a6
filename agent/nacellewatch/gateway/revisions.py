"""Which pushed config is in force, and the way back if it does not work.

A revision is on trial from the moment it is stored until each monitor that it changed has given a verdict. Every step
is one transaction with its answer, so a restart at any point finds either the old revision or the new one.

A push during a trial inherits that trial, and the last revision that had passed one is kept until both are over.
"""

import logging
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from nacellewatch.config import Config
from nacellewatch.core.disk import sync
from nacellewatch.core.display import printable
from nacellewatch.core.errors import InputError
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.analysis import Analysis, Setup, describe
from nacellewatch.gateway.snapshot import pushed_config
from nacellewatch.gateway.store import Store
from nacellewatch.mqtt.archives import unpack
from nacellewatch.mqtt.commands import Push, answer
from nacellewatch.mqtt.patches import patched

log = logging.getLogger(__name__)

_DEATHS = 3  # One may be a power cut.
_TRIAL_S = 3600.0


@dataclass(frozen=True)
class Local:
    """The config file."""

    config: Config
    data: Mapping[str, Any]
    folder: Path


@dataclass(frozen=True)
class _Revision:
    number: int = 0
    patch: dict[str, Any] = field(default_factory=dict)
    bundle: str | None = None
    digest: str | None = None
    """Of the push, to match an answer to it."""


class Revisions:
    def __init__(self, local: Local, store: Store, problems: Problems, analysis: Analysis) -> None:
        self._local, self._store, self._problems, self._analysis = local, store, problems, analysis
        self._bundles = local.config.state_dir / "bundles"
        self._current = _Revision()
        self._trial: dict[str, Any] | None = None
        self._fed_s: float | None = None

    @property
    def number(self) -> int:
        return self._current.number

    @property
    def pushed(self) -> dict[str, Any]:
        return pushed_config(self._local.data, self._current.patch, self._current.bundle)

    def start(self) -> None:
        """Give the analysis its monitors. InputError if not even the local file can be run."""
        if self._local.config.remote is None:  # The technician's way out: what was pushed lies idle.
            self._analysis.adopt(self._analysis.prepare(self._local.config))
            return
        self._current, self._trial = self._stored("config"), self._store.get("config/trial")
        if applying := self._store.get("config/applying"):
            self._answer({"config/applying": None}, _Revision(**applying), "rolled_back", "the agent died applying it")
        if self._trial and self._trial["fed"]:
            self._set_trial(self._trial | {"fed": False, "deaths": self._trial["deaths"] + 1})
        if self._trial and self._trial["deaths"] >= _DEATHS:
            self._roll_back(f"the agent died {_DEATHS} times before the changed monitors gave a verdict")
            return
        try:
            setup = self._analysis.prepare(self._config(self._current))
        except Exception as error:
            if self._current == _Revision():
                raise
            self._roll_back(f"it no longer fits this gateway: {describe(error)}")
        else:
            self._analysis.adopt(setup)
            self._log_overridden()
        self._prune()

    def check(self, push: Push) -> str | None:
        """InputError unless `apply` may be tried. Returns the checksum of a bundle that must come first."""
        if push.revision <= (highest := self._store.get("config/highest", 0)):
            raise InputError(f"revision {push.revision} is not newer than {highest}, which this turbine has had")
        wanted = self._wanted(push, None)
        self._config(wanted)
        return wanted.bundle if wanted.bundle and not (self._bundles / wanted.bundle).exists() else None

    def add_bundle(self, checksum: str, archive: bytes) -> None:
        scratch = self._bundles / ".incoming"
        try:
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir(parents=True)
            unpack(archive, scratch)
            for folder in (*filter(Path.is_dir, scratch.iterdir()), scratch):
                sync(folder)
            scratch.rename(self._bundles / checksum)
            sync(self._bundles)
        except OSError as error:
            raise InputError(f"cannot store the bundle: {error.strerror}") from None
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def apply(self, push: Push, digest: str, facts: Mapping[str, Any]) -> None:
        """Answers, unless it raises InputError. `facts` are stored before anything is tried."""
        wanted, highest = self._wanted(push, digest), self._store.get("config/highest")
        config = self._config(wanted)
        applying = asdict(_Revision(wanted.number, digest=digest))
        if not self._store.commit({**facts, "config/highest": wanted.number, "config/applying": applying}):
            self._store.commit({"config/highest": highest, "config/applying": None})
            raise InputError("the gateway's disk takes no writes, so a restart would lose it")
        try:
            setup = self._analysis.prepare(config)
        except Exception as error:
            self._answer({"config/applying": None}, wanted, "rolled_back", f"it cannot start: {describe(error)}")
        else:
            self._analysis.set_aside(setup, keep_earlier=self._trial is not None)
            self._trial = self._next_trial(setup)
            done = {"config": asdict(wanted), "config/previous": asdict(self._current), "config/trial": self._trial}
            self._current, self._fed_s = wanted, None
            self._answer(done | {"config/applying": None}, wanted, "applied", None)
            self._problems.ended("config")
            self._analysis.adopt(setup)
            self._log_overridden()
        self._prune()

    def before_block(self) -> None:
        """A death counts against a revision only once it has had data."""
        if self._trial and not self._trial["fed"]:
            self._fed_s = time.monotonic()
            self._set_trial(self._trial | {"fed": True})

    def after_block(self) -> None:
        if self._trial is None or self._fed_s is None:
            return
        names = self._trial["monitors"]
        if failed := next((name for name in names if self._analysis.failure(name)), None):
            with suppress(InputError):  # With nothing to go back to, the monitor is left to its restarts.
                inherited = failed not in self._trial.get("changed", names)
                self._roll_back(f"monitors.{failed} failed: {self._analysis.failure(failed)}", inherited)
                return
            self._set_trial(None)
        elif self._analysis.judged_s.keys() >= set(names) or time.monotonic() - self._fed_s > _TRIAL_S:
            self._set_trial(None)

    def stop(self) -> None:
        if self._trial:
            self._set_trial(self._trial | {"fed": False})

    def _next_trial(self, setup: Setup) -> dict[str, Any] | None:
        """`monitors` must give a verdict, and this push has `changed` some of them. `before` is the trial inherited."""
        before = self._trial
        unproven = [name for name in before["monitors"] if name in setup.config.monitors] if before else []
        if not (monitors := list(dict.fromkeys([*setup.fresh, *unproven]))):
            return None
        trial = {"monitors": monitors, "changed": list(setup.fresh), "fed": False, "deaths": 0}
        if before:
            trial |= {"before": before["monitors"], "proven": before.get("proven", self._store.get("config/previous"))}
        return trial

    def _roll_back(self, reason: str, past_previous: bool = False) -> None:
        """To the revision before; failing that to the local file, with the pushed calibration and then without.

        If that revision was still on trial, its trial goes on. With `past_previous` the fault is its own.
        """
        failed, trial = self._current, self._trial or {}
        previous = self._stored("config/previous")
        proven = [_Revision(**trial["proven"])] if trial.get("proven") else []
        for earlier in (*([] if past_previous else [previous]), *proven, _Revision(bundle=failed.bundle), None):
            try:
                setup = self._analysis.prepare(self._config(earlier or _Revision()), going_back=bool(trial))
            except Exception:
                if earlier is None:
                    raise
            else:
                break
        resumed = earlier is previous and bool(proven)
        self._current, self._fed_s = earlier or _Revision(), None
        unproven = [name for name in trial.get("before", ()) if name in setup.config.monitors]
        self._trial = {"monitors": unproven, "fed": False, "deaths": 0} if resumed else None
        facts = {"config": asdict(self._current), "config/previous": trial["proven"] if resumed else None}
        facts["config/trial"] = self._trial
        self._answer(facts, failed, "rolled_back", reason)
        self._analysis.adopt(setup)
        self._log_overridden()

    def _log_overridden(self) -> None:
        for text in self.pushed["overridden"]:
            log.warning("config revision %d: %s", self.number, printable(text))

    def _answer(self, facts: Mapping[str, Any], revision: _Revision, result: str, reason: str | None) -> None:
        turbine = self._local.config.turbine
        self._store.commit(facts, [answer(turbine, "config", revision.number, revision.digest, result, reason)])
        if reason is None:
            log.info("config revision %d is applied", revision.number)
        else:
            self._problems.passed("config", f"revision {revision.number} was rolled back: {reason}")

    def _wanted(self, push: Push, digest: str | None) -> _Revision:
        named = {key: getattr(push, key) for key in push.model_fields_set & {"patch", "bundle"}}
        return replace(self._current, number=push.revision, digest=digest, **named)

    def _config(self, revision: _Revision) -> Config:
        local = self._local
        config = patched(local.config, local.data, local.folder, revision.patch) if revision.patch else local.config
        return config.model_copy(update={"calibration": self._bundles / revision.bundle}) if revision.bundle else config

    def _stored(self, key: str) -> _Revision:
        return _Revision(**self._store.get(key, {}))

    def _set_trial(self, trial: dict[str, Any] | None) -> None:
        self._trial = trial
        self._store.commit({"config/trial": trial})

    def _prune(self) -> None:
        proven = (self._trial or {}).get("proven") or {}
        needed = (self._current.bundle, self._stored("config/previous").bundle, proven.get("bundle"))
        for folder in self._bundles.glob("*"):
            if folder.name not in needed:
                shutil.rmtree(folder, ignore_errors=True)
