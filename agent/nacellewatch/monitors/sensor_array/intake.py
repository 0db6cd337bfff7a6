"""From Blocks to rows of the array's readings, each with its temperature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.companions import Companion, CompanionQueue

_WAIT_FOR_TEMPERATURE_S = 30.0
_TEMPERATURE_MAX_AGE_S = 1800.0


@dataclass(frozen=True, eq=False)
class ArrayRows:
    """Consecutive readings of the whole array, in their own unit."""

    times_s: NDArray[np.float64]
    readings: Signal
    """One column a sensor; NaN where a block lacks it."""
    temperature: Signal | None


class ArrayIntake:
    """Picks the array's columns from Blocks, and holds them until their temperature is known."""

    def __init__(self, sensors: Sequence[str], temperature_signal: str | None) -> None:
        self._sensors = tuple(sensors)
        self._thermometer = None
        if temperature_signal is not None:
            self._thermometer = Companion(temperature_signal, 4 * _WAIT_FOR_TEMPERATURE_S, _TEMPERATURE_MAX_AGE_S)
        self._last_temperature = np.nan
        self._queue = CompanionQueue([self._thermometer], _WAIT_FOR_TEMPERATURE_S)
        self._names: tuple[str, ...] = ()
        self._columns: list[int] = []
        self._block_rows: list[int] = []
        self._span_s = (np.inf, -np.inf)

    def feed(self, block: Block) -> list[ArrayRows]:
        self._queue.feed(block)
        if not set(self._sensors).isdisjoint(block.names):
            self._queue.put(block)
        return [self._rows(ready) for ready in self._queue.ready(block.start_s)]

    def finish(self) -> list[ArrayRows]:
        return [self._rows(block) for block in self._queue.flush()]

    def _rows(self, block: Block) -> ArrayRows:
        if block.names != self._names:
            self._match_columns(block)
        self._span_s = (block.start_s, block.last_s)
        readings = np.full((len(block), len(self._sensors)), np.nan, np.float32)
        readings[:, self._columns] = block.samples[self._block_rows].T
        readings[np.isinf(readings)] = np.nan
        times_s = block.times()
        return ArrayRows(times_s, readings, self._temperature(block, times_s))

    def _match_columns(self, block: Block) -> None:
        columns = [column for column, name in enumerate(self._sensors) if name in block.names]
        at_once = block.start_s <= self._span_s[1] and block.last_s >= self._span_s[0]
        if at_once and set(columns).isdisjoint(self._columns):
            one, other = self._sensors[self._columns[0]], self._sensors[columns[0]]
            raise InputError(f"{one!r} and {other!r} come from different sources or files; an array needs them in one")
        self._names, self._columns = block.names, columns
        self._block_rows = [block.names.index(self._sensors[column]) for column in columns]

    def _temperature(self, block: Block, times_s: NDArray[np.float64]) -> Signal | None:
        """The temperature at each of `times_s`. The last known value stands in for a missing one."""
        if self._thermometer is None:
            return None
        values = (
            block[self._thermometer.signal]
            if self._thermometer.signal in block.names
            else self._thermometer.at(times_s)
        )
        values = np.concatenate([[self._last_temperature], values])
        held = values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))]
        self._last_temperature = held[-1]
        return held[1:]
