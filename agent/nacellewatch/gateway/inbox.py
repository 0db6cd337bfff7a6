"""The queue between reader threads and analysis. When analysis falls behind, blocks are shed, never waited for."""

import threading
from collections import Counter, deque
from dataclasses import replace

from nacellewatch.core.blocks import Block

MAX_QUEUED_BYTES = 64 << 20
_BLOCK_OVERHEAD_BYTES = 512
_RESUME_SHARE = 1 / 4
_SPARED_SHARE = 1 / 64


def _size(block: Block) -> int:
    return block.samples.nbytes + _BLOCK_OVERHEAD_BYTES


class Inbox:
    """Sheds in long stretches: were every other block shed, no capture would ever be whole.

    A source with little in the queue, such as speed or SCADA, is never shed.
    """

    def __init__(self, max_bytes: int = MAX_QUEUED_BYTES) -> None:
        self.shed_samples = 0
        self._max_bytes = max_bytes
        self._blocks: deque[tuple[str, Block]] = deque()
        self._bytes: Counter[str] = Counter()
        self._shedding: set[str] = set()
        self._shed_s: dict[str, float] = {}
        self._woken = False
        self._arrival = threading.Condition()

    def put(self, source: str, block: Block) -> None:
        with self._arrival:
            resuming = source in self._shedding
            full = self._bytes.total() > self._max_bytes * (_RESUME_SHARE if resuming else 1)
            if full and (resuming or self._bytes[source] > self._max_bytes * _SPARED_SHARE):
                self._shedding.add(source)
                self.shed_samples += len(block)
                seconds = len(block) / block.rate_hz if block.rate_hz else 0.0
                self._shed_s[source] = self._shed_s.get(source, 0.0) + seconds
                return
            self._shedding.discard(source)
            self._blocks.append((source, replace(block, gap=True) if resuming else block))
            self._bytes[source] += _size(block)
            self._arrival.notify()

    def get(self, timeout_s: float) -> tuple[str, Block] | None:
        with self._arrival:
            self._arrival.wait_for(lambda: self._blocks or self._woken, timeout_s)
            self._woken = False
            if not self._blocks:
                return None
            source, block = self._blocks.popleft()
            self._bytes[source] -= _size(block)
            return source, block

    def wake(self) -> None:
        """End the wait in `get`: there is other work."""
        with self._arrival:
            self._woken = True
            self._arrival.notify()

    def shed_s(self) -> dict[str, float]:
        """How much of each source's stream was shed, in all."""
        with self._arrival:
            return dict(self._shed_s)
