"""A JSON merge patch (RFC 7386) over the local config, kept to what the office may change."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from pydantic import BaseModel

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.errors import InputError, choices

PUSHABLE = ("monitors", "alarms", "indicators")


def merge(target: Any, patch: Any) -> Any:
    if not isinstance(patch, Mapping):
        return patch
    merged = dict(target) if isinstance(target, Mapping) else {}
    for key, value in patch.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = merge(merged.get(key), value)
    return merged


def overridden(data: Mapping[str, Any], patch: Mapping[str, Any], bundle: str | None) -> list[str]:
    """For people: each key that stands in the config file `data` and loses to a push, with both values."""
    calibration = ["calibration gives way to a pushed bundle"] if bundle and "calibration" in data else []
    return [*_overridden(data, patch, ""), *calibration]


def _overridden(local: Mapping[str, Any], patch: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in [key for key in patch if key in local and patch[key] != local[key]]:
        if patch[key] is None:
            yield f"{prefix}{key} is removed by a push"
        elif isinstance(patch[key], Mapping) and isinstance(local[key], Mapping):
            yield from _overridden(local[key], patch[key], f"{prefix}{key}.")
        else:
            own, pushed = (json.dumps(table[key], default=str, ensure_ascii=False) for table in (local, patch))
            yield f"{prefix}{key} = {own} is overridden by a push: {pushed}"


def check_keys(patch: Mapping[str, Any]) -> None:
    for key in patch:
        if key in Config.model_fields and key not in PUSHABLE:
            raise InputError(f"{key} cannot be changed by a push; allowed: {', '.join(PUSHABLE)}")
        if key not in PUSHABLE:
            raise InputError(f"unknown key {key[:100]!r}; {choices(key[:100], PUSHABLE)}")


def patched(local: Config, data: Mapping[str, Any], folder: Path, patch: Mapping[str, Any]) -> Config:
    """The config with the patch applied and checked. `local` was made from `data`, read from a file in `folder`."""
    check_keys(patch)
    config = validate(Config, merge(data, patch), "patch", folder)
    config.require_live_signals()
    for name, monitor in config.monitors.items():
        allowed = _monitor_paths(local.monitors[name]) if name in local.monitors else set()
        for key, _ in _monitor_paths(monitor) - allowed:
            raise InputError(f"monitors.{name}{key} is a path, which a push cannot set")
    return config


def _monitor_paths(monitor: MonitorConfig) -> set[tuple[str, PurePath]]:
    """The keys of a monitor's config that hold paths, with their values.

    Found by type, so that a key that is added to a monitor or method later is covered too.
    """
    paths = set(_paths(monitor, ""))
    for key, options in monitor.option_tables.items():
        paths.update(_paths(options, f".{key}"))
    return paths


def _paths(value: Any, key: str) -> Iterator[tuple[str, PurePath]]:
    if isinstance(value, PurePath):
        yield key, value
    elif isinstance(value, BaseModel | Mapping):
        for name, item in dict(value).items():
            yield from _paths(item, f"{key}.{name}")
    elif isinstance(value, list | tuple | set | frozenset):
        for item in value:
            yield from _paths(item, key)
