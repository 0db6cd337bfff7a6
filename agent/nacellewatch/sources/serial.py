"""A device that streams samples over a serial port."""

import numpy as np
import serial

from nacellewatch.blocks import Block
from nacellewatch.config.serial import SerialConfig
from nacellewatch.sources.base import OpenError, ReadError, Source
from nacellewatch.sources.clock import SampleClock
from nacellewatch.sources.wire import FrameParser, LineParser

_PARSERS: dict[str, type[LineParser] | type[FrameParser]] = {"lines": LineParser, "frames": FrameParser}
_READ_S = 0.1
_READ_BYTES = 1 << 18


class SerialSource(Source):
    Config = SerialConfig
    config: SerialConfig
    _port: serial.Serial | None = None

    def open(self) -> None:
        self._parser = _PARSERS[self.config.protocol](len(self.config.channels))
        self.clock = SampleClock(self.config.rate_hz)
        try:
            # Exclusive, because two readers of one port would each get half of the bytes.
            self._port = serial.Serial(str(self.config.port), self.config.baud, timeout=_READ_S, exclusive=True)
            self._early = self._port.read(1)
        except (OSError, ValueError) as error:
            raise OpenError(f"cannot open {self.config.port}: {error}") from error
        if self._early:
            self._parser.joined_midway()

    def read(self) -> list[Block]:
        assert self._port is not None
        try:
            data, self._early = self._early + self._port.read(_READ_BYTES), b""
        except OSError as error:
            raise ReadError(f"cannot read {self.config.port}: {error}") from error
        garbage_before = self._parser.garbage
        runs = self._parser.feed(data)
        self.garbage += self._parser.garbage - garbage_before
        return [self.block(run.samples * np.float32(self.config.scale), run.gap, run.lost) for run in runs]

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None
