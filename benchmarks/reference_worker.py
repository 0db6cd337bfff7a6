"""The agent, fed from looped files as fast as it takes them: `CONFIG SECONDS`. It prints what that cost.

The files stand in for the devices. They are read block by block, so they add nothing to the memory measured.
"""

import json
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nacellewatch.config import load_config
from nacellewatch.core.blocks import Block
from nacellewatch.gateway.agent import Agent
from nacellewatch.simulation.scene import START_S

BLOCKS_A_SECOND = 10


def memory_mb(key: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(key))


def blocks(path: Path, seconds: int, resident_mb: list[float]) -> Iterator[tuple[str, Block]]:
    sources = load_config(path).sources
    files = {name: (path.parent / f"{name}.f32").open("rb", buffering=0) for name in sources}
    for tick in range(seconds * BLOCKS_A_SECOND):
        for name, source in sources.items():
            first, stop = (int(k * source.rate_hz // BLOCKS_A_SECOND) for k in (tick, tick + 1))
            if first < stop:
                samples = np.empty((len(source.channels), stop - first), np.float32)
                if not files[name].readinto(samples):
                    files[name].seek(0)
                    files[name].readinto(samples)
                start_s = START_S + first / source.rate_hz
                yield name, Block(samples, source.channels, source.units, start_s, source.rate_hz)
        if tick % 37 == 0:
            resident_mb.append(memory_mb("VmRSS"))


def run(path: Path, seconds: int) -> None:
    agent, stopping, resident_mb = Agent(path), threading.Event(), []
    arriving = blocks(path, seconds, resident_mb)
    agent._sources.clear()
    agent._inbox.get = lambda timeout_s: next(arriving, None) or stopping.set()
    start_s = time.process_time()
    agent.run(stopping)
    tenths = [float(np.mean(part)) for part in np.array_split(resident_mb, 10)]
    cost = {"cpu_s": time.process_time() - start_s, "peak_mb": memory_mb("VmHWM"), "growth": tenths[9] / tenths[1] - 1}
    print(json.dumps(cost))


if __name__ == "__main__":
    run(Path(sys.argv[1]), int(sys.argv[2]))
