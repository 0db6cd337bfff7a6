"""Streams whose samples each carry a time: what the numbers mean, their order, and their rate."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.core.reading import SECONDS_IN
from nacellewatch.recordings.base import Chunk, Recording, Stream, Times, Values
from nacellewatch.recordings.names import is_frequency, squeeze
from nacellewatch.recordings.timing.dates import DAY_S, from_digits, from_local
from nacellewatch.recordings.timing.daylight import joined, warn_of_clock_change, with_second_pass
from nacellewatch.recordings.timing.sample_rate import chunks_on_grid, find_sample_grid, grid_at_rate

MAX_SORTED_VALUES = 1 << 24
_HEAD_SAMPLES = 1 << 15
_FIRST_UNIX_S, _LAST_UNIX_S = 3e8, 3.1e9  # 1979 to 2068
_LABVIEW_EPOCH_S = -2_082_844_800.0
_DAY_COUNTS = ((30_000, 70_000, 25_569), (720_000, 760_000, 719_529))  # Excel, MATLAB: range, and day of 1970

Pieces = Callable[[Sequence[int]], Iterator[tuple[Values, Times]]]
"""Reads the channels with these indexes, which may be none, and their times in seconds."""


@dataclass(frozen=True)
class TimeEncoding:
    """How a column of numbers becomes seconds."""

    factor: float = 1.0
    epoch_s: float = 0.0
    dated: bool = False
    assumed: bool = False
    local: bool = False
    digits: int = 0
    """Of a number that spells a date, as 202405311430 does."""

    def seconds(self, values: Values, recording: Recording) -> Times:
        times_s = np.asarray(values, np.float64) * self.factor + self.epoch_s
        times_s = np.where(np.isfinite(times_s), times_s, np.nan)
        if self.digits:
            times_s = from_digits(times_s, self.digits)
        elif self.local:  # A fraction of a day is never quite the second that was meant.
            times_s = np.where(np.abs(times_s - times_s.round()) < 0.005, times_s.round(), times_s)
        return from_local(times_s, recording.options.zone()) if self.local else times_s


def rises(values: Values) -> bool:
    """Whether values rise as a time column does, or fall throughout as one does that has the newest first."""
    steps = np.diff(values[np.isfinite(values)].astype(np.float64))
    up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return bool(np.isfinite(values).any()) and (not len(steps) or max(up, down) > 9 * min(up, down))


def is_unix_time(values: Values) -> bool:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0, 0)
    return any(_FIRST_UNIX_S * per_s < low <= high < _LAST_UNIX_S * per_s for per_s in (1, 1e3, 1e6, 1e9))


def is_time(name: str, values: Values) -> bool:
    """Whether a column whose name means time holds times. T may be a temperature, so that must rise strictly."""
    if len(squeeze(name)) <= 2:
        steps = np.diff(values[np.isfinite(values)].astype(np.float64))
        strictly = not len(steps) or bool(np.mean(steps > 0) > 0.9)
        return rises(values) and (strictly or (name.islower() and looks_like_time(values)))
    return rises(values) or is_unix_time(values) or bool(_date_digits(values[np.isfinite(values)]))


def is_frequency_axis(name: str, unit: str | None, values: Values) -> bool:
    """Whether a column is the frequency axis of a spectrum.

    The grid's frequency is none, since it wanders; nor is a shaft's in a run-up, unless that is its only name.
    """
    steps = np.diff(values)
    if len(steps) < 2 or not np.all(np.isfinite(steps) & (steps > 0)):
        return False
    spectral = re.search("fft|spe[ck]tr|psd|bin|line", squeeze(name)) and re.search("freq|hz", squeeze(f"{name}{unit}"))
    return is_frequency(name, unit) or bool(spectral)


def looks_like_time(values: Values) -> bool:
    """Whether a first column without a name rises evenly, or spells dates."""
    known = np.isfinite(values)
    values = values[known]
    if len(values) < 8 or known.mean() < 0.95 or np.any(np.diff(values) < 0) or values[0] == values[-1]:
        return False
    return len(np.unique(values)) > len(values) / 100 and (
        find_sample_grid(values) is not None or bool(_date_digits(values))
    )


def find_time_encoding(
    recording: Recording, name: str, unit: str, values: Values, rate_hz: float | None = None
) -> TimeEncoding:
    """Work out the unit and epoch of a numeric time column.

    `unit` is a key of SECONDS_IN, or empty. `rate_hz` is what the file says elsewhere, if anything.
    """
    unit, rate_hz = recording.options.time_unit or unit, rate_hz or recording.options.rate_hz
    known = values[np.isfinite(values)].astype(np.float64)
    first = float(known[0]) if len(known) else 0.0
    step = abs(float(known[-1]) - first) / (len(known) - 1) if len(known) > 1 else 0.0
    if not unit and (digits := _date_digits(known)):
        return TimeEncoding(dated=True, local=True, digits=digits)
    for candidate in [unit] if unit else ["s", "ms", "us", "ns"]:
        if _FIRST_UNIX_S < first * SECONDS_IN[candidate] < _LAST_UNIX_S and (unit or first > 9e8):
            return TimeEncoding(SECONDS_IN[candidate], dated=True)
    if unit in ("", "s") and _LAST_UNIX_S < first < 4.5e9:
        return TimeEncoding(1.0, _LABVIEW_EPOCH_S, dated=True)
    for low, high, day in _DAY_COUNTS:
        worded = any(word in name.lower() for word in ("date", "stamp")) and step < 1
        if low < first < high and (unit == "d" or (not unit and (worded or _steps_as_days(known)))):
            return TimeEncoding(DAY_S, -day * DAY_S, dated=True, local=True)
    if unit:
        return TimeEncoding(SECONDS_IN[unit])
    for factor in (1, 1e-3, 1e-6, 1 / rate_hz) if rate_hz else ():
        if rate_hz and abs(step * factor * rate_hz - 1) < 0.05:
            return TimeEncoding(factor)
    if step > 0.005:  # Any finer, and milliseconds would mean over 200 kHz.
        recording.note(f"the time column {name!r} states no unit, so seconds were assumed; if not, give --time-unit")
    return TimeEncoding(assumed=True)


def _date_digits(values: Values) -> int:
    """How many digits the values have if they spell dates of our time, else 0."""
    for digits in (8, 10, 12, 14):
        if len(values) and 1980 <= values[0] / 10 ** (digits - 4) < 2069 and (digits == 14 or np.all(values % 1 == 0)):
            return digits if np.isfinite(from_digits(values, digits)).mean() > 0.98 else 0
    return 0


def _steps_as_days(values: Values) -> bool:
    """Whether the step is a usual logging interval counted in days, as 0.006944 is ten minutes."""
    step_s = abs(float(np.median(np.diff(values)))) * DAY_S if len(values) > 1 else 0
    return any(abs(step_s / usual_s - 1) < 0.01 for usual_s in (60, 300, 600, 900, 1800, 3600))


def stamped_stream(
    recording: Recording,
    names: tuple[str, ...],
    units: tuple[str | None, ...],
    pieces: Pieces,
    dated: bool,
    local: bool = False,
) -> Stream:
    """With `local`, the times were read off a wall clock, which may have been put back."""
    zone = recording.options.zone() if local else UTC

    def timed(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
        return _with_times(recording, pieces(wanted))

    head = _head(timed([]))
    steps = np.diff(head)
    ahead = steps[steps > 0]
    # Jitter steps back by a sample or so, and a clock that was set does so once; unsorted rows do it all the time.
    unsorted = np.sum(steps < 0) > len(ahead) or (np.mean(steps < 0) > 0.1 if len(steps) > 20 else False)
    if unsorted:
        recording.note("the rows are not in time order, and were sorted")

    def source(wanted: Sequence[int]) -> Iterator[tuple[Values, Times]]:
        ordered = _sorted(timed(wanted), zone) if unsorted else with_second_pass(timed(wanted), zone)
        return warn_of_clock_change(recording, ordered) if local and recording.options.time_zone is None else ordered

    if unsorted or zone is not UTC:
        head = _head(source([]))
    grid = find_sample_grid(head) or grid_at_rate(head, recording.options.rate_hz)

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        return chunks_on_grid(source(wanted), grid)

    return Stream(names, units, chunks, grid.rate_hz if grid else None, float(head[0]), dated, stamped=True)


def _head(pieces: Iterable[tuple[Values, Times]]) -> Times:
    parts, count = [], 0
    for _, times_s in pieces:
        parts.append(times_s)
        count += len(times_s)
        if count >= _HEAD_SAMPLES:
            break
    if not count:
        raise InputError("no row has a time that can be read; name another --time-column, or none")
    return np.concatenate(parts)[:_HEAD_SAMPLES]


def _with_times(recording: Recording, pieces: Iterable[tuple[Values, Times]]) -> Iterator[tuple[Values, Times]]:
    for samples, times_s in pieces:
        known = np.abs(times_s) < 1e12
        if not known.all():
            recording.note("rows without a readable time were left out")
            samples, times_s = samples[:, known], times_s[known]
        if len(times_s):
            yield samples, times_s


def _sorted(pieces: Iterable[tuple[Values, Times]], zone: tzinfo) -> Iterator[tuple[Values, Times]]:
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        count += piece[0].size + piece[1].size
        if count > MAX_SORTED_VALUES:
            raise InputError(f"the rows are not in time order, and over {MAX_SORTED_VALUES:,} values; sort them first")
    samples, times_s = joined(held)
    if np.sum(np.diff(times_s) < 0) > np.sum(np.diff(times_s) > 0):  # So that rows with one stamp turn round too.
        samples, times_s = samples[:, ::-1], times_s[::-1]
    if np.mean(np.diff(times_s) < 0) > 0.1:  # Only in rows that keep their order does a step back mean anything.
        order = np.argsort(times_s, kind="stable")
        samples, times_s = samples[:, order], times_s[order]
    samples, times_s = joined(with_second_pass([(samples, times_s)], zone))
    order = np.argsort(times_s, kind="stable")
    for first in range(0, len(order), _HEAD_SAMPLES):
        part = order[first : first + _HEAD_SAMPLES]
        yield samples[:, part], times_s[part]
