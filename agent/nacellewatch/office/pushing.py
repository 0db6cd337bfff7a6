"""Sends one command to each of some turbines, and gathers their answers."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from nacellewatch.config.base import validate
from nacellewatch.config.loading import read_text, read_toml
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, split, topic
from nacellewatch.mqtt import commands, reasons
from nacellewatch.mqtt.archives import unpack
from nacellewatch.mqtt.commands import Channel, Push, Request
from nacellewatch.mqtt.connection import IN_FLIGHT, MAX_PAYLOAD_BYTES, Connection, Credentials, connect
from nacellewatch.mqtt.parts import PART_BYTES, bundle_messages
from nacellewatch.mqtt.patches import check_keys
from nacellewatch.mqtt.signing import sign, verify
from nacellewatch.office.broker import NOBODY_FOUND, json_object, next_event, subscribe_fleet

_MAX_BUSY_S = 3600
_ACK_S = 300.0
_NO_PARTS = "the broker does not take the bundle in one piece, and this gateway takes parts only after an upgrade"


class _PerhapsTooLargeError(ConnectionError):
    """The broker has refused a bundle in one piece, though it has announced no limit that forbids it."""


@dataclass(frozen=True)
class Answer:
    turbine: str
    number: int
    result: str
    """The turbine's own word; or `waiting`, `no_answer` or `refused` where it has given none."""
    reason: str | None = None


@dataclass
class _PendingCommand:
    """A command to one turbine, and as much of its reply as has come."""

    number: int
    payload: bytes
    reply: dict[str, Any] | None = None
    parts: dict[str, bytes] = field(default_factory=dict)
    busy_s: int = 0
    """How long the turbine has said that it may take."""


def read_patch(path: Path) -> dict[str, Any]:
    """Read a merge patch from JSON, or from TOML, which has no null to remove a key with."""
    content = json.dumps(read_toml(path), default=str) if path.suffix.lower() == ".toml" else read_text(path, "patch")
    try:
        patch = commands.parse_object(content.encode())
        check_keys(patch)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return patch


class Office:
    def __init__(self, connection: Connection, key: Ed25519PrivateKey | None, turbines: Sequence[str] | None) -> None:
        """Read the turbines' retained messages. Without `turbines`, of all that have a status on the broker."""
        self._connection, self._key = connection, key
        tails = ("status", "config/set", "config/result", "request/result")
        self._known = {message.topic: message for message in subscribe_fleet(connection, turbines or (), tails)}
        found = sorted(name for name, levels in map(split, self._known) if levels == ["status"])
        self._turbines = list(dict.fromkeys(found if turbines is None else turbines))
        if not self._turbines:
            raise InputError(NOBODY_FOUND)

    def push(
        self, change: Mapping[str, Any], archive: bytes | None, revision: int | None, wait_s: float
    ) -> Iterator[Answer]:
        """Send a config change, and yield each turbine's answer.

        `change` holds `patch`, `bundle` or both. One revision for all: by default, the first that none has had.
        """
        if archive is not None:
            change = {**change, "bundle": hashlib.sha256(archive).hexdigest()}
        revision = revision or 1 + max(map(self._highest_revision, self._turbines))
        pending = {
            name: self._prepare(name, "config", {**self._undelivered(name), **change, "revision": revision})
            for name in self._turbines
        }
        refusals = self._send_bundle(archive, pending) if archive else []
        return chain(refusals, self._run("config", pending, True, wait_s, None))

    def request(self, body: Mapping[str, Any], wait_s: float, folder: Path | None = None) -> Iterator[Answer]:
        """Send a request, and yield each turbine's answer.

        Captures go to `folder`. A request for them is not retained, as nobody would be there to receive them.
        """
        results = (self._object(name, "request", "result") for name in self._turbines)
        done = [_number(result.get("id")) for result in results if result.get("result") != "rejected"]
        number = max(int(time.time() * 1000), 1 + max(done, default=0))
        pending = {name: self._prepare(name, "request", {**body, "id": number}) for name in self._turbines}
        if folder is not None:
            for name in pending:
                self._connection.subscribe(f"{topic(name, 'waveform', str(number))}/+")
        return self._run("request", pending, folder is None, wait_s, folder)

    def _send_bundle(self, archive: bytes, pending: dict[str, _PendingCommand]) -> list[Answer]:
        """Have the broker retain the bundle for each turbine. One for which it refuses is taken out of `pending`."""
        if not (limits := self._connection.limits).retain:
            raise InputError("the broker keeps no retained messages, and a bundle needs them")
        refusals = []
        for name in list(pending):
            messages = bundle_messages(topic(name, "config", "bundle"), archive, limits)
            status = self._object(name, "status")
            too_old = len(messages) > 1 and "version" in status and "alarms" not in status
            if reason := _NO_PARTS if too_old else self._publish_all(messages):
                refusals.append(Answer(name, pending.pop(name).number, "refused", reason))
        return refusals

    def _publish_all(self, messages: list[Message]) -> str | None:
        """Publish in order, and stop at a refusal, whose reason is returned."""
        unsent, in_flight = messages[::-1], dict[int, Message]()
        large = len(messages[0].payload) > PART_BYTES
        window = 1  # Until one is taken: Mosquitto may hang up at a second refusal.
        while unsent or in_flight:
            while unsent and len(in_flight) < window:
                message = unsent.pop()
                in_flight[self._connection.publish(message)] = message
            try:
                event = next_event(self._connection, _ACK_S)
            except ConnectionError as error:
                raise (_PerhapsTooLargeError(str(error)) if large else error) from None
            if event is None:
                raise ConnectionError("the broker has stopped acknowledging")
            if event.kind in ("acked", "denied") and (sent := in_flight.pop(event.mid, None)):
                window = IN_FLIGHT
                if event.kind == "denied" and large and event.reason_code != reasons.NOT_AUTHORIZED:
                    raise _PerhapsTooLargeError(event.detail)
                if event.kind == "denied":
                    return f"the broker refuses {sent.topic}: {event.detail}"
        return None

    def _object(self, name: str, *levels: str) -> dict[str, Any]:
        message = self._known.get(topic(name, *levels))
        return (json_object(message) if message else None) or {}

    def _own_push(self, name: str) -> dict[str, Any]:
        """The retained push, if it is ours: what a stranger has put there must not get our signature."""
        where = topic(name, "config", "set")
        try:
            command = commands.parse_object(self._known[where].payload)
            validate(Push, command, where)
            if self._key:
                verify(where, command, [self._key.public_key()])
        except (KeyError, InputError):
            return {}
        return command

    def _highest_revision(self, name: str) -> int:
        result = self._object(name, "config", "result")
        seen = (
            self._object(name, "status"),
            self._own_push(name),
            {} if result.get("result") == "rejected" else result,
        )
        return max(_number(payload.get("revision")) for payload in seen)

    def _undelivered(self, name: str) -> dict[str, Any]:
        """The patch and bundle of an earlier push that the turbine has missed.

        The broker retains only the newest push, so that must carry them.
        """
        earlier = self._own_push(name)
        answered = _number(self._object(name, "config", "result").get("revision")) == earlier.get("revision")
        overtaken = _number(self._object(name, "status").get("revision")) >= earlier.get("revision", 0)
        return {} if answered or overtaken else {key: earlier[key] for key in ("patch", "bundle") if key in earlier}

    def _prepare(self, name: str, channel: Channel, body: Mapping[str, Any]) -> _PendingCommand:
        command = {"turbine": name, **body}
        validate(Push if channel == "config" else Request, command, "push")
        if self._key:
            command = sign(topic(name, channel, "set"), command, self._key)
        payload = json.dumps(command, separators=(",", ":")).encode()
        commands.parse_object(payload)
        return _PendingCommand(command[commands.NUMBER_KEYS[channel]], payload)

    def _run(
        self,
        channel: Channel,
        pending: dict[str, _PendingCommand],
        retain: bool,
        wait_s: float,
        folder: Path | None,
    ) -> Iterator[Answer]:
        sets = (Message(topic(name, channel, "set"), entry.payload, retain) for name, entry in pending.items())
        unsent = {self._connection.publish(message): message for message in sets}
        for name, entry in list(pending.items()):  # The very same push once more is not answered again.
            old = self._object(name, channel, "result")
            if old.get("digest") == commands.digest(entry.payload) and old.get("result") != "rejected":
                yield _answer(name, pending.pop(name), old)
        deadline_s = time.monotonic() + wait_s
        # However short the wait for answers, the broker must have the command before we hang up.
        while unsent or (pending and time.monotonic() < deadline_s):
            event = next_event(self._connection, _ACK_S if unsent else deadline_s - time.monotonic())
            if event is None and unsent:
                raise ConnectionError("the broker has stopped acknowledging")
            if event and event.kind in ("acked", "denied") and (sent := unsent.pop(event.mid, None)):
                deadline_s = max(deadline_s, time.monotonic() + wait_s)
                if event.kind == "denied" and (name := split(sent.topic)[0]) in pending:
                    reason = f"the broker refuses {sent.topic}: {event.detail}"
                    yield Answer(name, pending.pop(name).number, "refused", reason)
            elif event and event.message and (name := split(event.message.topic)[0]) in pending:
                if _collect(pending[name], event.message, channel):
                    deadline_s = max(deadline_s, time.monotonic() + wait_s + pending[name].busy_s)
                if (reply := pending[name].reply) and len(pending[name].parts) >= _number(reply.get("parts")):
                    entry = pending.pop(name)
                    yield _saved(name, entry, reply, folder) if folder and entry.parts else _answer(name, entry, reply)
        for name, entry in pending.items():
            yield self._unanswered(name, entry, retain and self._connection.limits.retain)

    def _unanswered(self, name: str, entry: _PendingCommand, retained: bool) -> Answer:
        state = self._object(name, "status").get("state")
        cause = {"up": "no answer in time", None: "no such turbine has been on this broker"}.get(state, "it is offline")
        if entry.reply:
            cause = f"only {len(entry.parts)} of {_number(entry.reply.get('parts'))} parts came; `watch` may show why"
        if retained:
            return Answer(name, entry.number, "waiting", f"{cause}; the broker keeps the command for it")
        return Answer(name, entry.number, "no_answer", cause)


def ask_turbines(
    mqtt: MqttConfig,
    client_id: str,
    key: Ed25519PrivateKey | None,
    turbines: Sequence[str] | None,
    ask: Callable[[Office], Iterator[Answer]],
) -> Iterator[Answer]:
    """Connect, and yield the answers. A bundle that the broker does not take in one piece is sent again in parts."""
    try:
        with closing(connect(mqtt, Credentials(mqtt), client_id, keep_session=False)) as connection:
            yield from ask(Office(connection, key, turbines))
    except _PerhapsTooLargeError:
        yield from ask_turbines(mqtt.model_copy(update={"max_packet_bytes": PART_BYTES}), client_id, key, turbines, ask)


def _number(value: object) -> int:
    return value if type(value) is int and 0 < value < commands.MAX_NUMBER else 0


def _collect(entry: _PendingCommand, message: Message, channel: Channel) -> bool:
    """Store a reply or a part of a waveform with its command. False if the message does not belong to it."""
    levels = split(message.topic)[1]
    if levels[0] == "waveform" and sum(map(len, entry.parts.values())) < 2 * MAX_PAYLOAD_BYTES:
        entry.parts[levels[-1]] = message.payload
        return True
    reply = (json_object(message) if levels == [channel, "result"] and not message.retain else None) or {}
    if ours := reply.get("digest") == commands.digest(entry.payload):
        interim = reply.get("result") == commands.CAPTURING
        entry.reply, entry.busy_s = (None, min(_number(reply.get("wait_s")), _MAX_BUSY_S)) if interim else (reply, 0)
    return ours


def _answer(name: str, entry: _PendingCommand, reply: Mapping[str, Any]) -> Answer:
    return Answer(name, entry.number, str(reply.get("result")), reply.get("reason") and str(reply["reason"]))


def _saved(name: str, entry: _PendingCommand, reply: Mapping[str, Any], folder: Path) -> Answer:
    archive = b"".join(entry.parts.get(str(number), b"") for number in range(len(entry.parts)))
    if hashlib.sha256(archive).hexdigest() != reply.get("sha256"):
        return Answer(name, entry.number, "no_answer", "the waveform was damaged on its way; ask again")
    try:
        unpack(archive, folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
    return replace(_answer(name, entry, reply), reason=f"{len(archive):,} bytes, unpacked into {folder}")
