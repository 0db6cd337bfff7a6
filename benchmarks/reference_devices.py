"""Stand-ins for the reference turbine's devices. They play its streams in real time, over ptys and loopback."""

import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.reference_worker import looped_blocks
from nacellewatch.config.source import SourceConfig
from nacellewatch.sources.serial.protocols import MAX_PAYLOAD_BYTES, encode_frames
from testbed.hyperion import answer_commands, hyperion_reply, hyperion_scan
from testbed.reference import SAMPLE_TYPES
from testbed.rig import Pty, wait_for


class Devices:
    def __init__(self, folder: Path, tables: dict[str, Any]) -> None:
        """`tables` are those of the sources. Each gets the address of its device."""
        self._folder, self._closers, self._stopping = folder, ExitStack(), threading.Event()
        makers = {"serial": self._serial, "modbus": self._modbus, "hyperion": self._hyperion}
        self._send = {name: makers[table["driver"]](table) for name, table in tables.items()}
        self._players: list[threading.Thread] = []

    def play(self, sources: dict[str, SourceConfig]) -> None:
        start_s = time.monotonic()
        self._players = [_thread(self._play, name, source, start_s) for name, source in sources.items()]

    def close(self) -> None:
        self._stopping.set()
        for player in self._players:
            player.join(1)
        self._closers.close()

    def _play(self, name: str, source: SourceConfig, start_s: float) -> None:
        sent = 0
        for scans in self._portions(name, source):
            if self._stopping.wait(start_s + (sent + scans.shape[1] - 1) / source.rate_hz - time.monotonic()):
                return
            self._send[name](scans, sent)
            sent += scans.shape[1]

    def _portions(self, name: str, source: SourceConfig) -> Iterator[np.ndarray]:
        """What a device sends at a time: a full frame of a waveform, else one scan."""
        size = 1
        if getattr(source, "protocol", None) == "frames":
            size = MAX_PAYLOAD_BYTES // (SAMPLE_TYPES[source.units[0]]().nbytes * len(source.channels))
        for blocks in looped_blocks(self._folder, {name: source}, 0.0):
            for block in blocks.values():
                yield from (block.samples[:, first : first + size] for first in range(0, len(block), size))

    def _serial(self, table: dict[str, Any]) -> Callable[[np.ndarray, int], None]:
        port = self._closers.enter_context(closing(Pty()))
        table["port"] = port.path
        if table.get("protocol") == "frames":
            return lambda scans, first: port.write(
                encode_frames(np.rint(scans / table["scale"]).astype(SAMPLE_TYPES[table["unit"]]), first)
            )
        return lambda scans, _: port.write_lines(scans)

    def _modbus(self, table: dict[str, Any]) -> Callable[[np.ndarray, int], None]:
        """Its tags are float32, and follow each other."""
        first_address = min(tag["address"] for tag in table["tags"].values())
        registers = np.full(len(table["tags"]), np.nan, ">f4")

        def answer(line: socket.socket) -> None:
            while request := line.recv(12, socket.MSG_WAITALL):
                number, _, _, device, function, address, count = struct.unpack(">HHHBBHH", request)
                values = registers.tobytes()[2 * (address - first_address) :][: 2 * count]
                line.sendall(struct.pack(">HHHBBB", number, 0, 3 + len(values), device, function, len(values)) + values)

        table["port"] = self._listen(answer)
        return lambda scans, _: np.copyto(registers, scans[:, 0])

    def _hyperion(self, table: dict[str, Any]) -> Callable[[np.ndarray, int], None]:
        streams: list[socket.socket] = []
        table["port"] = self._listen(lambda line: answer_commands(line, {}))
        table["stream_port"] = self._listen(streams.append)
        fibres = np.array([grating["fibre"] for grating in table["gratings"].values()])

        def send(scans: np.ndarray, first: int) -> None:
            peaks = (scans[fibres == fibre, 0].tolist() for fibre in range(1, fibres.max() + 1))
            wait_for(lambda: streams, "the agent")[-1].sendall(hyperion_reply(hyperion_scan(first, *peaks)))

        return send

    def _listen(self, serve: Callable[[socket.socket], None]) -> int:
        server = self._closers.enter_context(socket.create_server(("127.0.0.1", 0)))

        def accept() -> None:
            while True:
                line = self._closers.enter_context(server.accept()[0])
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                serve(line)

        _thread(accept)
        return server.getsockname()[1]


def _thread(work: Callable[..., None], *arguments: Any) -> threading.Thread:
    def until_hung_up() -> None:
        with suppress(OSError):
            work(*arguments)

    thread = threading.Thread(target=until_hung_up, daemon=True)
    thread.start()
    return thread
