"""One connection to the broker. Callbacks only put events on a queue: an exception would kill paho's thread."""

import queue
import ssl
from dataclasses import dataclass
from typing import Literal

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.errors import InputError
from nacellewatch.messages import Message


@dataclass(frozen=True)
class Event:
    kind: Literal["connected", "refused", "closed", "acked", "denied", "message", "wake"]
    detail: str = ""
    mid: int = 0
    message: Message | None = None


class Credentials:
    """Read from files once, so that a wrong path is an error at start-up."""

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
                if config.cert_file:
                    key = "cert_file"
                    self.tls.load_cert_chain(config.cert_file, config.key_file, password="")
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
            raise InputError(f"mqtt.{key} = {str(getattr(config, key))!r}: {cause}") from None


class Connection:
    """Never reconnects: a new one starts with no hidden queue, so the outbox alone decides what is sent again."""

    def __init__(
        self, config: MqttConfig, credentials: Credentials, client_id: str, will: Message | None, v5: bool
    ) -> None:
        self.events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._config = config
        protocol = mqtt.MQTTv5 if v5 else mqtt.MQTTv311
        self._client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        if config.username:
            client.username_pw_set(config.username, credentials.password)
        if credentials.tls:
            client.tls_set_context(credentials.tls)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=True)
        put = self.events.put
        client.on_connect = lambda _c, _u, _f, code, _p: put(
            Event("refused" if code.is_failure else "connected", str(code))
        )
        client.on_disconnect = lambda _c, _u, _f, code, _p: put(Event("closed", str(code)))
        client.on_publish = lambda _c, _u, mid, code, _p: put(
            Event("denied" if code.is_failure else "acked", str(code), mid)
        )
        client.on_message = lambda _c, _u, got: put(
            Event("message", message=Message(got.topic, bytes(got.payload), got.retain))
        )

    def open(self, timeout_s: float = 10) -> None:
        """Raises ConnectionRefusedError if the broker answers no, or hangs up; another OSError if out of reach."""
        try:
            self._client.connect(*self._config.address, self._config.keepalive_s)
        except (ConnectionRefusedError, UnicodeError) as error:
            raise OSError(f"no broker at {self._config.url}: {error}") from None
        self._client.loop_start()
        try:
            while (event := self.events.get(timeout=timeout_s)).kind == "wake":
                pass
        except queue.Empty:
            raise ConnectionRefusedError("the broker does not answer") from None
        if event.kind != "connected":
            raise ConnectionRefusedError(f"the broker refuses the connection: {event.detail}")

    def publish(self, message: Message) -> int:
        return self._client.publish(message.topic, message.payload, qos=1, retain=message.retain).mid

    def subscribe(self, topic_filter: str) -> None:
        self._client.subscribe(topic_filter, qos=1)

    def close(self) -> None:
        self._client.disconnect()  # First, or loop_stop can wait for ever.
        self._client.loop_stop()


def connect(
    config: MqttConfig, credentials: Credentials, client_id: str = "", will: Message | None = None
) -> Connection:
    """Try MQTT 5, under which a denied publish is reported as such; then 3.1.1."""
    refusals = []
    for v5 in (True, False):
        connection = Connection(config, credentials, client_id, will, v5)
        try:
            connection.open()
        except ConnectionRefusedError as refusal:
            connection.close()
            refusals.append(refusal)
        else:
            return connection
    raise refusals[-1]
