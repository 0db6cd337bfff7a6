"""A bounded, even sample of logs of any length."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.errors import InputError
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.sensor_array.intake import ArrayIntake, ArrayRows
from nacellewatch.monitors.sensor_array.model import SLOTS
from nacellewatch_calibration.job import Job

MIN_ROWS = 100
_MAX_ROWS = 40_000
_MAX_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class ArraySample:
    readings: Signal
    """Rows in time order x slots, newest first x sensors."""
    temperature: Signal | None
    """Rows x slots."""
    positions: NDArray[np.intp]
    """Each row's number in the logs."""
    total_rows: int
    rate_hz: float


def draw_sample(job: Job) -> ArraySample:
    """Reservoir sampling of the rows, each with the slots before it.

    Rows are drawn at random, since every n-th row could fall in step with the rotor.
    """
    count, rng = len(job.config.signals), np.random.default_rng(job.seed)
    most = min(_MAX_ROWS, _MAX_VALUES // count)
    kept: list[tuple[np.ndarray, ...]] = []
    before = np.full((SLOTS - 1, count + 1), np.nan, np.float32)
    total = held = 0
    max_key, last_s = 1.0, np.nan
    for rows in _rows(job):
        size = len(rows.times_s)
        temperature = np.zeros(size) if rows.temperature is None else rows.temperature
        series = np.concatenate([before, np.column_stack([rows.readings, temperature.astype(np.float32)])])
        keys = rng.random(size)
        drawn = np.flatnonzero(keys < max_key)
        slots = series[drawn[:, None] + np.arange(SLOTS)[::-1]]
        kept.append((keys[drawn], slots, total + drawn, np.diff(rows.times_s, prepend=last_s)[drawn]))
        before, last_s, total, held = series[1 - SLOTS :], rows.times_s[-1], total + size, held + len(drawn)
        if held > 1.5 * most:
            kept, held = [_lowest_keys(kept, most)], most
            max_key = kept[0][0].max()
    if total < MIN_ROWS:
        raise InputError(f"the logs hold {total} rows; at least {MIN_ROWS} are needed, and they should span the loads")
    _, slots, positions, steps_s = _lowest_keys(kept, most)
    temperatures = None if job.config.temperature_signal is None else slots[..., -1]
    return ArraySample(slots[..., :-1], temperatures, positions, total, _rate_hz(steps_s))


def _rows(job: Job) -> Iterator[ArrayRows]:
    intake = ArrayIntake(job.config.signals, job.config.temperature_signal)
    for block in job.blocks():
        yield from intake.feed(block)
    yield from intake.finish()


def _lowest_keys(kept: list[tuple[np.ndarray, ...]], most: int) -> tuple[np.ndarray, ...]:
    columns = [np.concatenate(column) for column in zip(*kept, strict=True)]
    chosen = np.sort(np.argsort(columns[0])[:most])
    return tuple(column[chosen] for column in columns)


def _rate_hz(steps_s: NDArray[np.float64]) -> float:
    """The rate, from the mean time step without the gaps: stamps in whole seconds may repeat many times."""
    forward = steps_s[steps_s > 0]
    if not len(forward):
        raise InputError("the time stamps of the logs never advance")
    return float(f"{1 / steps_s[(steps_s >= 0) & (steps_s <= 3 * np.median(forward))].mean():.3g}")
