"""Registers of a turbine controller or an I/O module, polled over Modbus TCP or RTU."""

import logging
import math
import termios
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException

from nacellewatch.core.blocks import Block
from nacellewatch.sources.base import OpenError, ReadError, Run, Source, SourceError
from nacellewatch.sources.modbus.config import ModbusConfig, Tag
from nacellewatch.sources.ports import cause, open_serial, open_tcp

_MAX_REGISTERS = 125
_MAX_WAIT_S = 0.25
_RETRY_SILENT_S = 30.0
_ILLEGAL_DATA_ADDRESS = 2
_EXCEPTIONS = {
    1: "no such table",
    _ILLEGAL_DATA_ADDRESS: "no such address",
    4: "device failure",
    6: "busy",
    10: "no path",
    11: "no answer",
}

# It would log each failed poll for years. The causes reach the log and the status from here.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


@dataclass
class _RegisterRange:
    """Adjacent registers of one device, which one request reads."""

    device_id: int
    tags: dict[str, Tag] = field(default_factory=dict)
    """Of one table, by rising address."""

    @property
    def first(self) -> Tag:
        return next(iter(self.tags.values()))

    @property
    def end(self) -> int:
        return max(tag.end for tag in self.tags.values())


@dataclass(frozen=True)
class _ReadFailure:
    """Why a request gave no registers."""

    reason: str
    exception_code: int | None = None
    """The Modbus exception, if the device answered with one."""


def _plan(config: ModbusConfig) -> list[_RegisterRange]:
    """Group adjacent tags into requests. Registers between tags are never asked for: many devices refuse those."""

    def place(tag: Tag) -> tuple[int, str, int]:
        return config.device_id if tag.device_id is None else tag.device_id, tag.table, tag.address

    requests: list[_RegisterRange] = []
    for name, tag in sorted(config.tags.items(), key=lambda item: place(item[1])):
        last = requests[-1] if requests else None
        if not (
            last
            and place(last.first)[:2] == place(tag)[:2]
            and tag.address <= last.end
            and tag.end - last.first.address <= _MAX_REGISTERS
        ):
            requests.append(_RegisterRange(place(tag)[0]))
        requests[-1].tags[name] = tag
    return requests


def decode(tag: Tag, registers: list[int]) -> float:
    words = np.array(registers if tag.word_order == "big" else registers[::-1], ">u2")
    raw = words.view(np.dtype(tag.type).newbyteorder(">"))[0]
    with np.errstate(over="ignore", invalid="ignore"):
        return math.nan if raw == tag.missing else float(raw) * tag.scale + tag.offset


class ModbusSource(Source):
    Config = ModbusConfig
    config: ModbusConfig
    _client: ModbusTcpClient | ModbusSerialClient | None = None

    def open(self) -> None:
        self._where = f"{self.config.host}:{self.config.port}" if self.config.host else str(self.config.port)
        self._requests = _plan(self.config)
        self._skip_until_s: dict[int, float] = {}
        self._connect()
        try:
            self._poll()  # An open port says nothing yet about the device behind it.
        except ReadError as error:
            raise OpenError(str(error)) from error
        self._begun_s, self._polls = time.monotonic(), 0
        self.started(self.config.rate_hz)

    def _connect(self) -> None:
        """Open the port or socket for the client: pymodbus's own `connect` tells that it failed, but not why."""
        config = self.config
        if isinstance(config.port, Path):
            parity = config.parity[0].upper()
            self._client = serial = ModbusSerialClient(
                str(config.port),
                baudrate=config.baud,
                parity=parity,
                stopbits=config.stop_bits,
                timeout=config.timeout_s,
                retries=1,
            )
            serial.socket = open_serial(
                config.port,
                config.baud,
                parity=parity,
                stopbits=config.stop_bits,
                timeout=config.timeout_s,
                write_timeout=config.timeout_s,
            )
        else:
            self._client = tcp = ModbusTcpClient(
                str(config.host), port=config.port, timeout=config.timeout_s, retries=1
            )
            tcp.socket = open_tcp(str(config.host), config.port)

    def read(self) -> list[Block]:
        period_s = 1 / self.config.rate_hz
        wait_s = self._begun_s + self._polls * period_s - time.monotonic()
        time.sleep(min(max(wait_s, 0), _MAX_WAIT_S))
        if wait_s > _MAX_WAIT_S:
            return []
        missed = max(int(-wait_s / period_s), 0)
        self._polls += missed + 1
        values = self._poll()
        return self.blocks(
            [Run(np.array([[values.get(name, math.nan)] for name in self.config.channels]), lost=missed)]
        )

    def _poll(self) -> dict[str, float]:
        try:
            return self._read_all()
        except (ModbusException, OSError, termios.error):
            self.close()  # Controllers hang up on a connection that is idle between slow polls.
        try:
            self._connect()
            return self._read_all()
        except SourceError as error:
            raise ReadError(str(error)) from error
        except (ModbusException, OSError, termios.error) as error:
            raise ReadError(f"cannot read {self._where}: {cause(error)}") from error

    def _read_all(self) -> dict[str, float]:
        """Read every tag. One that fails is left out, so that the others go on."""
        values: dict[str, float] = {}
        failures: dict[str, str] = {}
        wrong: list[_RegisterRange] = []
        for request in self._requests:
            answer = self._read_range(request)
            if isinstance(answer, _ReadFailure):
                failures |= dict.fromkeys(request.tags, answer.reason)
                if answer.exception_code == _ILLEGAL_DATA_ADDRESS and len(request.tags) > 1:
                    wrong.append(request)
                continue
            for name, tag in request.tags.items():
                values[name] = decode(
                    tag, answer[tag.address - request.first.address : tag.end - request.first.address]
                )
        summary = "; ".join(f"{name}: {failure}" for name, failure in failures.items())
        if wrong:
            # One wrong address fails its whole request: from now on these tags are asked for singly.
            self._requests = [request for request in self._requests if request not in wrong]
            self._requests += [_RegisterRange(r.device_id, {name: tag}) for r in wrong for name, tag in r.tags.items()]
            return self._read_all()
        if not values:
            raise ReadError(f"cannot read {self._where}: {summary}")
        self.warning = summary or None
        return values

    def _read_range(self, request: _RegisterRange) -> list[int] | _ReadFailure:
        """The registers, or why there are none."""
        assert self._client is not None
        silent = _ReadFailure(f"no answer from device {request.device_id}")
        if time.monotonic() < self._skip_until_s.get(request.device_id, 0):
            return silent
        first, client = request.first, self._client
        read = client.read_holding_registers if first.table == "holding" else client.read_input_registers
        try:
            reply = read(first.address, count=request.end - first.address, device_id=request.device_id)
        except ModbusIOException:
            # Waiting for it at every poll would starve the other devices on the bus.
            self._skip_until_s[request.device_id] = time.monotonic() + _RETRY_SILENT_S
            return silent
        if reply.isError():
            code = reply.exception_code
            return _ReadFailure(_EXCEPTIONS.get(code, f"exception {code}"), code)
        registers = list(reply.registers)
        return (
            registers if len(registers) == request.end - first.address else _ReadFailure("an answer of the wrong size")
        )

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()
