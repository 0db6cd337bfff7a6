"""The queue between reader threads and analysis. When analysis falls behind, blocks are shed, never waited for."""

import threading
from collections import deque
from dataclasses import replace

from nacellewatch.blocks import Block

MAX_QUEUED_BYTES = 32 << 20
_BLOCK_OVERHEAD_BYTES = 512


class Inbox:
    def __init__(self) -> None:
        self.shed_samples = 0
        self._blocks: deque[Block] = deque()
        self._bytes = 0
        self._broken: set[str] = set()
        self._arrival = threading.Condition()

    def put(self, source: str, block: Block) -> None:
        with self._arrival:
            if self._bytes > MAX_QUEUED_BYTES:
                self.shed_samples += len(block)
                self._broken.add(source)
                return
            self._blocks.append(replace(block, gap=True) if source in self._broken else block)
            self._broken.discard(source)
            self._bytes += block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
            self._arrival.notify()

    def get(self, timeout_s: float) -> Block | None:
        with self._arrival:
            if not self._arrival.wait_for(lambda: self._blocks, timeout_s):
                return None
            block = self._blocks.popleft()
            self._bytes -= block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
            return block
