"""A source that asks a controller for its values at a steady rate."""

import math
import time
from abc import abstractmethod

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.sources.base import OpenError, ReadError, Run, Source

_MAX_WAIT_S = 0.25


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

    def read(self) -> list[Block]:
        period_s = 1 / self.config.rate_hz
        wait_s = self._begun_s + self._polls * period_s - time.monotonic()
        self.wait(min(max(wait_s, 0), _MAX_WAIT_S))
        if wait_s > _MAX_WAIT_S:
            return []
        missed = max(int(-wait_s / period_s), 0)
        self._polls += missed + 1
        values = self.poll()
        samples = np.array([[values.get(name, math.nan)] for name in self.config.channels])
        return self.blocks([Run(samples, lost=missed)])
