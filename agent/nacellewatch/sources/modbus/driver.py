"""Registers of a turbine controller or an I/O module, polled over Modbus TCP or RTU."""

import math
import struct
import termios
import time
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nacellewatch.sources.base import OpenError, ReadError
from nacellewatch.sources.modbus.config import ModbusConfig, Tag
from nacellewatch.sources.modbus.queries import READ_HOLDING, READ_INPUT, Readout, RegisterQuery
from nacellewatch.sources.modbus.rtu import RtuLink
from nacellewatch.sources.modbus.tcp import TcpLink
from nacellewatch.sources.polling import PolledSource
from nacellewatch.sources.ports import cause

_MAX_REGISTERS = 125
_TRIES = 2
_RETRY_SILENT_S = 30.0
_SILENCES_OF_A_DEAD_DEVICE = 3
_REPLAN_S = 3600.0
_EXCEPTIONS = {
    1: "no such table",
    2: "no such address",
    3: "the request is refused",
    4: "device failure",
    6: "busy",
    10: "no path",
    11: "no answer",
}
_MAY_BE_ONE_TAGS_FAULT = (None, 2, 3, 4, 11)
"""How devices answer a request that is too long, or has one bad register in it."""
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f", "float64": ">d"}


@dataclass(eq=False)
class _RegisterRange:
    """Adjacent registers of one device, which one request reads."""

    device_id: int
    tags: dict[str, Tag] = field(default_factory=dict)
    """Of one table, by rising address."""
    skip_until_s: float = 0.0

    @property
    def first(self) -> Tag:
        return next(iter(self.tags.values()))

    @property
    def end(self) -> int:
        return max(tag.end for tag in self.tags.values())

    @cached_property
    def query(self) -> RegisterQuery:
        function = READ_HOLDING if self.first.table == "holding" else READ_INPUT
        return RegisterQuery(self.device_id, function, self.first.address, self.end - self.first.address)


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
    words = registers if tag.word_order == "big" else registers[::-1]
    (raw,) = struct.unpack(_FORMATS[tag.type], struct.pack(f">{len(words)}H", *words))
    return math.nan if tag.missing is not None and _is_mark(tag, raw, tag.missing) else raw * tag.scale + tag.offset


def _is_mark(tag: Tag, raw: float, mark: float) -> bool:
    if isinstance(raw, int):  # A manual gives it as a pattern of bits, such as 0x8000, even if the type has a sign.
        return (raw - mark) % (1 << 16 * (tag.end - tag.address)) == 0
    with np.errstate(over="ignore"):
        return raw == float(np.array(mark, tag.type))


class ModbusSource(PolledSource):
    Config = ModbusConfig
    config: ModbusConfig

    def __init__(self, config: ModbusConfig) -> None:
        super().__init__(config)
        self._where = f"{config.host}:{config.port}" if config.host else str(config.port)
        self._link = TcpLink(config) if config.host else RtuLink(config)
        self._requests, self._planned_s = _plan(config), time.monotonic()

    def open(self) -> None:
        for request in self._requests:
            request.skip_until_s = 0.0
        self._link.open()
        self.begin_polling()

    def poll(self) -> dict[str, float]:
        if time.monotonic() - self._planned_s > _REPLAN_S:  # What made a request fail may have passed.
            self._requests, self._planned_s = _plan(self.config), time.monotonic()
        try:
            return self._read_all()
        except (OSError, termios.error, OpenError):
            self.close()  # Controllers hang up on a connection that is idle between slow polls.
        try:
            return self._read_all()
        except OpenError as error:
            raise ReadError(str(error)) from error
        except (OSError, termios.error) as error:
            raise ReadError(f"cannot read {self._where}: {cause(error)}") from error

    def close(self) -> None:
        self._link.close()

    def _read_all(self) -> dict[str, float]:
        """Read every tag. One that fails is left out, so that the others go on."""
        values: dict[str, float] = {}
        failures: dict[str, str] = {}
        silences, answering = dict[int, int](), set[int]()
        waiting = deque(self._requests)
        while waiting:
            request = waiting.popleft()
            device = request.device_id
            dead = silences.get(device, 0) >= _SILENCES_OF_A_DEAD_DEVICE and device not in answering
            asked = not dead and time.monotonic() >= request.skip_until_s
            answer = self._ask(request.query) if asked else None
            if answer is not None:
                answering.add(device)
            elif asked:
                silences[device] = silences.get(device, 0) + 1
            if isinstance(answer, list):
                first = request.query.address
                values |= {
                    n: decode(tag, answer[tag.address - first : tag.end - first]) for n, tag in request.tags.items()
                }
            elif asked and len(request.tags) > 1 and answer in _MAY_BE_ONE_TAGS_FAULT:
                singles = [_RegisterRange(device, {name: tag}) for name, tag in request.tags.items()]
                self._requests = [other for other in self._requests if other is not request] + singles
                waiting.extendleft(reversed(singles))
            elif answer is not None:
                failures |= dict.fromkeys(request.tags, _EXCEPTIONS.get(answer, f"exception {answer}"))
            else:
                failures |= dict.fromkeys(request.tags, f"no answer from device {device}")
                self._put_off(request, asked)
        summary = "; ".join(f"{name}: {failures[name]}" for name in self.config.channels if name in failures)
        if not values:
            raise ReadError(f"cannot read {self._where}: {summary}")
        self.warning = summary or None
        return values

    def _ask(self, query: RegisterQuery) -> Readout:
        answers = (self._link.ask(query) for _ in range(_TRIES))
        return next((answer for answer in answers if answer is not None), None)

    def _put_off(self, request: _RegisterRange, asked: bool) -> None:
        """Waiting for it at every poll would starve the other tags. Those not yet tried go first the next time."""
        if time.monotonic() >= request.skip_until_s:
            request.skip_until_s = time.monotonic() + _RETRY_SILENT_S
        if asked:
            self._requests.sort(key=lambda other: other is request)
