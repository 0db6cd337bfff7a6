"""Modbus RTU: reads of registers over a serial line."""

import select
import struct
import time
from pathlib import Path

import serial
from pymodbus.framer import FramerRTU

from nacellewatch.sources.modbus.config import ModbusConfig
from nacellewatch.sources.modbus.queries import (
    EXCEPTION_BIT,
    READ_COILS,
    READ_HOLDING,
    READ_INPUT,
    Readout,
    RegisterQuery,
)
from nacellewatch.sources.ports import open_serial

_LATE_TIMEOUTS = 20  # A reply that is later than so many time-outs is taken never to come.
_MAX_BUFFER_BYTES = 1024


class RtuLink:
    """An RTU reply does not say what it answers, and pymodbus takes the next one that comes.

    A device answers in order, though. So every query stays on a list until a reply may have been its own, and no query
    is sent whose reply could be mixed up with that of another on the list.
    """

    def __init__(self, config: ModbusConfig) -> None:
        self._config = config
        self._port: serial.Serial | None = None
        self._unanswered: list[tuple[RegisterQuery, float]] = []
        """Oldest first, each with its time. It outlasts the port, as the device's backlog does."""
        self._received = b""
        self._barriers = 0

    def open(self) -> serial.Serial:
        config = self._config
        settings = {"parity": config.parity[0].upper(), "stopbits": config.stop_bits, "write_timeout": config.timeout_s}
        self._port, self._received = open_serial(Path(str(config.port)), config.baud, timeout=0, **settings), b""
        self._port.read(_MAX_BUFFER_BYTES)  # Replies to another program.
        return self._port

    def ask(self, query: RegisterQuery) -> Readout:
        oldest_s = time.monotonic() - _LATE_TIMEOUTS * self._config.timeout_s
        self._unanswered = [entry for entry in self._unanswered if entry[1] > oldest_s]
        if self._is_ambiguous(query):
            # Any reply to another function, even a refusal, shows that the earlier replies are over.
            self._barriers += 1
            other_table = READ_HOLDING + READ_INPUT - query.function
            self._exchange(query._replace(function=READ_COILS if self._barriers % 2 else other_table, registers=1))
        return None if self._is_ambiguous(query) else self._exchange(query)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _is_ambiguous(self, query: RegisterQuery) -> bool:
        return any(other != query == other._replace(address=query.address) for other, _ in self._unanswered)

    def _exchange(self, query: RegisterQuery) -> Readout:
        port, request = self._port or self.open(), _with_crc(struct.pack(">BBHH", *query))
        time.sleep(max(3.5 * 11 / self._config.baud, 0.00175))  # The silence that parts two frames.
        self._unanswered.append((query, time.monotonic()))
        port.write(request)
        on_the_wire_s = (len(request) + 5 + 2 * query.registers) * 11 / self._config.baud
        deadline_s = time.monotonic() + self._config.timeout_s + on_the_wire_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            if not select.select([port], [], [], left_s)[0]:
                break
            # Some adapters echo what they send. The start of an echo must not be read as a reply either.
            self._received = (self._received + port.read(_MAX_BUFFER_BYTES)).replace(request, b"")
            while reply := self._next_reply(but=request):
                if self._settle(reply) == query:
                    return reply[2] if reply[1] & EXCEPTION_BIT else _registers(reply)
        return None

    def _next_reply(self, but: bytes) -> bytes | None:
        """The first whole frame with a right checksum that some query may have got. What precedes it is dropped."""
        data = self._received = self._received[-_MAX_BUFFER_BYTES:]
        for at in range(len(data) - 4):
            frame = data[at : at + (5 if data[at + 1] & EXCEPTION_BIT else 5 + data[at + 2])]
            expected = any(_may_answer(frame, query) for query, _ in self._unanswered)
            if expected and frame == _with_crc(frame[:-2]) and not but.startswith(data[at:]):
                self._received = data[at + len(frame) :]
                return frame
        return None

    def _settle(self, reply: bytes) -> RegisterQuery:
        """The oldest query that may have got this reply. Those to its device before it will get none."""
        at = next(at for at, (query, _) in enumerate(self._unanswered) if _may_answer(reply, query))
        query = self._unanswered[at][0]
        others = [entry for entry in self._unanswered[:at] if entry[0].device_id != query.device_id]
        self._unanswered = others + self._unanswered[at + 1 :]
        return query


def _may_answer(frame: bytes, query: RegisterQuery) -> bool:
    if frame[:2] == bytes((query.device_id, query.function | EXCEPTION_BIT)):
        return len(frame) == 5
    size = 1 if query.function == READ_COILS else 2 * query.registers
    return frame[:3] == bytes((query.device_id, query.function, size)) and len(frame) == 5 + size


def _registers(reply: bytes) -> list[int]:
    return list(struct.unpack_from(f">{reply[2] // 2}H", reply, 3))


def _with_crc(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")
