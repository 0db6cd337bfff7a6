"""The agent, fed from looped files as fast as it takes them: `CONFIG FOLDER SECONDS`. It prints what that cost.

The files take the place of the drivers and their queue. They are read block by block, so they add nothing to the memory
measured. The agent's clocks follow the data, so that it saves its state and sends its status as often as in service.
"""

import json
import sys
import threading
import time
from array import array
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import memory_mb
from nacellewatch.config import load_config
from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block
from nacellewatch.gateway import agent
from nacellewatch.gateway.inbox import Inbox
from nacellewatch.sources.base import BLOCK_S
from nacellewatch.sources.runner import SourceRunner

BLOCKS_A_SECOND = round(1 / BLOCK_S)


def looped_blocks(folder: Path, sources: Mapping[str, SourceConfig], start_s: float) -> Iterator[dict[str, Block]]:
    """Without end, for each 1 / BLOCKS_A_SECOND: the block of each source that has a sample then."""
    files, tick = {name: (folder / f"{name}.blocks").open("rb", buffering=0) for name in sources}, 0
    layouts = [(name, source.rate_hz, source.channels, source.units) for name, source in sources.items()]
    while True:
        blocks = {}
        for name, rate_hz, channels, units in layouts:
            first, stop = int(tick * rate_hz // BLOCKS_A_SECOND), int((tick + 1) * rate_hz // BLOCKS_A_SECOND)
            if first < stop:
                samples = np.empty((len(channels), stop - first), np.float32)
                if not files[name].readinto(samples):
                    files[name].seek(0)
                    files[name].readinto(samples)
                blocks[name] = Block(samples, channels, units, start_s + first / rate_hz, rate_hz)
        yield blocks
        tick += 1


class _UnopenedRunner(SourceRunner):
    def start(self) -> None:
        self.tried.set()

    def health(self) -> dict[str, Any]:
        return super().health() | {"state": "ok"}


def run(path: Path, folder: Path, seconds: int) -> None:
    stopping, resident_mb, data_s = threading.Event(), array("f"), 0.0
    steady_s, wall_s = time.monotonic(), time.time()
    time.monotonic, time.time = lambda: steady_s + data_s, lambda: wall_s + data_s

    def arrivals() -> Iterator[tuple[str, Block]]:
        nonlocal data_s
        looped = looped_blocks(folder, load_config(path).sources, wall_s)
        for tick in range(seconds * BLOCKS_A_SECOND):
            data_s = tick / BLOCKS_A_SECOND
            yield from next(looped).items()
            if tick % BLOCKS_A_SECOND == 0:
                resident_mb.append(memory_mb("VmRSS"))

    class FileInbox(Inbox):
        arriving = arrivals()

        def get(self, timeout_s: float) -> tuple[str, Block] | None:
            return next(self.arriving, None) or stopping.set()

    agent.Inbox, agent.SourceRunner = FileInbox, _UnopenedRunner
    running, start_s = agent.Agent(path), time.process_time()
    running.run(stopping)
    print(json.dumps([time.process_time() - start_s, memory_mb("VmHWM"), resident_mb.tolist()]))


if __name__ == "__main__":
    run(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
