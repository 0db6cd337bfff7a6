"""A device that streams samples over a serial port."""

import os
import select
import time

import numpy as np
import serial

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.types import Signal
from nacellewatch.sources.base import BLOCK_S, READ_S, ReadError, Run, Source
from nacellewatch.sources.gathering import BlockLimit
from nacellewatch.sources.ports import cause, open_serial
from nacellewatch.sources.serial.config import SerialConfig
from nacellewatch.sources.serial.protocols import MAX_PAYLOAD_BYTES, FrameParser, LineParser, Parser, WitMotionParser

_BINARY_PARSERS: dict[str, type[Parser]] = {"frames": FrameParser, "witmotion": WitMotionParser}
_TTY_BYTES = 4095  # Linux hands over no more at a time.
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
        self._limit, period_s = BlockLimit(self.config.rate_hz), 1 / self.config.rate_hz
        self._silence_s = max(READ_S, 1.5 * period_s) if 1.5 * period_s < BLOCK_S else READ_S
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
        data, parser = self._gather(first_byte_s), self._parser
        runs = parser.feed(data)
        self._limit.note(len(data), sum(run.samples.shape[1] for run in runs))
        self._unread_bytes = 0 if runs else self._unread_bytes + len(data)
        self._unread_lines = 0 if runs else self._unread_lines + parser.garbage
        self._explain_garbage(data)
        self.garbage += parser.garbage
        self.lost_samples += parser.slipped
        parser.garbage = parser.slipped = 0
        age_s = time.monotonic() - first_byte_s + (parser.held_scans - 1) / self.config.rate_hz
        with np.errstate(over="ignore", invalid="ignore"):
            return self.blocks([self._scaled(run) for run in runs], age_s)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _readable(self, timeout_s: float) -> bool:
        return bool(select.select([self._fd], [], [], max(timeout_s, 0))[0])

    def _gather(self, since_s: float) -> bytes:
        """Read up to the bytes that complete a block, or to a silence, so that the last scan has just arrived.

        pyserial's `read` would drop what it has gathered if the port went away.
        """
        pieces, size, flowing = [], 0, False
        while True:
            try:
                piece = os.read(self._fd, _TTY_BYTES)
            except BlockingIOError:
                piece = b""
            except OSError as error:
                self._failure = cause(error)
                break
            if not (piece or flowing):
                self._failure = "it was unplugged, or another program reads it too"
                break
            pieces.append(piece)
            size += len(piece)
            if self._limit.is_reached(size, time.monotonic() - since_s):
                break
            if len(piece) < _TRICKLE_BYTES and not flowing:  # USB brings a packet each millisecond; waking is costly.
                time.sleep(_TRICKLE_PAUSE_S)
            # After a full buffer, more is waiting as a rule, and asking first would double the system calls.
            if not (flowing := len(piece) == _TTY_BYTES) and not self._readable(self._silence_s):
                break
        return b"".join(pieces)

    def _scaled(self, run: Run) -> Run:
        rows: Signal = np.array(run.samples, np.float64 if run.samples.itemsize > 4 else np.float32, order="C")
        rows *= self._scale.astype(rows.dtype)
        return Run(rows, run.gap, run.lost)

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
