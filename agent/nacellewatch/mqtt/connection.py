"""One connection to the broker. Callbacks only put events on a queue: an exception would kill paho's thread."""

import queue
import socket
import ssl
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, Literal

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message

MAX_PAYLOAD_BYTES = 16 << 20
"""Under MQTT 5 the broker is told to withhold anything larger: paho holds a whole packet in memory."""

_ANSWER_S = 10.0
_SESSION_S = 90 * 86_400
_UNSUPPORTED_PROTOCOL_VERSION = 0x84
"""MQTT 5's reason code. paho also reports a 3.1.1 broker's refusal of the version by it."""


@dataclass(frozen=True)
class Event:
    kind: Literal[
        "connected", "refused", "closed", "acked", "denied", "subscribed", "subscribe_denied", "message", "wake"
    ]
    """`refused` is the broker's no to the connection, and `denied` to a publish."""
    detail: str = ""
    mid: int = 0
    message: Message | None = None
    reason_code: int | None = None
    """Of the broker's answer to CONNECT."""


class Credentials:
    """The password and TLS context, read from their files once, so that a wrong path is an error at start-up."""

    def __init__(self, config: MqttConfig) -> None:
        self.password: str | None = None
        self.tls: ssl.SSLContext | None = None
        key = "password_file"
        try:
            if config.password_file:
                self.password = config.password_file.read_text("utf-8-sig").rstrip("\r\n")
            if config.tls:
                key = "ca_file"
                self.tls = ssl.create_default_context(cafile=config.ca_file)
                if config.key_file:
                    key = "key_file"
                    config.key_file.open("rb").close()
                if config.cert_file:
                    key = "cert_file"
                    self.tls.load_cert_chain(config.cert_file, config.key_file, password="")
        except ssl.SSLError:
            wanted = "a certificate in PEM" + (", with its own unencrypted key" if key == "cert_file" else "")
            raise InputError(f"mqtt.{key} = {str(getattr(config, key))!r}: should be {wanted}") from None
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
            raise InputError(f"mqtt.{key} = {str(getattr(config, key))!r}: {cause}") from None


class _Client(mqtt.Client):
    """Tells when its network thread has ended, for whatever cause; paho would go on looking connected."""

    events: queue.SimpleQueue[Event]
    ended: threading.Event

    def loop_forever(self, *args: Any, **kwargs: Any) -> MQTTErrorCode:
        try:
            code = super().loop_forever(*args, **kwargs)
            self.events.put(Event("closed", "it hung up"))
        except Exception as error:
            code = MQTTErrorCode.MQTT_ERR_UNKNOWN
            self.events.put(Event("closed", repr(error)))
        self.ended.set()
        return code


class Connection:
    """One MQTT connection, whose events are read from a queue.

    Never reconnects: a new one starts with no hidden queue, so the outbox alone decides what is sent again.
    """

    def __init__(
        self, config: MqttConfig, credentials: Credentials, client_id: str, will: Message | None, v5: bool
    ) -> None:
        self.events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self.new_session: bool | None = None
        """The broker had no session for this client. None under MQTT 3.1.1, where none is asked for."""
        self._config, self._v5 = config, v5
        protocol = mqtt.MQTTv5 if v5 else mqtt.MQTTv311
        self._client = client = _Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.events, client.ended = self.events, threading.Event()
        if config.username:
            client.username_pw_set(config.username, credentials.password)
        if credentials.tls:
            client.tls_set_context(credentials.tls)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=True)
        put = self.events.put
        client.on_connect = lambda _c, _u, flags, code, _p: self._answered(flags.session_present, code)
        client.on_publish = lambda _c, _u, mid, code, _p: put(
            Event("denied" if code.is_failure else "acked", str(code), mid)
        )
        client.on_subscribe = lambda _c, _u, mid, codes, _p: put(
            Event("subscribe_denied" if codes[0].is_failure else "subscribed", str(codes[0]), mid)
        )
        client.on_message = lambda _c, _u, got: put(
            Event("message", message=Message(got.topic, bytes(got.payload), got.retain))
        )
        self._started = False

    def _answered(self, session_present: bool, code: ReasonCode) -> None:
        self.new_session = not session_present if self._v5 else None
        self.events.put(Event("refused" if code.is_failure else "connected", str(code), reason_code=code.value))

    def start(self, **options: Any) -> None:
        """Send CONNECT; the answer comes as an event. OSError if the broker is out of reach or fails verification."""
        try:
            self._client.connect(*self._config.address, self._config.keepalive_s, **options)
        except ssl.SSLCertVerificationError as error:
            raise OSError(f"the certificate of {self._config.url} is refused: {error.verify_message}") from None
        except (OSError, UnicodeError) as error:
            raise OSError(f"no broker at {self._config.url}: {error}") from None
        self._client.loop_start()
        self._started = True

    def next_event(self, timeout_s: float) -> Event | None:
        try:
            return self.events.get(timeout=max(timeout_s, 0))
        except queue.Empty:
            return None

    def publish(self, message: Message) -> int:
        return self._client.publish(message.topic, message.payload, qos=1, retain=message.retain).mid

    def subscribe(self, topic_filter: str) -> int:
        return self._client.subscribe(topic_filter, qos=1)[1] or 0

    def unsubscribe(self, topic_filter: str) -> None:
        self._client.unsubscribe(topic_filter)

    def close(self) -> None:
        self._client.disconnect()  # First, or loop_stop can wait for ever.
        stuck = self._started and not self._client.ended.wait(1)
        if stuck and isinstance(
            line := self._client.socket(), socket.socket
        ):  # DISCONNECT cannot be sent over a dead link.
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)
        with suppress(AttributeError):  # paho forgets its thread as that ends, perhaps just before the join.
            self._client.loop_stop()


def connect(
    config: MqttConfig, credentials: Credentials, client_id: str = "", will: Message | None = None, resume: bool = False
) -> Connection:
    """Connect to the broker by MQTT 5, under which a denied publish is reported as such, or else by 3.1.1.

    Under MQTT 5 the broker keeps a session for a client with an id, which `resume` takes up again. Raises
    ConnectionRefusedError if the broker answers no or hangs up, and another OSError if it is out of reach.
    """
    for v5 in (True, False):
        connection = Connection(config, credentials, client_id, will, v5)
        begun_s = time.monotonic()
        connection.start(**({"properties": _connect_properties(client_id), "clean_start": not resume} if v5 else {}))
        answer = connection.next_event(0.3 + 3 * (time.monotonic() - begun_s))
        if answer is None and not (v5 and _knows_only_311(config, credentials)):
            answer = connection.next_event(_ANSWER_S)
        if answer is not None and answer.kind == "connected":
            return connection
        connection.close()
        if answer is not None and answer.kind == "refused" and answer.reason_code != _UNSUPPORTED_PROTOCOL_VERSION:
            break
    if answer is None:
        raise ConnectionRefusedError(f"the broker at {config.url} does not answer")
    raise ConnectionRefusedError(f"the broker at {config.url} refuses the connection: {answer.detail}")


def _connect_properties(client_id: str) -> Properties:
    properties = Properties(PacketTypes.CONNECT)
    if client_id:
        properties.SessionExpiryInterval = _SESSION_S
    properties.MaximumPacketSize = MAX_PAYLOAD_BYTES + 4096
    # Else Mosquitto sends 20 messages at a time, and drops all but 1,000 of a fleet's retained ones.
    properties.ReceiveMaximum = 65535
    return properties


def _knows_only_311(config: MqttConfig, credentials: Credentials) -> bool:
    """Probe whether the broker refuses MQTT 5.

    Some old brokers misread a full MQTT 5 CONNECT and wait for more bytes. A minimal one they refuse at once.
    """
    anonymous = config.model_copy(update={"username": None})
    with suppress(OSError), closing(Connection(anonymous, credentials, "", None, v5=True)) as probe:
        probe.start()
        answer = probe.next_event(2)
        return answer is not None and answer.reason_code == _UNSUPPORTED_PROTOCOL_VERSION
    return False
