"""Alarm state and monitors' own state, in the form in which the Store keeps them."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from nacellewatch.bundle import arrays_file
from nacellewatch.core.alarms import AlarmState
from nacellewatch.gateway.store import Store
from nacellewatch.monitors.base import Monitor
from nacellewatch.monitors.pipeline import AlarmKey

_ALARM = "alarm/"
_HEAD = ".head"


def alarm_facts(alarms: Mapping[AlarmKey, AlarmState]) -> dict[str, Any]:
    return {_ALARM + json.dumps(key): None if new == AlarmState() else astuple(new) for key, new in alarms.items()}


def stored_alarms(store: Store) -> dict[AlarmKey, AlarmState]:
    alarms = {}
    for key in store.keys(_ALARM):
        monitor, alarm_key = json.loads(key.removeprefix(_ALARM))
        level, fault, votes, *calm = store.get(key)
        alarms[monitor, alarm_key] = AlarmState(level, fault, tuple(map(tuple, votes)), *calm)
    return alarms


def pack_state(monitor: Monitor) -> bytes | None:
    """An NPZ. Equal states give equal bytes, so a state that has not changed is not written again."""
    if (state := monitor.state()) is None:
        return None
    arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
    head = {"of": _identity(monitor), "values": {key: value for key, value in state.items() if key not in arrays}}
    text = json.dumps(head, default=lambda value: value.tolist())
    return arrays_file(**arrays, **{_HEAD: np.frombuffer(text.encode(), np.uint8)})


def restore_state(monitor: Monitor, content: bytes) -> bool:
    """False, and nothing done, for what was gathered from other signals, or under another calibration."""
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    head = json.loads(arrays.pop(_HEAD).tobytes())
    if fits := head["of"] == _identity(monitor):
        monitor.restore(head["values"] | arrays)
    return bool(fits)


def _identity(monitor: Monitor) -> list[object]:
    calibration = hashlib.sha256()
    for _, content in sorted(monitor.part.files.items()) if monitor.part else ():
        calibration.update(content)
    return [monitor.config.kind, *monitor.config.all_signals, calibration.hexdigest()[:16]]
