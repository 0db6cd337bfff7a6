"""All that can be told about a config without touching a device or the network."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nacellewatch.bundle import Part
from nacellewatch.config import Config
from nacellewatch.core.errors import InputError, NotCalibratedError
from nacellewatch.gateway.store import read_stored
from nacellewatch.monitors.assembly import build_monitors, load_parts, try_out
from nacellewatch.mqtt.connection import Credentials
from nacellewatch.mqtt.patches import overridden
from nacellewatch.mqtt.signing import read_public_keys

Level = Literal["ok", "warning", "error"]


@dataclass(frozen=True)
class Remark:
    level: Level
    about: str
    text: str


def review(config: Config, must_run: bool) -> Iterator[Remark]:
    """Unless it `must_run`, a config may be meant only for replay, or still wait for its first calibration."""
    unready: Level = "error" if must_run else "warning"
    yield from _sources(config, unready)
    yield from _monitors(config, unready)
    yield _writable("state_dir", config.state_dir)
    if config.recorder.folder:
        yield _writable("recorder.folder", config.recorder.folder)
    yield from _link(config)


def review_pushes(config: Config, data: Mapping[str, Any]) -> Iterator[Remark]:
    """The keys of the file, read as `data`, that lose to the stored push."""
    if config.remote is None:
        return
    try:
        pushed = read_stored(config.state_dir, config.turbine).facts.get("config", {})
    except InputError as error:
        yield Remark("warning", "remote", f"a push may override keys of this file, but {error}")
        return
    for text in overridden(data, pushed.get("patch", {}), pushed.get("bundle")):
        yield Remark("warning", f"revision {pushed['number']}", text)


def _sources(config: Config, unready: Level) -> Iterator[Remark]:
    if not config.sources:
        yield Remark(unready, "sources", "the config has no [sources.NAME] table, so there is nothing to read")
        return
    offered = {channel for source in config.sources.values() for channel in source.channels}
    for name, monitor in config.monitors.items():
        try:
            config.model_copy(update={"monitors": {name: monitor}}).require_live_signals()
        except InputError as error:
            # One name may be a slip of the pen. All of several stand for a device whose logs are only replayed.
            if len(monitor.all_signals) > 1 and offered.isdisjoint(monitor.all_signals):
                text = f"monitors.{name}: no source has any of its signals, so `replay` works but `run` does not"
                yield Remark(unready, "sources", text)
            else:
                yield Remark("error", "sources", str(error))


def _monitors(config: Config, unready: Level) -> Iterator[Remark]:
    if not config.monitors:
        yield Remark("warning", "monitors", "there is no [monitors.NAME] table, so nothing is judged")
    try:
        parts = load_parts(config)
    except InputError as error:
        yield Remark("error", "calibration", str(error))
        return
    for name in config.monitors:
        yield from _monitor(config, name, parts, unready)


def _monitor(config: Config, name: str, parts: Mapping[str, Part], unready: Level) -> Iterator[Remark]:
    about, monitor = f"monitors.{name}", config.monitors[name]
    alone = config.model_copy(update={"monitors": {name: monitor}})
    try:
        try_out(config, build_monitors(alone, parts))
        notes = list(build_monitors(alone, parts)[name].review(config.sources))
    except InputError as error:
        awaits_bundle = config.calibration is not None and not parts and isinstance(error, NotCalibratedError)
        yield Remark(unready if awaits_bundle else "error", about, str(error).removeprefix(f"{about}: "))
        return
    if all(level == "ok" for level, _ in notes):
        calibrated = ", calibrated" if name in parts else ""
        yield Remark("ok", about, f"{monitor.kind} on {', '.join(monitor.all_signals)}{calibrated}")
    yield from (Remark(level, about, text) for level, text in notes)


def _writable(key: str, folder: Path) -> Remark:
    """The agent makes the folder if need be; a check leaves nothing behind."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):  # noqa: PTH112 (Path.is_dir raises where this user may not look)
        return Remark("error", key, f"{nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        return Remark("warning", key, f"this user cannot write to {nearest}; the agent's user must")
    return Remark("ok", key, str(folder))


def _link(config: Config) -> Iterator[Remark]:
    if config.mqtt is None:
        yield Remark("ok", "mqtt", "no broker: messages go to standard output")
    else:
        try:
            Credentials(config.mqtt)
        except InputError as error:
            yield Remark("error", "mqtt", str(error))
        else:
            exposed = config.mqtt.password_file is not None and not config.mqtt.tls
            advice = ": the password travels in clear; use mqtts:// or wss://" if exposed else ""
            yield Remark("warning" if exposed else "ok", "mqtt", config.mqtt.url + advice)
    if config.remote is None:
        return
    if config.mqtt is None:
        yield Remark("warning", "remote", "has no effect without [mqtt]")
    if config.remote.public_key is None:
        yield Remark("warning", "remote", "pushes need no signature, so only the broker's ACL guards them")
        return
    try:
        yield Remark("ok", "remote", f"keys that may sign a push: {len(read_public_keys(config.remote.public_key))}")
    except InputError as error:
        yield Remark("error", "remote", str(error))
