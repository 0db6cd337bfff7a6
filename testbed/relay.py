"""A loopback relay before a real Mosquitto: it breaks the link, or adds the rules of brokers that we cannot run."""

import base64
import select
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, UNSUBSCRIBE = 1, 3, 4, 8, 10


def _varint(data, at):
    """Its value, and the place after it."""
    value = shift = 0
    while data[at] & 0x80:
        value, shift, at = value | (data[at] & 0x7F) << shift, shift + 7, at + 1
    return value | data[at] << shift, at + 1


def _text(data, at):
    stop = at + 2 + int.from_bytes(data[at : at + 2])
    return data[at + 2 : stop].decode(), stop


@dataclass(frozen=True)
class Packet:
    raw: bytes
    body: bytes

    @property
    def kind(self):
        return self.raw[0] >> 4

    @property
    def retained(self):
        return self.kind == PUBLISH and bool(self.raw[0] & 1)

    @property
    def topic(self):
        return _text(self.body, 0)[0] if self.kind == PUBLISH else ""


class TcpCounts(NamedTuple):
    """The kernel's, of a client's connection. Segments are those of both ways, with bare acknowledgements."""

    unacknowledged_segments: int
    bytes_to_client: int
    bytes_from_client: int
    segments: int


@dataclass(eq=False)
class Link:
    """One client's connection, as far as the rules need to know it."""

    client: socket.socket
    v5: bool = False
    client_id: str = ""
    filters: set = field(default_factory=set)
    unacknowledged: int = 0
    frozen: bool = False
    is_cut: bool = False

    def note(self, packet):
        body = packet.body
        if packet.kind == CONNECT:
            self.v5 = body[6] == 5
            self.client_id = _text(body, self._after_properties(body, 10))[0]
        elif packet.kind in (SUBSCRIBE, UNSUBSCRIBE):
            change = self.filters.add if packet.kind == SUBSCRIBE else self.filters.discard
            change(_text(body, self._after_properties(body, 2))[0])
        self.unacknowledged += packet.kind == PUBLISH

    def tcp_counts(self):
        info = self.client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 144)
        unacknowledged, acknowledged, received, segments_out, segments_in = struct.unpack("=24xI92xQQII", info)
        return TcpCounts(unacknowledged, acknowledged, received, segments_out + segments_in)

    def _after_properties(self, body, at):
        return sum(_varint(body, at)) if self.v5 else at


class Relay:
    """`hangs_up(link, packet)` is asked of what a client sends, and `withholds(link, packet)` of what it is to get.

    With `tls`, an SSLContext, it ends TLS. With `proxy_login` it is an HTTP proxy that leads only to the broker.
    `port` is another listener of the broker. With `segment_bytes` it passes on any bytes, TLS too, in such segments.
    """

    def __init__(
        self,
        broker,
        hangs_up=None,
        withholds=None,
        only_311=False,
        delay_s=0.0,
        tls=None,
        proxy_login=None,
        port=None,
        segment_bytes=None,
    ):
        self.hangs_up, self.withholds, self.only_311 = hangs_up, withholds, only_311
        self.links, self.sent, self.alpn, self.bytes, self.hang_ups = [], [], [], 0, 0
        self._port, self._delay_s, self._tls, self._proxy_login = port or broker.port, delay_s, tls, proxy_login
        self._server = socket.create_server(("127.0.0.1", 0))
        self._opaque = bool(proxy_login or segment_bytes)
        if segment_bytes:
            self._server.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, segment_bytes)
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for link in list(self.links):
            link.is_cut = True
            with suppress(OSError):
                link.client.shutdown(socket.SHUT_RDWR)

    def freeze(self):
        """Leave the present connections half open: nothing passes, and neither end is told."""
        for link in list(self.links):
            link.frozen = True

    def close(self):
        with suppress(OSError), self._server:
            self._server.shutdown(socket.SHUT_RDWR)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._server.accept()[0],), daemon=True).start()

    def _serve(self, client):
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", self._port)) as broker:
            if self._proxy_login and not self._tunnel(client):
                return
            with self._tls.wrap_socket(client, server_side=True) if self._tls else client as line:
                self.alpn += [line.selected_alpn_protocol()] if self._tls else []
                self.links.append(link := Link(line))
                self._pump(link, broker)

    def _tunnel(self, client):
        request = b""
        while not request.endswith(b"\r\n\r\n") and (more := client.recv(1)):
            request += more
        allowed = request.startswith(b"CONNECT 127.0.0.1:%d " % self._port)
        allowed &= base64.b64encode(self._proxy_login.encode()) in request
        client.sendall(b"HTTP/1.1 %s\r\n\r\n" % (b"200 OK" if allowed else b"407 Proxy Authentication Required"))
        return allowed

    def _pump(self, link, broker):
        buffers = {link.client: bytearray(), broker: bytearray()}
        while buffers and not link.is_cut:
            for end in select.select(list(buffers), [], [], 1)[0]:
                if end is broker:
                    time.sleep(self._delay_s)
                data = b""
                with suppress(OSError):
                    data = end.recv(1 << 16)
                self.bytes += len(data)
                if link.frozen:
                    if not data:
                        del buffers[end]
                elif not data:
                    return
                elif self._opaque:
                    (link.client if end is broker else broker).sendall(data)
                else:
                    buffers[end] += data
                    for packet in _packets(buffers[end]):
                        self._to_client(link, packet) if end is broker else self._to_broker(link, packet, broker)

    def _to_broker(self, link, packet, broker):
        link.note(packet)
        if self.only_311 and link.v5:
            link.client.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
            raise ConnectionAbortedError
        if self.hangs_up and self.hangs_up(link, packet):
            self.hang_ups += 1
            raise ConnectionAbortedError
        self.sent += [packet.topic] if packet.topic else []
        broker.sendall(packet.raw)

    def _to_client(self, link, packet):
        link.unacknowledged -= packet.kind == PUBACK
        if not (self.withholds and self.withholds(link, packet)):
            link.client.sendall(packet.raw)


def _packets(buffer):
    """Take the whole packets off the front of `buffer`."""
    with suppress(IndexError):
        while True:
            length, start = _varint(buffer, 1)
            if len(buffer) < start + length:
                return
            raw = bytes(buffer[: start + length])
            del buffer[: start + length]
            yield Packet(raw, raw[start:])


def hivemq(broker):
    """Hangs up at the 11th unacknowledged message. Acknowledgements are slow, as from afar."""
    return Relay(broker, hangs_up=lambda link, _: link.unacknowledged > 10, delay_s=0.05)


def azure_event_grid(broker):
    """Needs a client id, and retains at most 64 KB without announcing that."""
    return Relay(broker, lambda link, packet: not link.client_id or (packet.retained and len(packet.body) > 64_000))


def aws_iot(broker):
    """Gives retained messages only to exact filters, and allows a connection 50 subscriptions."""
    return Relay(
        broker,
        hangs_up=lambda link, _: len(link.filters) > 50,
        withholds=lambda link, packet: packet.retained and packet.topic not in link.filters,
    )
