"""Modbus devices and lines that misbehave. Each register holds a number that tells its table and address."""

import os
import random
import select
import socket
import struct
import threading
import time
import tty
from contextlib import suppress

import numpy as np
import pytest
from pymodbus.framer import FramerRTU

from nacellewatch.sources.base import OpenError, ReadError
from nacellewatch.sources.modbus import driver
from nacellewatch.sources.modbus.config import Tag
from nacellewatch.sources.modbus.driver import ModbusSource, decode
from tests.sources.devices import joined, read_scans

TIMEOUT_S = 0.05
# Several have replies of one size, and the echo of a request for 0x0200 starts as a reply does.
TAGS = {f"h{address}": {"address": address} for address in (0, 10, 20, 21, 30, 31, 0x0200)}
TAGS |= {f"i{address}": {"address": address, "table": "input"} for address in (0, 10)}


def truth(name):
    return int(name[1:]) + (3000 if name[0] == "h" else 4000)


class Unruly:
    """Answers in order, as a device does, but each time in the way that `mishap` draws."""

    def __init__(self, mishap=lambda: None, refuse=lambda address, count: None, echo=False, seed=0):
        self.mishap, self.refuse, self.echo, self.rng, self.ends = mishap, refuse, echo, random.Random(seed), []

    def reply(self, function, address, count):
        code = 1 if function == 1 else self.refuse(address, count)
        if code is not None:
            return bytes((function | 0x80, code)) if code else None
        values = range(1000 * function + address, 1000 * function + address + count)
        return struct.pack(f">BB{count}H", function, 2 * count, *values)

    def send(self, write, frame):
        mishap = self.mishap()
        time.sleep(self.rng.uniform(1, 5) * TIMEOUT_S * (mishap in ("late", "late and short")))
        if mishap in ("short", "late and short"):
            frame = frame[: self.rng.randrange(len(frame))]
        elif mishap == "garbled":
            at = self.rng.randrange(len(frame))
            frame = frame[:at] + bytes([frame[at] ^ self.rng.randrange(1, 256)]) + frame[at + 1 :]
        elif mishap == "noise":
            frame = self.rng.randbytes(3) + frame
        cut = self.rng.randrange(len(frame) + 1)
        for piece in (frame[:cut], frame[cut:]) if mishap != "lost" else ():
            write(piece)

    def rtu(self):
        device, port = os.openpty()
        tty.setraw(port)
        self.ends = [lambda: os.close(port), lambda: (self.thread.join(), os.close(device))]
        self.thread = threading.Thread(target=self._serve_rtu, args=(device,), daemon=True)
        self.thread.start()
        return {"port": os.ttyname(port), "parity": "none", "baud": 115_200}

    def _serve_rtu(self, device):
        with suppress(OSError):
            while select.select([device], [], [])[0] and (request := os.read(device, 8)):
                for piece in (request[:7], request[7:]) if self.echo else ():
                    os.write(device, piece)
                    time.sleep(0.001)
                if body := self.reply(*struct.unpack(">BHH", request[1:6])):
                    frame = request[:1] + body
                    self.send(lambda data: os.write(device, data), frame + FramerRTU.compute_CRC(frame).to_bytes(2))

    def tcp(self):
        server = socket.create_server(("127.0.0.1", 0))
        self.ends = [lambda: server.shutdown(socket.SHUT_RDWR), server.close]
        threading.Thread(target=self._serve_tcp, args=(server,), daemon=True).start()
        return {"host": "127.0.0.1", "port": server.getsockname()[1]}

    def _serve_tcp(self, server):
        with suppress(OSError):
            while line := server.accept()[0]:
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with line, suppress(OSError):
                    while request := line.recv(12):
                        if body := self.reply(*struct.unpack(">BHH", request[7:])):
                            self.send(line.sendall, request[:4] + struct.pack(">HB", len(body) + 1, 1) + body)


@pytest.fixture
def connect(configure, request):
    def make(device, transport, tags=TAGS, timeout_s=TIMEOUT_S):
        table = {"driver": "modbus", "tags": tags, "timeout_s": timeout_s} | getattr(device, transport)()
        source = ModbusSource(configure(table))
        request.addfinalizer(lambda: [source.close(), *(end() for end in device.ends)])
        return source

    return make


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("transport", "echo"), [("rtu", False), ("rtu", True), ("tcp", False)])
def test_no_value_lands_on_the_wrong_tag(connect, monkeypatch, transport, echo, seed):
    monkeypatch.setattr(driver, "_RETRY_SILENT_S", 0)
    rng, kinds = random.Random(seed), ["late", "short", "late and short", "lost"]
    kinds += ["garbled", "noise"] * (transport == "rtu")  # TCP has a checksum of its own.
    source = connect(
        Unruly(lambda: rng.choice(kinds) if rng.random() < 0.15 else None, echo=echo, seed=seed), transport
    )
    seen, polls = set(), 0
    while polls < 12 or seen != TAGS.keys():
        polls += 1
        assert polls < 200
        with suppress(ReadError, OpenError):
            values = source.poll()
            assert values == {name: truth(name) for name in values}
            seen |= values.keys()


def test_an_adapter_that_echoes_costs_no_value(connect):
    source = connect(Unruly(echo=True), "rtu", timeout_s=5)
    assert [source.poll() for _ in range(3)] == [{name: truth(name) for name in TAGS}] * 3


@pytest.mark.parametrize("transport", ["rtu", "tcp"])
@pytest.mark.parametrize("code", [2, 3, 4, 0], ids=["exception 2", "exception 3", "exception 4", "ignored"])
def test_a_long_or_bad_request_costs_only_the_bad_tag(connect, transport, code):
    device = Unruly(refuse=lambda address, count: code if count > 2 or address == 0 else None)
    source = connect(device, transport, {f"h{address}": {"address": address} for address in range(5)}, timeout_s=0.3)
    source.open()
    assert source.poll() == {f"h{address}": 3000 + address for address in range(1, 5)}
    assert source.warning.startswith("h0: ")


@pytest.mark.parametrize(
    ("kind", "missing", "words"),
    [
        ("int16", 0x8000, [0x8000]),
        ("int16", -32768, [0x8000]),
        ("uint16", -1, [0xFFFF]),
        ("int32", 0x8000_0000, [0x8000, 0]),
        ("float32", -999.9, struct.unpack(">2H", struct.pack(">f", -999.9))),
    ],
)
def test_the_mark_for_no_reading_may_be_written_with_or_without_a_sign(kind, missing, words):
    tag = Tag(address=0, type=kind, missing=missing)
    assert np.isnan(decode(tag, list(words)))
    assert decode(tag, [0] * len(words)) == 0


@pytest.mark.parametrize(
    ("change", "is_taken"),
    [
        (lambda frame: frame * 2, True),
        (lambda frame: b"\xff\xff" + frame[2:] + frame, True),
        (lambda frame: frame[:6] + b"\x07" + frame[7:], False),
        (lambda frame: frame[:7] + b"\x04" + frame[8:], False),
        (lambda frame: frame[:4] + b"\x00\x03" + frame[6:9], False),
        (lambda frame: b"HTTP/1.1 400 Bad Request\r\n", False),
    ],
    ids=["twice", "after a stray one", "another device", "another table", "no registers", "no Modbus"],
)
def test_a_tcp_reply_counts_only_for_its_own_question(connect, change, is_taken):
    device = Unruly()
    device.send = lambda write, frame: write(change(frame))
    source = connect(
        device, "tcp", {name: TAGS[name] for name in ("h0", "h10")}, timeout_s=5 if is_taken else TIMEOUT_S
    )
    if is_taken:
        assert [source.poll() for _ in range(2)] == [{"h0": 3000, "h10": 3010}] * 2
    else:
        with pytest.raises(ReadError, match="no answer from device 1"):
            source.poll()


def test_a_failed_poll_does_not_cost_the_polls_before_it(configure, monkeypatch):
    source = ModbusSource(
        configure({"driver": "modbus", "host": "127.0.0.1", "rate_hz": 100, "tags": {"h0": TAGS["h0"]}})
    )
    values = [3, 2, 1, 0]

    def poll():
        if not values:
            raise ReadError("it is gone")
        return {"h0": values.pop()}

    monkeypatch.setattr(source, "poll", poll)
    source.begin_polling()
    assert joined(read_scans(source, 3)).tolist() == [[1, 2, 3]]
    with pytest.raises(ReadError, match="it is gone"):
        source.read()
