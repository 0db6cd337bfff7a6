"""How loud a machine is when it runs, to tell a standstill or a fallen sensor from a healthy bearing."""

import math
from collections import Counter
from collections.abc import Iterable

_SPEED_BIN = 1.15
_LEVEL_BIN = 2.0
_LOW_SHARE = 0.1  # A loud spell must outlast nine tenths of the machine's life before it counts as its level.
_SPEED_EXPONENT = 3  # Vibration falls with the speed by a power of 1 to 2; this errs on the quiet side.
_MOST_CAPTURES = 4096
TRUSTED_CAPTURES = 8
# No running machine is this much quieter than it mostly was. A repair or a light load can lower the RMS some tens of
# times, so the wider limit holds unless the machine was seen healthy, often enough, at one stated speed.
QUIET_AFTER_HEALTHY = 0.1
_QUIET_OTHERWISE = 0.02


class RunningLevel:
    """A histogram of the RMS of all judged captures, by speed and by whether they were faulty."""

    def __init__(self, rows: Iterable[Iterable[int]] = ()) -> None:
        """`rows` are from an earlier `rows()`."""
        self._counts = Counter({(speed, faulty, level): count for speed, faulty, level, count in rows})

    def rows(self) -> list[list[int]]:
        """Counts go by powers of two, so that the state is seldom written to flash."""
        return [[*key, 1 << (count.bit_length() - 1)] for key, count in sorted(self._counts.items())]

    def add(self, rpm: float, rms: float, faulty: bool) -> None:
        self._counts[_bin(rpm, _SPEED_BIN), int(faulty), _bin(rms, _LEVEL_BIN)] += 1
        if self._counts.total() > _MOST_CAPTURES:
            self._counts = +Counter({key: count // 2 for key, count in self._counts.items()})

    def least_rms(self, rpm: float, stated_speed: bool) -> float:
        """The RMS below which this is no running machine with a working sensor; 0 if it was never seen to run."""
        if not self._counts:
            return 0.0
        own = _bin(rpm, _SPEED_BIN)
        speed, faulty = min((key[:2] for key in self._counts), key=lambda key: (abs(key[0] - own), key[1]))
        levels = sorted((key[2], count) for key, count in self._counts.items() if key[:2] == (speed, faulty))
        total, seen = sum(count for _, count in levels), 0
        low = next(level for level, count in levels if (seen := seen + count) > _LOW_SHARE * total)
        trusted = stated_speed and not faulty and total >= TRUSTED_CAPTURES
        slower = _SPEED_BIN ** (_SPEED_EXPONENT * min(own - speed, 0))
        return (QUIET_AFTER_HEALTHY if trusted else _QUIET_OTHERWISE) * slower * _LEVEL_BIN**low


def _bin(value: float, ratio: float) -> int:
    return round(math.log(max(value, 1e-30), ratio))
