"""A turbine's events: the messages of its log, or the values of its status code."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block

# A sign belongs to a number unless it joins two words or numbers, as in "T-12" or "3-4".
_NUMBER = re.compile(r"\s*(?:(?<!\w)[-+])?\d+(?:[.,]\d+)*\s*")
_CODE = re.compile(r"(-?[0-9]{1,15})(?:\.0*)?")
_HOUR_S = 3600


@dataclass(frozen=True, eq=False)
class Events:
    """An entry for each occurrence. Times are Unix seconds."""

    names: list[str]
    starts_s: NDArray[np.float64]
    stops_s: NDArray[np.float64]

    def __add__(self, other: "Events") -> "Events":
        starts_s, stops_s = np.append(self.starts_s, other.starts_s), np.append(self.stops_s, other.stops_s)
        return Events(self.names + other.names, starts_s, stops_s)


def event_name(text: str) -> str:
    """The text with `#` for each number, so that "temp: 65°C" and "temp:102°C" are one event. "311" is "code 311"."""
    if code := _CODE.fullmatch(text):
        return f"code {int(code[1])}"
    return re.sub(r" (?=[,.;:)%°])", "", " ".join(_NUMBER.sub(" # ", text).split()))


def status_events(block: Block, signal: str) -> Events:
    """Each status code once for every hour in which it stands. A fraction, as from averaging, is no code."""
    codes, times_s = block[signal].astype(float), block.times()
    whole = (np.abs(codes) < 1e15) & (codes == np.round(codes))
    codes, times_s = codes[whole], times_s[whole]
    first = np.sort(np.unique(np.column_stack([times_s // _HOUR_S, codes]), axis=0, return_index=True)[1])
    return Events([event_name(f"{code:.0f}") for code in codes[first]], times_s[first], times_s[first])
