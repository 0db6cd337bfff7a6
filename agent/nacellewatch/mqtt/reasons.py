"""MQTT 5's reason codes for a refusal or a hang-up, and their likely causes."""

from paho.mqtt.reasoncodes import ReasonCode

UNSUPPORTED_PROTOCOL_VERSION = 0x84
"""Paho also reports a 3.1.1 broker's refusal of the version by it."""
NOT_AUTHORIZED = 0x87
KEEP_ALIVE_TIMEOUT = 0x8D
SESSION_TAKEN_OVER = 0x8E
PACKET_TOO_LARGE = 0x95
RETAIN_NOT_SUPPORTED = 0x9A

NO_REASON = "it hung up without a reason, as on a restart, a cut link, or a second client with the same id"
NO_CONNACK = "it hung up; check the port, whether it wants TLS, websockets or a client certificate, and mqtt.alpn"
NO_RETAIN = "the broker keeps no retained messages, so an alarm reaches only those who are subscribed when it is sent"

_CAUSES = {
    0x85: "the broker does not take the client id {client_id!r}; set mqtt.client_id",
    0x86: "check mqtt.username and password_file",
    NOT_AUTHORIZED: "check the login or certificate, and what the broker allows the client id {client_id!r}",
    KEEP_ALIVE_TIMEOUT: "the link has gone silent; if a firewall drops idle connections, lower mqtt.keepalive_s",
    SESSION_TAKEN_OVER: "another client has connected with the id {client_id!r}",
    0x93: "the broker takes fewer unacknowledged messages than it has announced",
    PACKET_TOO_LARGE: "the broker has a limit that it does not announce; set mqtt.max_packet_bytes",
    0x96: "the broker limits this client's messages a second",
    0x97: "a limit of the broker's is used up, such as on retained messages or subscriptions",
    RETAIN_NOT_SUPPORTED: "the broker keeps no retained messages",
    0x9B: "the broker takes only QoS 0",
}


def explain(code: ReasonCode, client_id: str) -> str:
    cause = _CAUSES.get(code.value)
    return f"{code}: {cause.format(client_id=client_id)}" if cause else str(code)
