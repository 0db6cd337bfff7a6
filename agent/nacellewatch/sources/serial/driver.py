"""A device that streams samples over a serial port."""

import os
import select
import time
from dataclasses import replace

import numpy as np
import serial

from nacellewatch.core.blocks import Block
from nacellewatch.sources.base import READ_S, ReadError, Source
from nacellewatch.sources.ports import cause, open_serial
from nacellewatch.sources.serial.config import SerialConfig
from nacellewatch.sources.serial.protocols import MAX_PAYLOAD_BYTES, FrameParser, LineParser, Parser, WitMotionParser

_BINARY_PARSERS: dict[str, type[Parser]] = {"frames": FrameParser, "witmotion": WitMotionParser}
_READ_BYTES = 1 << 18
_TRICKLE_BYTES = 1024
_TRICKLE_PAUSE_S = 0.005
_BAD_LINES_TO_WARN = 5


class SerialSource(Source):
    Config = SerialConfig
    patience_s = 900.0  # Opening a port resets some devices, and some send only now and then.
    config: SerialConfig
    _port: serial.Serial | None = None

    def open(self) -> None:
        self._port = open_serial(self.config.port, self.config.line_baud, timeout=0)
        self._fd = self._port.fileno()
        names, kind = self.config.channels, _BINARY_PARSERS.get(self.config.protocol)
        self._parser = kind(len(names)) if kind else LineParser(len(names), names)
        self._scale = np.array(self.config.each(self.config.scale))[:, None]
        self._failure: str | None = None
        self._unread_bytes = self._unread_lines = 0
        if self._readable(READ_S):
            self._parser.joined_midway()
        self.started(self.config.rate_hz)

    def read(self) -> list[Block]:
        if self._failure:
            raise ReadError(f"cannot read {self.config.port}: {self._failure}")
        if not self._readable(2 * READ_S):
            self._check_still_there()
            return []
        first_byte_s = time.monotonic()
        data, parser = self._gather(first_byte_s + READ_S), self._parser
        runs = parser.feed(data)
        self._unread_bytes = 0 if runs else self._unread_bytes + len(data)
        self._unread_lines = 0 if runs else self._unread_lines + parser.garbage
        self._explain_garbage(data)
        self.garbage += parser.garbage
        self.lost_samples += parser.slipped
        parser.garbage = parser.slipped = 0
        age_s = time.monotonic() - first_byte_s + (parser.held_scans - 1) / self.config.rate_hz
        with np.errstate(over="ignore", invalid="ignore"):
            return self.blocks([replace(run, samples=run.samples * self._scale) for run in runs], age_s)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _readable(self, timeout_s: float) -> bool:
        return bool(select.select([self._fd], [], [], max(timeout_s, 0))[0])

    def _gather(self, until_s: float) -> bytes:
        """Read bytes until the deadline. pyserial's `read` would drop what it has gathered if the port went away."""
        data = bytearray()
        while True:
            try:
                piece = os.read(self._fd, _READ_BYTES)
            except OSError as error:
                piece, self._failure = b"", cause(error)
            if not piece:
                self._failure = self._failure or "it was unplugged, or another program reads it too"
                return bytes(data)
            data += piece
            if len(piece) < _TRICKLE_BYTES:  # USB brings a packet each millisecond; waking for each one is costly.
                time.sleep(_TRICKLE_PAUSE_S)
            left_s = until_s - time.monotonic()
            if left_s <= 0 or len(data) >= _READ_BYTES or not self._readable(left_s):
                return bytes(data)

    def _check_still_there(self) -> None:
        try:
            if self.config.port.stat().st_rdev != os.fstat(self._fd).st_rdev:
                self._failure = "the name now stands for another device"
        except OSError as error:
            self._failure = cause(error)

    def _explain_garbage(self, data: bytes) -> None:
        refusal = self._parser.refusal if isinstance(self._parser, FrameParser) else None
        if not self._unread_bytes:
            self.warning = None
        elif refusal:
            self.warning = refusal
        elif not self.warning and (
            self._unread_lines >= _BAD_LINES_TO_WARN or self._unread_bytes > 2 * MAX_PAYLOAD_BYTES
        ):
            self.warning = f"bytes but no samples; check baud, protocol and the number of channels: {data[-32:]!r}"
