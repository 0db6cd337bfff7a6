"""Anti-aliased downsampling of a stream."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nacellewatch.dsp.types import Signal

_TAPS_PER_PHASE = 26  # With the window below: flat to 0.4 of the new rate, 80 dB down from 0.6 of it.
_KAISER_BETA = 8.0


class Decimator:
    """Polyphase FIR decimator: keeps every `factor`-th sample of a low-passed stream.

    The output does not depend on how the input is cut into blocks.
    """

    def __init__(self, factor: int) -> None:
        self.factor = factor
        length = _TAPS_PER_PHASE * factor
        taps = np.sinc((np.arange(length) - (length - 1) / 2) / factor) * np.kaiser(length, _KAISER_BETA)
        self._phases = (taps / taps.sum()).astype(np.float32).reshape(_TAPS_PER_PHASE, factor)
        self._history: Signal | None = None

    @property
    def delay(self) -> float:
        """Group delay in input samples: output sample k shows the input around sample k * factor - delay."""
        return (self._phases.size - 1) / 2 if self.factor > 1 else 0.0

    def reset(self) -> None:
        """Forget the earlier samples, as after a gap in the stream."""
        self._history = None

    def __call__(self, samples: Signal) -> Signal:
        """The output samples that this block completes, in the input's unit.

        Args:
            samples: The stream's next block in any unit, shape (samples,). It may be empty.
        """
        if self.factor == 1 or not len(samples):
            return samples
        if self._history is None:  # Starting from the first value keeps a DC offset from ringing like an impact.
            self._history = np.full(self._phases.size - 1, samples[0], np.float32)
        stream = np.concatenate([self._history, samples], dtype=np.float32)
        rows = len(stream) // self.factor
        count = max(rows - _TAPS_PER_PHASE + 1, 0)
        self._history = stream[count * self.factor :].copy()
        # One matrix product does all the multiplications; each output is the sum along one diagonal of it.
        with np.errstate(invalid="ignore", over="ignore"):
            products = self._phases @ stream[: rows * self.factor].reshape(rows, self.factor).T
            step = products.itemsize
            return as_strided(products, (_TAPS_PER_PHASE, count), ((rows + 1) * step, step)).sum(axis=0)
