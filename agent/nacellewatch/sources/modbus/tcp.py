"""Modbus TCP: reads of registers. pymodbus's client would cost a gateway 4 MB, and several times the time a poll."""

import socket
import struct
import time

from nacellewatch.sources.modbus.config import ModbusConfig
from nacellewatch.sources.modbus.queries import EXCEPTION_BIT, Readout, RegisterQuery
from nacellewatch.sources.ports import open_tcp

_HEADER = struct.Struct(">HHH")  # transaction, protocol (0), bytes that follow
_QUERY = struct.Struct(">BBHH")
_MAX_REPLY_BYTES = 260


class TcpLink:
    def __init__(self, config: ModbusConfig) -> None:
        self._config = config
        self._line: socket.socket | None = None
        self._transaction = 0

    def open(self) -> socket.socket:
        assert self._config.host is not None and isinstance(self._config.port, int)
        self._line, self._received = open_tcp(self._config.host, self._config.port), b""
        self._line.settimeout(self._config.timeout_s)
        return self._line

    def ask(self, query: RegisterQuery) -> Readout:
        """OSError if the connection has ended."""
        line = self._line or self.open()
        self._transaction = self._transaction % 0xFFFF + 1
        line.sendall(_HEADER.pack(self._transaction, 0, _QUERY.size) + _QUERY.pack(*query))
        reply, size = self._reply(line), 2 * query.registers
        # Devices 0 and 255 stand for whichever has this address, and it may answer under its own number.
        if len(reply) >= 3 and query.device_id in (reply[0], 0, 255):
            if reply[1] == query.function | EXCEPTION_BIT:
                return reply[2]
            if (reply[1], reply[2]) == (query.function, size) and len(reply) >= 3 + size:
                return list(struct.unpack_from(f">{query.registers}H", reply, 3))
        self.close()  # What is left of a late or torn reply would run into the next one.
        return None

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _reply(self, line: socket.socket) -> bytes:
        """What follows the header of the latest transaction's reply; nothing if that does not come whole in time."""
        deadline_s = time.monotonic() + self._config.timeout_s
        while True:
            while len(self._received) >= _HEADER.size:
                transaction, protocol, size = _HEADER.unpack_from(self._received)
                if protocol or (end := _HEADER.size + size) > _MAX_REPLY_BYTES:
                    return b""
                if len(self._received) < end:
                    break
                reply, self._received = self._received[_HEADER.size : end], self._received[end:]
                if transaction == self._transaction:  # Some gateways send a reply twice.
                    return reply
            if time.monotonic() > deadline_s:
                return b""
            try:
                piece = line.recv(_MAX_REPLY_BYTES)
            except TimeoutError:
                return b""
            if not piece:
                raise ConnectionError("it hung up")
            self._received += piece
