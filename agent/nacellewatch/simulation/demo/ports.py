"""Pseudo-terminals that play recordings as a device would."""

import os
import select
import time
import tty
from collections.abc import Mapping
from typing import Any

from nacellewatch.core.blocks import Block
from nacellewatch.sources.serial.protocols import encode_frames


class Ports:
    def __init__(self, sources: Mapping[str, Block]) -> None:
        self._sources = sources
        self._ends = {name: os.openpty() for name in sources}
        self._sent = dict.fromkeys(sources, 0)
        for device, port in self._ends.values():
            tty.setraw(port)
            os.set_blocking(device, False)

    def config(self) -> dict[str, dict[str, Any]]:
        return {
            name: {
                "driver": "serial",
                "port": os.ttyname(self._ends[name][1]),
                "protocol": "frames",
                "rate_hz": block.rate_hz,
                "channels": block.names,
                "unit": [unit or "1" for unit in block.units],
            }
            for name, block in self._sources.items()
        }

    def play_to(self, share: float) -> None:
        """Send every recording up to this share of its length. TimeoutError if nobody reads."""
        for name, block in self._sources.items():
            first, stop = self._sent[name], int(len(block) * min(share, 1))
            data = memoryview(encode_frames(block.samples[:, first:stop], first))
            deadline_s = time.monotonic() + 20
            while data:
                if not select.select([], [self._ends[name][0]], [], max(deadline_s - time.monotonic(), 0))[1]:
                    raise TimeoutError(f"the agent has stopped reading {name}")
                data = data[os.write(self._ends[name][0], data) :]
            self._sent[name] = stop

    def close(self) -> None:
        for ends in self._ends.values():
            for end in ends:
                os.close(end)
