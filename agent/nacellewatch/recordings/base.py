"""What every reader is given and what it returns. A reader is a function from a Recording to its Streams."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.options import ReadOptions

CHUNK_VALUES = 1 << 17
MAX_CHANNELS = 4096
_MAX_NOTES = 20
SPECTRUM = "this is a spectrum, not a waveform; export the time signal instead"

Values = NDArray[Any]
Times = NDArray[np.float64]


class Chunk(NamedTuple):
    samples: Values
    """One row a channel, in any numeric type. NaN marks a missing value."""
    start_s: float | None = None
    """None: straight after the chunk before."""
    times_s: Times | None = None
    """Where the samples are not evenly spaced."""
    gap: bool = False
    measured_hz: float | None = None
    low_cut_hz: float = 0.0
    """This and `measured_hz` are as in a Block, where the file states them."""


@dataclass(frozen=True)
class Stream:
    """Channels of one file that share a time base. What the file does not state is None."""

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    chunks: Callable[[Sequence[int]], Iterator[Chunk]]
    """Reads the channels with these indexes, from the start on each call."""
    rate_hz: float | None = None
    start_s: float | None = None
    dated: bool = False
    """Times are Unix seconds, and not counted from some unknown moment."""
    named: bool = True
    """False if `names` are only column numbers."""
    stamped: bool = False
    """Each sample has its own time in the file."""
    unit_assumed: bool = False
    """Those times state no unit, and were taken as seconds."""
    has_slower: bool = False
    """Some channels were logged more slowly, and would be streams of their own if the file's rate were known."""
    date_doubt: str | None = None
    """Why the date is not known although the file has one."""
    continues: bool | None = None
    """Whether it follows the file before it without a gap, if the file says so."""


@dataclass
class Recording:
    """An open file. Its streams can be read until it is closed."""

    origin: Path
    """As the user named it."""
    path: Path
    """Where to read: a temporary copy, if the file had to be unpacked first."""
    options: ReadOptions
    stack: ExitStack = field(default_factory=ExitStack)
    format: str = ""
    streams: list[Stream] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)
    """Single numbers that the file holds beside its channels."""
    other_names: dict[str, str] = field(default_factory=dict)
    """Where a channel has a name of its own, by the name of the column or variable that holds it."""
    date_order: str | None = None
    """If the dates in the file prove it."""
    fraction: float = 0.0
    """How far the latest read has come."""
    notes: dict[str, str] = field(default_factory=dict)

    def note(self, text: str, kind: str | None = None) -> None:
        """Tell the user what was assumed or left out: once for each `kind`."""
        if len(self.notes) < _MAX_NOTES:
            self.notes.setdefault(kind or text, text)

    def open(self) -> IO[bytes]:
        return self.stack.enter_context(self.path.open("rb"))

    def spans(self, length: int, width: int) -> Iterator[tuple[int, int]]:
        """The first and stop index of each chunk of `length` samples, where one sample has `width` values."""
        step = max(CHUNK_VALUES // max(width, 1), 256)
        for first in range(0, length, step):
            self.fraction = first / length
            yield first, min(first + step, length)

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.stack.close()


class DateOrderError(InputError):
    """Day and month cannot be told apart from this file alone."""


class SeveralTurbinesError(InputError):
    """The file holds several turbines, and nothing says which one is wanted."""

    turbines: tuple[str, ...] = ()

    def naming(self, turbines: Iterable[str]) -> "SeveralTurbinesError":
        self.turbines = tuple(turbines)
        return self


def require_few_channels(count: int) -> None:
    if count > MAX_CHANNELS:
        raise InputError(
            f"it has {count:,} channels or columns, and the limit is {MAX_CHANNELS:,}; a row is one sample"
        )


def require_present(promised: int, present: int, what: str = "bytes") -> None:
    if not 0 <= promised <= present:
        raise InputError(
            f"the file is cut short: its header promises {promised:,} {what}, and {max(present, 0):,} follow"
        )


def numbered(count: int) -> tuple[str, ...]:
    """Names for channels that have none."""
    require_few_channels(count)
    return tuple(str(number) for number in range(1, count + 1))


def as_float32(values: Values) -> NDArray[np.float32]:
    """The values as float32, with NaN for what is infinite or too large."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.ascontiguousarray(values, np.float32)
    return np.where(np.isinf(samples), np.float32("nan"), samples) if np.isinf(samples).any() else samples
