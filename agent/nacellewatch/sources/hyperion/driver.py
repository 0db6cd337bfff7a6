"""Fibre Bragg gratings, through the peak stream of a Luna (Micron Optics) Hyperion interrogator."""

import socket
import time
from itertools import pairwise

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.gratings import assign_peaks
from nacellewatch.sources.base import READ_S, OpenError, ReadError, Run, Source
from nacellewatch.sources.gathering import BlockLimit
from nacellewatch.sources.hyperion.config import HyperionConfig
from nacellewatch.sources.hyperion.protocol import Scan, parse_scan, peaks_of, request, split_replies
from nacellewatch.sources.ports import cause, open_tcp

_READ_BYTES = 1 << 20
_ANSWER_S = 5.0


class HyperionSource(Source):
    Config = HyperionConfig
    config: HyperionConfig
    _commands: socket.socket | None = None
    _stream: socket.socket | None = None

    def open(self) -> None:
        self._where = f"the interrogator at {self.config.host}"
        self._commands = open_tcp(self.config.host, self.config.port)
        try:
            # The laser's speed is left alone: it changes the instrument's noise and range, and others may rely on it.
            laser_hz = int.from_bytes(self._ask("#GetLaserScanSpeed")[:4], "little")
            if not laser_hz:
                raise ValueError("it gives no scan speed")
            divider = max(round(laser_hz / self.config.rate_hz), 1)
            self._ask("#SetPeakDataStreamingDivider", str(divider))
            self._ask("#EnablePeakDataStreaming")
        except (OSError, ValueError) as error:
            raise OpenError(f"cannot start {self._where}: {cause(error)}") from error
        self._stream = open_tcp(self.config.host, self.config.stream_port)
        self._stream.setblocking(False)
        self._rest = b""
        gratings = (self.config.gratings[name] for name in self.config.channels)
        self._windows = [(grating.fibre, *grating.window_nm) for grating in gratings]
        self._step, self._limit = divider, BlockLimit(laser_hz / divider)
        self._last: int | None = None
        self.started(laser_hz / divider)

    def _ask(self, command: str, argument: str = "") -> bytes:
        assert self._commands is not None
        self._commands.sendall(request(command, argument))
        buffer, deadline_s = b"", time.monotonic() + _ANSWER_S
        while not (replies := split_replies(buffer)[0]):
            piece = self._commands.recv(4096)
            if not piece or time.monotonic() > deadline_s:
                raise ValueError(f"no answer to {command}")
            buffer += piece
        if replies[0].failed:
            raise ValueError(f"{command} is refused: {replies[0].message}")
        return replies[0].content

    def read(self) -> list[Block]:
        try:
            data = self._gather()
            replies, self._rest = split_replies(self._rest + data)
        except (OSError, ValueError) as error:
            raise ReadError(f"cannot read {self._where}: {cause(error)}") from error
        self._limit.note(len(data), len(replies))
        scans = []
        for reply in replies:
            try:
                scans.append(parse_scan(b"" if reply.failed else reply.content))
            except ValueError:
                self.garbage += 1
        return self.blocks(self._runs(scans)) if scans else []

    def _gather(self) -> bytes:
        """A block's bytes, or those up to a silence. A failure after some bytes shows again in the next read."""
        assert self._stream is not None
        data, since_s = b"", time.monotonic()
        while not (data and self._limit.is_reached(len(data), time.monotonic() - since_s)):
            time.sleep(READ_S)
            try:
                if not (piece := self._stream.recv(_READ_BYTES)):
                    raise ConnectionError("it hung up")
            except OSError as error:
                if data or isinstance(error, BlockingIOError):
                    break
                raise
            data += piece
        return data

    def _runs(self, scans: list[Scan]) -> list[Run]:
        breaks = {}
        for position, scan in enumerate(scans):
            jump = self._step if self._last is None else scan.number - self._last
            if jump == 1:  # Whether the number counts the laser's sweeps or the scans sent shows only now.
                self._step = 1
            if jump != self._step:
                breaks[position] = max(jump // self._step - 1, 0)
            self._last = scan.number
        samples = assign_peaks(peaks_of(scans), self._windows)
        edges = sorted({0, *breaks, len(scans)})
        return [Run(samples[:, first:stop], first in breaks, breaks.get(first, 0)) for first, stop in pairwise(edges)]

    def close(self) -> None:
        for connection in (self._stream, self._commands):
            if connection is not None:
                connection.close()
        self._stream = self._commands = None
