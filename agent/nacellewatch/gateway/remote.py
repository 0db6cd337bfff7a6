"""Commands from the office: each is checked, done at most once, and answered."""

import hashlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError, choices
from nacellewatch.core.messages import Message, topic
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.analysis import Analysis, describe
from nacellewatch.gateway.evidence import FreshCapture, alarm_archive
from nacellewatch.gateway.recorder import Recorder
from nacellewatch.gateway.revisions import Revisions
from nacellewatch.gateway.sender import MqttSender
from nacellewatch.gateway.store import Store
from nacellewatch.mqtt import commands
from nacellewatch.mqtt.commands import Channel, Push, Request, answer
from nacellewatch.mqtt.parts import BundleDownload, in_parts

log = logging.getLogger(__name__)

_MAX_WAITING = 128
_REMEMBERED = 32
_BUNDLE_PATIENCE_S = 3600.0
# Whoever can reach the topic must not be able to wear out the flash, or use up the month's data.
_REFUSALS_AT_ONCE = 200
_REFUSAL_EVERY_S = 60.0


@dataclass(frozen=True)
class _Pending:
    """A good push that waits for its bundle."""

    push: Push
    digest: str
    since_s: float
    download: BundleDownload


@dataclass(frozen=True)
class _Capturing:
    """A request that waits for its fresh capture."""

    request: Request
    digest: str
    capture: FreshCapture


class Remote:
    """Commands arrive on the sender's thread, and are done on the pipeline's, between two blocks."""

    def __init__(
        self,
        config: Config,
        store: Store,
        problems: Problems,
        sender: MqttSender,
        analysis: Analysis,
        revisions: Revisions,
        recorder: Recorder,
        wake: Callable[[], None],
    ) -> None:
        self._turbine, self._trust = config.turbine, config.remote
        self._verify: Callable[[str, dict[str, Any]], None] | None = None
        if config.remote and config.remote.public_key:
            from nacellewatch.mqtt.signing import read_public_keys, verify  # Its library takes 8 MB.

            self._verify = partial(verify, keys=read_public_keys(config.remote.public_key))
        self._store, self._problems, self._sender, self._wake = store, problems, sender, wake
        self._analysis, self._revisions, self._recorder = analysis, revisions, recorder
        self._channels: dict[str, Channel] = {topic(self._turbine, name, "set"): name for name in commands.NUMBER_KEYS}
        self._bundle_topic = topic(self._turbine, "config", "bundle")
        self._received: deque[Message] = deque(maxlen=_MAX_WAITING)
        self._pending: _Pending | None = None
        self._capturing: _Capturing | None = None
        self._refusals, self._refused_s = float(_REFUSALS_AT_ONCE), time.monotonic()
        self._listening = threading.Lock()
        self._await(None)

    def feed(self, block: Block) -> None:
        if self._capturing:
            self._capture(self._capturing, block)

    def poll(self) -> None:
        if self._received:
            self._handle(self._received.popleft())
            self._wake()  # For the next one, if any.
        elif self._capturing and self._capturing.capture.has_ended:
            self._capture(self._capturing, None)
        elif self._pending and (archive := self._pending.download.archive) is not None:
            self._finish(self._pending, archive)
        elif self._pending and time.monotonic() - self._pending.since_s > _BUNDLE_PATIENCE_S:
            # Not remembered as done, so that the retained push is tried again with the next connection.
            reason = f"its bundle has not come on {self._bundle_topic}"
            self._refuse("config", self._pending.push.revision, self._pending.digest, reason, remember=False)
            self._await(None)
        else:
            return
        self._sender.wake()

    def _receive(self, message: Message) -> None:
        if (pending := self._pending) and pending.download.take(message):
            self._listen()
        elif message.topic in self._channels and message.payload:  # An empty one only deletes the retained copy.
            self._received.append(
                Message(message.topic, message.payload[: commands.MAX_COMMAND_BYTES + 1], message.retain)
            )
        self._wake()

    def _handle(self, message: Message) -> None:
        channel, digest = self._channels[message.topic], commands.digest(message.payload)
        # A retained command comes again with every connection. One that is sent again is answered again, unless
        # the answer that stands already says that it was taken.
        known = self._store.get(f"{channel}/done", []) if message.retain else [self._store.get(f"{channel}/taken")]
        if digest in known or (self._pending and self._pending.digest == digest):
            return
        number = commands.number_in(message.payload, commands.NUMBER_KEYS[channel])
        try:
            command = commands.parse_object(message.payload)
            named = command.get(commands.NUMBER_KEYS[channel])
            number = named if type(named) is int and abs(named) <= commands.MAX_NUMBER else None
            self._admit(message.topic, command)
            if channel == "config":
                self._push(validate(Push, command, "push"), digest)
            else:
                self._request(validate(Request, command, "request"), digest)
        except Exception as error:  # A command that trips over a bug of ours gets its answer too.
            self._refuse(channel, number, digest, describe(error))

    def _admit(self, where: str, command: dict[str, Any]) -> None:
        if self._trust is None:
            raise InputError("this turbine takes no commands: its config has no [remote] table")
        if command.get("turbine") not in (None, self._turbine):
            raise InputError(f"it is meant for another turbine than {self._turbine}")
        if not self._trust.allow_unsigned:
            assert self._verify is not None  # The config needs one of the two.
            self._verify(where, command)

    def _push(self, push: Push, digest: str) -> None:
        if self._pending and push.revision <= self._pending.push.revision:
            raise InputError(f"revision {push.revision} is not newer than {self._pending.push.revision}")
        missing = self._revisions.check(push)
        if pending := self._pending:
            self._refuse("config", pending.push.revision, pending.digest, f"revision {push.revision} replaces it")
            self._await(None)
        if missing:
            self._await(_Pending(push, digest, time.monotonic(), BundleDownload(self._bundle_topic)))
        else:
            self._revisions.apply(push, digest, self._done("config", digest))

    def _finish(self, pending: _Pending, archive: bytes) -> None:
        self._await(None)
        try:
            if (checksum := hashlib.sha256(archive).hexdigest()) != pending.push.bundle:
                raise InputError(f"the bundle on {self._bundle_topic} is not the one that the push names")
            self._revisions.add_bundle(checksum, archive)
            self._revisions.apply(pending.push, pending.digest, self._done("config", pending.digest))
        except Exception as error:
            self._refuse("config", pending.push.revision, pending.digest, describe(error))

    def _await(self, pending: _Pending | None) -> None:
        """The retained bundle is asked for only when it is needed: it would come again with every connection."""
        self._pending = pending
        self._listen()

    def _listen(self) -> None:
        with self._listening:  # Both threads call this.
            wanted = pending.download.wanted() if (pending := self._pending) else []
            self._sender.listen([*self._channels, *wanted], self._receive)

    def _request(self, request: Request, digest: str) -> None:
        if request.id <= (highest := self._store.get("request/highest", 0)):
            raise InputError(f"id {request.id} is not newer than {highest}, which this turbine has had")
        facts = self._done("request", digest) | {"request/highest": request.id}
        name, config = str(request.monitor), self._analysis.config
        if request.action == "waveform":
            if not (files := self._recorder.files_behind(request.seq or 0)):
                raise InputError(f"no capture is kept for seq {request.seq}; the newest seq is {self._analysis.seq}")
            self._deliver(request, digest, facts, alarm_archive(files, config))
        elif name not in config.monitors:
            raise InputError(f"there is no monitor {name!r}; {choices(name, config.monitors, 'monitors')}")
        elif request.action == "capture":
            if self._capturing:
                raise InputError(f"a capture of {self._capturing.request.monitor} is in progress; ask again after it")
            self._capturing = _Capturing(request, digest, capture := FreshCapture(config, name))
            self._answer(request, digest, facts, commands.CAPTURING, wait_s=math.ceil(capture.longest_s))
        else:
            self._store.commit(facts, durable=False)  # Reaches the disk with the reset, so that is not done twice.
            self._analysis.reset_baseline(name)
            self._answer(request, digest, facts, "done")

    def _capture(self, capturing: _Capturing, block: Block | None) -> None:
        """Go on with the fresh capture, and answer once it has ended."""
        try:
            if block is not None:
                capturing.capture.feed(block)
            if not capturing.capture.has_ended:
                return
            self._deliver(capturing.request, capturing.digest, {}, capturing.capture.archive())
        except Exception as error:
            self._refuse("request", capturing.request.id, capturing.digest, describe(error))
        self._capturing = None
        self._sender.wake()

    def _deliver(self, request: Request, digest: str, facts: dict[str, Any], archive: bytes) -> None:
        parts = in_parts(topic(self._turbine, "waveform", str(request.id)), archive, self._sender.limits)
        self._answer(request, digest, facts, "done", parts=len(parts), sha256=hashlib.sha256(archive).hexdigest())
        self._sender.send_bulk(parts)

    def _answer(self, request: Request, digest: str, facts: dict[str, Any], result: str, **details: Any) -> None:
        self._store.commit(facts, [answer(self._turbine, "request", request.id, digest, result, None, **details)])
        log.info("request %d for %s: %s", request.id, request.action, result)

    def _done(self, channel: Channel, digest: str, taken: bool = True) -> dict[str, Any]:
        earlier = [other for other in self._store.get(f"{channel}/done", []) if other != digest]
        return {f"{channel}/done": [*earlier, digest][-_REMEMBERED:], f"{channel}/taken": digest if taken else None}

    def _refuse(self, channel: Channel, number: int | None, digest: str, reason: str, remember: bool = True) -> None:
        now_s = time.monotonic()
        self._refusals = min(self._refusals + (now_s - self._refused_s) / _REFUSAL_EVERY_S, _REFUSALS_AT_ONCE)
        self._refused_s = now_s
        if self._refusals < 1:
            self._problems.passed("commands", "too many bad commands have come; not all were answered")
            return
        self._refusals -= 1
        message = answer(self._turbine, channel, number, digest, "rejected", reason)
        self._store.commit(self._done(channel, digest, taken=False) if remember else {}, [message])
        log.warning("%s %s is rejected: %r", channel, number, reason[: commands.MAX_REASON_CHARACTERS])
