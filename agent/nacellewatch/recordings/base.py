from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

CHUNK_SAMPLES = 1 << 16

Chunk = tuple[Signal, NDArray[np.float64] | None]
"""Samples, one row a channel, and their Unix times if the stream has no steady rate."""


@dataclass(frozen=True)
class Stream:
    """Channels of one file that share a time base. What the file does not state is None."""

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    chunks: Callable[[], Iterator[Chunk]]
    rate_hz: float | None = None
    start_s: float | None = None
    named: bool = True
    """False if `names` are only column numbers."""


def array_stream(
    rows: np.ndarray, names: tuple[str, ...] | None, rate_hz: float | None, start_s: float | None = None
) -> Stream:
    def chunks() -> Iterator[Chunk]:
        for first in range(0, rows.shape[1], CHUNK_SAMPLES):
            yield rows[:, first : first + CHUNK_SAMPLES].astype(np.float32), None

    numbers = tuple(str(column + 1) for column in range(len(rows)))
    return Stream(names or numbers, (None,) * len(rows), chunks, rate_hz, start_s, names is not None)


def as_rows(array: np.ndarray) -> np.ndarray:
    """One row a channel: the longer axis is time."""
    rows = np.atleast_2d(array)
    return rows.T if rows.shape[0] > rows.shape[1] else rows
