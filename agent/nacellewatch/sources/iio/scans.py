"""The layout of the records in a Linux IIO buffer, and what their time stamps tell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_TYPE = re.compile(r"(be|le):([suSU])(\d{1,2})/(8|16|32|64)(?:X1)?(?:>>(\d{1,2}))?")
_JITTER_SCANS = 2.5


@dataclass(frozen=True)
class Element:
    index: int
    storage: np.dtype
    signed: bool
    bits: int
    shift: int

    @classmethod
    def parse(cls, index: int, description: str) -> "Element":
        """Parse the content of a `_type` file, such as `le:s12/16>>4`."""
        match = _TYPE.fullmatch(description)
        if match is None or not 0 < int(match[3]) <= int(match[4]) - int(match[5] or 0):
            raise ValueError(f"the sample type {description!r} is not supported")
        storage = np.dtype(f"{'>' if match[1] == 'be' else '<'}u{int(match[4]) // 8}")
        return cls(index, storage, match[2] in "sS", int(match[3]), int(match[5] or 0))

    def counts(self, stored: np.ndarray) -> np.ndarray:
        # Up to the top of 64 bits and down again: that masks, and extends the sign.
        top = stored.astype(np.uint64) << np.uint64(64 - self.bits - self.shift)
        return (top.view(np.int64) if self.signed else top) >> (64 - self.bits)


def record_type(elements: Sequence[Element]) -> np.dtype:
    """The dtype of one scan in the buffer.

    Fields `f0`, `f1`, ... in the order given. The kernel stores them by index, each aligned to its own size.
    """
    offsets, end = {}, 0
    for element in sorted(elements, key=lambda element: element.index):
        offsets[element.index] = end + -end % element.storage.itemsize
        end = offsets[element.index] + element.storage.itemsize
    return np.dtype(
        {
            "names": [f"f{number}" for number in range(len(elements))],
            "formats": [element.storage for element in elements],
            "offsets": [offsets[element.index] for element in elements],
            "itemsize": end + -end % max(element.storage.itemsize for element in elements),
        }
    )


def holes(stamps_ns: NDArray[np.int64], previous_ns: int | None, rate_hz: float) -> dict[int, int]:
    """How many scans are missing before which position. A full buffer drops scans, and only this shows it."""
    first_ns = stamps_ns[0] if previous_ns is None else previous_ns
    late_scans = (stamps_ns - first_ns) * (rate_hz / 1e9) - np.arange(len(stamps_ns)) - (previous_ns is not None)
    # A late interrupt, or one stamp for a whole hardware FIFO, is made up for by the stamps after it. A hole is not.
    lasting = np.minimum.accumulate(late_scans[::-1])[::-1]
    steps = np.diff(lasting, prepend=0.0)
    return {int(position): round(steps[position]) for position in np.flatnonzero(steps > _JITTER_SCANS)}
