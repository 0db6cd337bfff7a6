"""A source that asks a controller for its values at a steady rate."""

import math
import time
from abc import abstractmethod

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.sources.base import BLOCK_S, OpenError, ReadError, Run, Source


class PolledSource(Source):
    @abstractmethod
    def poll(self) -> dict[str, float]:
        """The values that could be read, by channel. ReadError if the device is lost."""

    def wait(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def begin_polling(self) -> None:
        """Call at the end of `open`: a connection says nothing yet about the values behind it."""
        self.started(self.config.rate_hz)
        try:
            self.poll()
        except ReadError as error:
            raise OpenError(str(error)) from error
        self._begun_s, self._polls = time.monotonic(), 0
        self._failure: ReadError | None = None

    def read(self) -> list[Block]:
        if self._failure:
            raise self._failure
        period_s, until_s = 1 / self.config.rate_hz, time.monotonic() + BLOCK_S
        runs: list[tuple[int, list[list[float]]]] = []
        while max(due_s := self._begun_s + self._polls * period_s, now_s := time.monotonic()) < until_s or not runs:
            wait_s = due_s - now_s
            self.wait(min(max(wait_s, 0), BLOCK_S))
            if wait_s > BLOCK_S:
                break
            missed = max(int(-wait_s / period_s), 0)
            self._polls += missed + 1
            try:
                values = self.poll()
            except ReadError as error:
                if not runs:
                    raise
                self._failure = error  # What came before it is handed on first.
                break
            if missed or not runs:
                runs.append((missed, []))
            runs[-1][1].append([values.get(name, math.nan) for name in self.config.channels])
        return self.blocks([Run(np.array(scans).T, lost=missed) for missed, scans in runs])
