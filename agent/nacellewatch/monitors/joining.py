"""Joins waveforms that come in blocks of their own, as from two devices or two files, into common blocks."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.types import Signal

_JITTER_S = 0.05  # Blocks that follow each other within this are taken to lose no sample, whatever their stamps say.


class SignalJoiner:
    """The first signal sets the times. Another that has not come within `patience_s` is NaN."""

    def __init__(self, signals: Sequence[str], patience_s: float) -> None:
        self._signals, self._patience_s = tuple(signals), patience_s
        self._waiting: deque[Block] = deque()
        self._others: dict[str, deque[Block]] = {signal: deque() for signal in signals[1:]}
        self._units: dict[str, str | None] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def feed(self, block: Block) -> list[Block]:
        """The blocks that now hold all the signals, oldest first."""
        if self._signals[0] in block.names:
            self._waiting.append(block)
        else:
            for signal in self._others.keys() & block.names:
                self._keep(signal, block)
        ready = []
        while self._waiting and not self._must_wait(self._waiting[0], self._waiting[-1].start_s):
            ready.append(self._joined(self._waiting.popleft()))
        return ready

    def flush(self) -> list[Block]:
        """Nothing more will come."""
        return [self._joined(self._waiting.popleft()) for _ in range(len(self._waiting))]

    def _keep(self, signal: str, block: Block) -> None:
        kept = self._others[signal]
        if kept and block.start_s < kept[-1].start_s:  # The clock stepped back.
            kept.clear()
        kept.append(replace(block, samples=block[signal][None].copy()))
        self._units[signal] = block.unit(signal)
        needed_s = min([block.start_s - self._patience_s, *(first.start_s for first in list(self._waiting)[:1])])
        while kept[0].last_s < needed_s:
            kept.popleft()

    def _must_wait(self, first: Block, now_s: float) -> bool:
        behind = (
            not kept or kept[-1].last_s < first.last_s - 1e-5
            for signal, kept in self._others.items()
            if signal not in first.names
        )
        return any(behind) and first.start_s <= now_s <= first.last_s + self._patience_s

    def _joined(self, first: Block) -> Block:
        lacking = [signal for signal in self._signals if signal not in first.names]
        if not lacking or first.rate_hz is None:
            return first
        return replace(
            first,
            samples=np.vstack([first.samples, *(self._take(signal, first, first.rate_hz) for signal in lacking)]),
            names=(*first.names, *lacking),
            units=(*first.units, *map(self._units.get, lacking)),
        )

    def _take(self, signal: str, first: Block, rate_hz: float) -> Signal:
        kept, row, filled = self._others[signal], np.full(len(first), np.nan, np.float32), 0
        while kept and filled < len(row):
            other = kept[0]
            if other.rate_hz is None or abs(other.rate_hz / rate_hz - 1) > 1e-4:
                kept.clear()
                raise InputError(
                    f"{signal} does not have the sample rate of {self._signals[0]}, {rate_hz:g} Hz; "
                    "give each rate a monitor of its own"
                )
            ahead_s = other.start_s - first.time_at(filled)
            ahead = round(ahead_s * rate_hz) if abs(ahead_s) > _JITTER_S else 0
            filled, skipped = filled + max(ahead, 0), max(-ahead, 0)
            part = other.samples[0, skipped : skipped + max(len(row) - filled, 0)]
            row[filled : filled + len(part)] = part
            filled += len(part)
            kept.popleft()
            if skipped + len(part) < len(other):
                kept.appendleft(other.cut(skipped + len(part), len(other)))
        # The other device may have started or ended a moment apart.
        known = np.flatnonzero(~np.isnan(row))
        if len(known) and len(row) - len(known) <= _JITTER_S * rate_hz:
            row[: known[0]], row[known[-1] :] = row[known[0]], row[known[-1]]
        return row
