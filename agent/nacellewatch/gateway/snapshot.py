"""How a gateway stands, for `status`: from the running agent, or else from its state folder.

The agent answers on an abstract Unix socket, which writes nothing to the flash and works on a read-only disk.
"""

import hashlib
import json
import os
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, encode
from nacellewatch.gateway.retained import SentAlarm
from nacellewatch.gateway.store import read_stored
from nacellewatch.mqtt.patches import overridden

_TIMEOUT_S = 5.0
_MAX_BYTES = 16 << 20


class SnapshotServer:
    """Has a thread of its own, so that it can tell of a monitor that hangs."""

    def __init__(self, state_dir: Path, snapshot: Callable[[], Mapping[str, Any]]) -> None:
        """OSError if the socket cannot be had."""
        self._state_dir, self._snapshot = state_dir, snapshot
        self._socket = socket.create_server(_address(state_dir), family=socket.AF_UNIX)
        threading.Thread(target=self._serve, name="status", daemon=True).start()

    def close(self) -> None:
        with suppress(OSError), self._socket:
            self._socket.shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        while True:
            try:
                client, _ = self._socket.accept()
            except OSError:
                return
            with suppress(Exception), client:  # The client sees that no answer came.
                client.settimeout(_TIMEOUT_S)
                if _is_trusted(client, self._state_dir):
                    client.sendall(json.dumps(self._snapshot()).encode())


def take_snapshot(config: Config, data: Mapping[str, Any]) -> dict[str, Any]:
    """`config` was made from `data`. InputError if an agent runs and does not answer, or the state is closed to us."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(_TIMEOUT_S)
        if client.connect_ex(_address(config.state_dir)):
            return _stored_snapshot(config, data)
        with suppress(OSError, ValueError), client.makefile("rb") as answer:
            if _is_trusted(client, config.state_dir):
                return dict(json.loads(answer.read(_MAX_BYTES)))
    raise InputError(f"the agent on {config.state_dir} does not answer; ask as root or as the agent's user")


def running_snapshot(
    health: Mapping[str, Any], health_s: float, sent: Iterable[Message], **more: Any
) -> dict[str, Any]:
    """`health` is the status message's content as of `health_s`, by the monotonic clock."""
    lag = {"stalled_s": round(time.monotonic() - health_s)}
    return json.loads(encode({"running": True, **lag, **health, "alarms": _standing(sent)})) | more


def _stored_snapshot(config: Config, data: Mapping[str, Any]) -> dict[str, Any]:
    stored = read_stored(config.state_dir, config.turbine)
    pushed = stored.facts.get("config", {}) if config.remote else {}
    return {
        "running": False,
        "turbine": config.turbine,
        "last_seq": stored.facts.get("seq", 0),
        "alarms": _standing(stored.newest),
        "outbox": {"messages": stored.waiting},
        "revision": pushed.get("number", 0),
        "config": pushed_config(data, pushed.get("patch", {}), pushed.get("bundle")),
    }


def pushed_config(data: Mapping[str, Any], patch: Mapping[str, Any], bundle: str | None) -> dict[str, Any]:
    return {"patch": patch, "bundle": bundle, "overridden": overridden(data, patch, bundle)}


def _standing(sent: Iterable[Message]) -> dict[str, Any]:
    alarms = (alarm for alarm in map(SentAlarm.parse, sent) if alarm and alarm.level != "ok")
    return {"/".join(filter(None, alarm.key)): json.loads(alarm.message.payload) for alarm in alarms}


def _address(state_dir: Path) -> str:
    return f"\0nacellewatch-{hashlib.sha256(os.fsencode(state_dir.resolve())).hexdigest()[:32]}"


def _is_trusted(peer: socket.socket, state_dir: Path) -> bool:
    """An abstract socket has no permissions, so the other end must be root, our user or the folder's owner."""
    _, user, _ = struct.unpack("iII", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII")))
    return user in (0, os.geteuid()) or user == state_dir.stat().st_uid
