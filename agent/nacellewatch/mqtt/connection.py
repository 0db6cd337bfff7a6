"""One connection to the broker, within the limits that it announces.

Callbacks only put events on a queue: an exception would kill paho's thread.
"""

import itertools
import queue
import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message
from nacellewatch.mqtt import reasons
from nacellewatch.mqtt.transport import Credentials, open_socket, why_refused

MAX_PAYLOAD_BYTES = 16 << 20
"""Under MQTT 5 the broker is told to withhold anything larger: paho holds a whole packet in memory."""
IN_FLIGHT = 10
"""Unacknowledged messages, unless the broker asks for fewer. HiveMQ hangs up at the 11th."""

_HEADER_BYTES = 10  # Of a PUBLISH, at most, beside its topic and payload.
_TOPIC_ROOM_BYTES = 4096
_ANSWER_S = 10.0
_SESSION_S = 90 * 86_400


@dataclass(frozen=True)
class Event:
    kind: Literal[
        "connected", "refused", "closed", "acked", "denied", "subscribed", "subscribe_denied", "message", "wake"
    ]
    """`refused` is the broker's no to the connection, and `denied` to a publish."""
    detail: str = ""
    """For people: the broker's reason, or the likely cause."""
    mid: int = 0
    message: Message | None = None
    reason_code: int | None = None
    """MQTT 5's, of a refusal, a denial or the connection's end."""
    qos: int = 0
    """Of a message."""


@dataclass(frozen=True)
class Limits:
    packet_bytes: int = MAX_PAYLOAD_BYTES + _TOPIC_ROOM_BYTES
    retain: bool = True
    qos: int = 1

    def payload_bytes(self, topic: str) -> int:
        """The largest payload that the broker takes on this topic."""
        return self.packet_bytes - _HEADER_BYTES - len(topic.encode())


@dataclass(frozen=True)
class _Login:
    client_id: str
    will: Message | None = None
    keep_session: bool = False
    resume: bool = False
    manual_ack: bool = False
    max_bytes: int = MAX_PAYLOAD_BYTES


class _Client(mqtt.Client):
    """What paho lacks: it would go on looking connected after its thread has died, and has no proxy of its own."""

    ended: threading.Event
    on_ended: Callable[[str | None], None]
    open_socket: Callable[[float], socket.socket]
    line: socket.socket | None = None
    """A second handle on the TCP connection, beneath TLS and websockets."""

    def loop_forever(self, *args: Any, **kwargs: Any) -> MQTTErrorCode:
        try:
            code = super().loop_forever(*args, **kwargs)
            self.on_ended(None)
        except Exception as error:
            code = MQTTErrorCode.MQTT_ERR_UNKNOWN
            self.on_ended(repr(error))
        self.ended.set()
        return code

    def limit_in_flight(self, count: int) -> None:
        """Paho's own setter refuses once connected, which is when the broker's Receive Maximum becomes known."""
        self._max_inflight_messages = count

    def _create_socket_connection(self) -> Any:
        line = self.open_socket(self.connect_timeout)
        self.line = line.dup()
        return line


class Connection:
    """One MQTT connection, whose events are read from a queue.

    Never reconnects: a new one starts with no hidden queue, so the outbox alone decides what is sent again.
    """

    def __init__(self, config: MqttConfig, credentials: Credentials, login: _Login, v5: bool) -> None:
        self.events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self.new_session: bool | None = None
        """The broker had no session for this client. None under MQTT 3.1.1, unless one was to be resumed."""
        self.limits = Limits(config.max_packet_bytes or Limits.packet_bytes)
        self._config, self._login, self._v5 = config, login, v5
        self._end = Event("closed", reasons.NO_REASON)
        self._withheld = itertools.count(-1, -1)
        self._client = client = _Client(
            CallbackAPIVersion.VERSION2,
            login.client_id,
            clean_session=None if v5 else not login.resume,
            protocol=mqtt.MQTTv5 if v5 else mqtt.MQTTv311,
            transport="websockets" if config.websocket_path else "tcp",
            reconnect_on_failure=False,
            manual_ack=login.manual_ack,
        )
        client.ended, client.on_ended = threading.Event(), self._ended
        client.open_socket = lambda timeout_s: open_socket(config, credentials, timeout_s)
        if config.websocket_path:
            client.ws_set_options(config.websocket_path)
        if config.username:
            client.username_pw_set(config.username, credentials.password)
        if credentials.tls:
            client.tls_set_context(credentials.tls)
        if will := login.will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        put = self.events.put
        client.on_connect = lambda _c, _u, flags, code, told: self._answered(flags.session_present, code, told)
        client.on_disconnect = lambda _c, _u, flags, code, _p: self._cut(flags.is_disconnect_packet_from_server, code)
        client.on_publish = lambda _c, _u, mid, code, _p: put(
            Event("denied" if code.is_failure else "acked", str(code), mid, reason_code=code.value)
        )
        client.on_subscribe = lambda _c, _u, mid, codes, _p: put(
            Event("subscribe_denied" if codes[0].is_failure else "subscribed", str(codes[0]), mid)
        )
        client.on_message = lambda _c, _u, got: put(self._received(got))
        self._started = False

    def start(self, bare: bool = False) -> None:
        """Send CONNECT; the answer comes as an event. OSError if the broker is out of reach or fails verification."""
        options: dict[str, Any] = {}
        if self._v5 and not bare:
            options = {"properties": _connect_properties(self._login), "clean_start": not self._login.resume}
        try:
            self._client.connect(*self._config.address, self._config.keepalive_s, **options)
        except (OSError, UnicodeError) as error:
            self._drop_line()
            if isinstance(error, ssl.SSLCertVerificationError):
                raise OSError(f"the certificate of {self._config.url} is refused: {why_refused(error)}") from None
            raise OSError(f"no broker at {self._config.url}: {error}") from None
        self._client.loop_start()
        self._started = True

    def next_event(self, timeout_s: float) -> Event | None:
        try:
            return self.events.get(timeout=max(timeout_s, 0))
        except queue.Empty:
            return None

    def publish(self, message: Message) -> int:
        """Returns the `mid` of the answer. What is too large for the broker is denied here, since it would hang up."""
        if len(message.payload) > (room := self.limits.payload_bytes(message.topic)):
            detail = f"it has {len(message.payload):,} bytes, and the broker takes at most {room:,}"
            self.events.put(Event("denied", detail, mid := next(self._withheld), reason_code=reasons.PACKET_TOO_LARGE))
            return mid
        retain = message.retain and self.limits.retain
        return self._client.publish(message.topic, message.payload, qos=1, retain=retain).mid

    def ack(self, event: Event) -> None:
        """With `manual_ack`: this message is safe, and the broker may forget it. Call in the order of arrival."""
        self._client.ack(event.mid, event.qos)

    def subscribe(self, topic_filter: str) -> int:
        return self._client.subscribe(topic_filter, qos=1)[1] or 0

    def unsubscribe(self, topic_filter: str) -> None:
        self._client.unsubscribe(topic_filter)

    def close(self, leave_will: bool = False) -> None:
        """With `leave_will` there is no DISCONNECT, so the broker publishes the last will."""
        if not leave_will:
            self._client.disconnect()  # First, or loop_stop can wait for ever.
            if self._started:
                self._client.ended.wait(1)  # DISCONNECT cannot be sent over a dead link.
        self._drop_line()
        with suppress(AttributeError):  # paho forgets its thread as that ends, perhaps just before the join.
            self._client.loop_stop()

    def _drop_line(self) -> None:
        if line := self._client.line:
            with suppress(OSError), line:
                line.shutdown(socket.SHUT_RDWR)

    def _answered(self, session_present: bool, code: ReasonCode, announced: Properties | None) -> None:
        self.new_session = not session_present if self._v5 or self._login.resume else None
        self._client.limit_in_flight(min(getattr(announced, "ReceiveMaximum", IN_FLIGHT), IN_FLIGHT))
        self.limits = Limits(
            min(getattr(announced, "MaximumPacketSize", Limits.packet_bytes), self.limits.packet_bytes),
            bool(getattr(announced, "RetainAvailable", True)),
            getattr(announced, "MaximumQoS", 1),
        )
        detail = reasons.explain(code, self._login.client_id)
        self.events.put(Event("refused" if code.is_failure else "connected", detail, reason_code=code.value))

    def _received(self, got: mqtt.MQTTMessage) -> Event:
        payload = bytes(got.payload[: self._login.max_bytes + 1])  # Under MQTT 3.1.1 the broker knows no limit.
        return Event("message", mid=got.mid, message=Message(got.topic, payload, got.retain), qos=got.qos)

    def _cut(self, by_broker: bool, code: ReasonCode) -> None:
        if self._end.reason_code is None and (by_broker or code.value == reasons.KEEP_ALIVE_TIMEOUT):
            self._end = Event("closed", reasons.explain(code, self._login.client_id), reason_code=code.value)

    def _ended(self, crash: str | None) -> None:
        self.events.put(Event("closed", crash) if crash else self._end)


def connect(
    config: MqttConfig,
    credentials: Credentials,
    client_id: str = "",
    will: Message | None = None,
    resume: bool = False,
    *,
    keep_session: bool = True,
    manual_ack: bool = False,
    max_bytes: int = MAX_PAYLOAD_BYTES,
) -> Connection:
    """Connect to the broker by MQTT 5, under which a denied publish is reported as such, or else by 3.1.1.

    Raises ConnectionRefusedError if the broker answers no or hangs up, and another OSError if it is out of reach.

    Args:
        client_id: Without one, a random ending is added to the config's, and no session is kept.
        resume: Take up the session that the broker has kept for `client_id`, unless `keep_session` was false.
        manual_ack: A message is acknowledged only by `Connection.ack`.
        max_bytes: The broker withholds much larger payloads. Any that comes is cut to one byte more than this.
    """
    # 23 letters and digits are what every broker must take.
    passing_id = (f"{config.client_id}-" if config.client_id else "nacellewatch") + secrets.token_hex(5)
    login = _Login(client_id or passing_id, will, keep_session and bool(client_id), resume, manual_ack, max_bytes)
    connection, answer = _try(config, credentials, login, v5=True)
    if will and answer and answer.reason_code == reasons.RETAIN_NOT_SUPPORTED:
        connection, answer = _try(config, credentials, replace(login, will=replace(will, retain=False)), v5=True)
    elif not answer or answer.kind == "closed" or answer.reason_code == reasons.UNSUPPORTED_PROTOCOL_VERSION:
        connection, answer = _try(config, credentials, login, v5=False)
    if answer is None:
        raise ConnectionRefusedError(f"the broker at {config.url} does not answer")
    if answer.kind == "connected" and connection.limits.qos:
        return connection
    connection.close()
    if answer.kind == "connected":
        raise ConnectionRefusedError(f"the broker at {config.url} takes only QoS 0, so an alarm could be lost unseen")
    detail = reasons.NO_CONNACK if answer.detail == reasons.NO_REASON else answer.detail
    raise ConnectionRefusedError(f"the broker at {config.url} refuses the connection: {detail}")


def _try(config: MqttConfig, credentials: Credentials, login: _Login, v5: bool) -> tuple[Connection, Event | None]:
    """The connection and the broker's answer, if any. Unless that is yes, the connection is closed."""
    connection, begun_s = Connection(config, credentials, login, v5), time.monotonic()
    connection.start()
    answer = connection.next_event(0.3 + 3 * (time.monotonic() - begun_s))
    if answer is None and not (v5 and _knows_only_311(config, credentials)):
        answer = connection.next_event(_ANSWER_S)
    if answer is None or answer.kind != "connected":
        connection.close()
    return connection, answer


def _connect_properties(login: _Login) -> Properties:
    properties = Properties(PacketTypes.CONNECT)
    if login.keep_session:
        properties.SessionExpiryInterval = _SESSION_S
    properties.MaximumPacketSize = login.max_bytes + _TOPIC_ROOM_BYTES
    # Else Mosquitto sends 20 messages at a time, and drops all but 1,000 of a fleet's retained ones.
    properties.ReceiveMaximum = 65535
    return properties


def _knows_only_311(config: MqttConfig, credentials: Credentials) -> bool:
    """Probe whether the broker refuses MQTT 5.

    Some old brokers misread a full MQTT 5 CONNECT and wait for more bytes. A minimal one they refuse at once.
    """
    anonymous = config.model_copy(update={"username": None})
    with suppress(OSError), closing(Connection(anonymous, credentials, _Login(""), v5=True)) as probe:
        probe.start(bare=True)
        answer = probe.next_event(2)
        return answer is not None and answer.reason_code == reasons.UNSUPPORTED_PROTOCOL_VERSION
    return False
