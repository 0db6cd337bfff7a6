"""The hour that a local clock shows twice when summer time ends."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from nacellewatch.recordings.base import Recording, Times, Values
from nacellewatch.recordings.timing.dates import DAY_S, LAST_LOCAL_S

_HOUR_S = 3600.0
_JITTER_S = 60.0
"""A smaller step back does not start the second pass."""
_MAX_HELD_VALUES = 1 << 22
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)

Piece = tuple[Values, Times]


def joined(pieces: Iterable[Piece]) -> Piece:
    samples, times_s = (np.concatenate(parts, axis=-1) for parts in zip(*pieces, strict=True))
    return samples, times_s


def with_second_pass(pieces: Iterable[Piece], zone: tzinfo) -> Iterator[Piece]:
    """Move the rows of the repeated hour's second pass to their true time. They come with that of the first."""
    if zone.utcoffset(None) is not None:  # A fixed offset.
        yield from pieces
        return
    hour = _RepeatedHour()
    for samples, times_s in pieces:
        shifts_s = _repeats_after_s(times_s, zone)
        ready: list[Piece] = []
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(shifts_s)) + 1), len(times_s)]):
            piece = samples[:, first:stop], times_s[first:stop]
            if shifts_s[first]:
                ready += hour.add(piece, float(shifts_s[first]))
            else:
                ready += [*hour.release(float(times_s[first])), piece]
                hour = _RepeatedHour(opens_file=False)
        if ready:
            yield joined(ready)
    yield from hour.release()


class _RepeatedHour:
    """Holds one run of rows within the hour until it shows which pass each belongs to."""

    def __init__(self, opens_file: bool = True) -> None:
        self._opens_file = opens_file
        self._held: list[Piece] = []
        self._values, self._shift_s = 0, 0.0
        self._last_s, self._in_second_pass = -np.inf, False

    def add(self, piece: Piece, shift_s: float) -> Iterator[Piece]:
        self._held.append(piece)
        self._values, self._shift_s = self._values + piece[0].size + piece[1].size, shift_s
        if self._values > _MAX_HELD_VALUES:
            yield from self.release()

    def release(self, next_s: float = np.inf) -> Iterator[Piece]:
        """`next_s` is the time of the row after the hour, if there is one."""
        if not self._held:
            return
        samples, times_s = joined(self._held)
        steps = np.diff(times_s, prepend=self._last_s)
        second = np.logical_or.accumulate(steps < -_JITTER_S) | self._in_second_pass
        self._held, self._values, self._last_s = [], 0, times_s[-1]
        again = steps == 0
        if second.any():
            self._in_second_pass = True
        elif again.any() and not (again[1:] & again[:-1]).any() and np.all((steps >= 1) | again):
            second = again  # Sorted by the local time, so that each stamp stands twice.
            order = np.argsort(times_s + self._shift_s * second, kind="stable")
            samples, times_s, second = samples[:, order], times_s[order], second[order]
        elif self._opens_file and self._shift_s < next_s - times_s[-1] < 2 * self._shift_s:
            second[:] = True  # The file was begun in the second pass, and runs on from it.
        self._opens_file = False
        yield samples, times_s + self._shift_s * second


def _repeats_after_s(times_s: Times, zone: tzinfo) -> Times:
    """For each Unix time, how much later the local clock shows the same again; 0 if it does not."""
    quarters, which = np.unique(np.clip(times_s, 0, LAST_LOCAL_S) // 900, return_inverse=True)
    walls = (datetime.fromtimestamp(900 * quarter, zone) for quarter in quarters.tolist())
    shifts = ((wall.utcoffset() or timedelta()) - (wall.replace(fold=1).utcoffset() or timedelta()) for wall in walls)
    return np.array([shift.total_seconds() for shift in shifts])[which]


def warn_of_clock_change(recording: Recording, pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Pass on times that were taken as UTC, with a note if they repeat or skip an hour as a local clock does."""
    last_s = np.nan
    for samples, times_s in pieces:
        steps, last_s = np.diff(times_s, prepend=last_s), times_s[-1]
        odd = np.flatnonzero((steps <= 0) | (steps > _HOUR_S))
        if len(odd) and (steps > 0).any():
            usual_s, found = np.median(steps[steps > 0]), steps[odd]
            back = np.abs(found - usual_s + _HOUR_S) < max(usual_s, _JITTER_S)
            twice = (found == 0) & (np.mean(steps == 0) < 0.25)
            skipped = np.abs(found - usual_s - _HOUR_S) < 1
            by_night = _is_night_of_change(times_s[odd])
            for at in np.flatnonzero((back & (found < 0)) | ((twice | skipped) & by_night))[:1]:
                when = datetime.fromtimestamp(min(max(times_s[odd[at]], 0), LAST_LOCAL_S), UTC)
                recording.note(
                    f"an hour {'is skipped' if skipped[at] else 'repeats'} near {when:%Y-%m-%d %H:%M}, as on a local "
                    "clock, but the times were taken as UTC; give --time-zone",
                    "clock change",
                )
        yield samples, times_s


def _is_night_of_change(wall_s: Times) -> Values:
    """Nearly all countries change their clocks early on a Sunday in spring or autumn."""
    days = (wall_s // DAY_S).astype(np.int64)
    months = days.astype("M8[D]").astype("M8[M]").astype(np.int64) % 12 + 1
    return ((days + 3) % 7 == 6) & (wall_s % DAY_S < 5 * _HOUR_S) & np.isin(months, _MONTHS_OF_CHANGE)
