"""The operating conditions that healthy logs cover, and what each of their signals can be expected to do."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.profile import Conditions, Span
from nacellewatch.monitors.temperature.rows import ROWS_AN_HOUR, RowMaker, Rows
from nacellewatch.monitors.temperature.screen import count_since

MIN_DAYS = 7
_MARGIN = 0.15
_RUNNING_SHARE = 0.03
_BELIEVABLE_K = 100
_MIN_STILL_ROWS = 18
_FAHRENHEIT = ("f", "°f", "degf", "deg f", "deg_f", "fahrenheit")


def gather_rows(blocks: Iterable[Block], signals: Sequence[str]) -> tuple[Rows, str | None]:
    """All the logs as rows, and the unit of the first signal."""
    maker, pieces, unit = RowMaker(signals), [], None
    for block in blocks:
        if signals[0] in block.names:
            unit = unit or block.unit(signals[0])
        if len((rows := maker.feed(block)).numbers):
            pieces.append(rows)
    pieces.append(maker.finish())
    numbers, first = np.unique(np.concatenate([piece.numbers for piece in pieces]), return_index=True)
    return Rows(numbers, np.concatenate([piece.values for piece in pieces])[first]), unit


def too_little(days: int) -> InputError:
    return InputError(
        f"the logs have {days} days on which the turbine ran and all signals were good; "
        f"at least {MIN_DAYS} are needed, and a year covers the seasons"
    )


def learn_conditions(rows: Rows, config: TemperatureConfig, unit: str | None) -> Conditions:
    values, names = rows.values.astype(float), config.all_signals
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(f"the logs have no value of {name!r}")
    if (days := len(np.unique(rows.numbers // (24 * ROWS_AN_HOUR)))) < MIN_DAYS:
        raise too_little(days)
    holds = [_hold_rows(rows.numbers[~np.isnan(column)]) for column in values.T]
    kelvin_per_unit = 5 / 9 if (unit or "").lower() in _FAHRENHEIT else 1.0
    typical, reach = float(np.nanmedian(values[:, 0])), _BELIEVABLE_K / kelvin_per_unit
    possible = config.sensor_range or (typical - reach, typical + reach)
    values[(values[:, 0] < possible[0]) | (values[:, 0] > possible[1]), 0] = np.nan

    column, above = _running(values, config)
    running = values if column is None else values[~(values[:, column] <= above)]
    spans = [
        _span(name, series[~np.isnan(series)], hold, possible if name == config.signal else None)
        for name, series, hold in zip(names, running.T, holds, strict=True)
    ]
    return Conditions(tuple(spans), column, above, kelvin_per_unit)


def _hold_rows(numbers: NDArray[np.int64]) -> int:
    steps = np.diff(numbers) if len(numbers) > 1 else [1]
    return min(int(np.quantile(steps, 0.75, method="lower")), ROWS_AN_HOUR) - 1


def _running(values: NDArray[np.float64], config: TemperatureConfig) -> tuple[int | None, float]:
    """The input that shows whether the turbine runs, and above what.

    Power and speed come near zero, change quickly, and warm the bearing. No temperature does all three.
    """
    best, column, above = 0.2, None, 0.0
    for index, name in enumerate(config.inputs, 1):
        series = values[:, index][~np.isnan(values[:, index])]
        low, high = np.quantile(series, [0.02, 0.99])
        if name == config.running_signal:
            return index, float(_RUNNING_SHARE * high if config.running_above is None else config.running_above)
        pairs = values[:, [0, index]][~np.isnan(values[:, [0, index]]).any(axis=1)]
        if len(pairs) < 2 or not pairs.std(axis=0).all() or abs(low) >= 0.1 * high:
            continue
        warming = np.asarray(np.corrcoef(pairs.T))[0, 1]
        if warming > best and np.quantile(np.abs(np.diff(series)), 0.99) > 0.1 * high:
            best, column, above = warming, index, float(_RUNNING_SHARE * high)
    return column, above


def _span(name: str, series: NDArray[np.float64], hold_rows: int, possible: tuple[float, float] | None) -> Span:
    if not len(series):
        raise InputError(f"the logs have no believable value of {name!r} from a running turbine")
    # A broken sensor in the logs must not widen what counts as known.
    first, last = np.quantile(series, [0.05, 0.95])
    if last > first:
        series = series[np.abs(series - (first + last) / 2) < 3 * (last - first)]
    low, high = np.quantile(series, [0.002, 0.998]).tolist()
    if low == high:
        raise InputError(f"{name!r} is always {low:g} while the turbine runs: repair its sensor, or leave it out")
    changed = np.diff(series, prepend=np.nan)[:, None] != 0
    still = count_since(~changed, changed, np.zeros(1, np.int64))
    # By stretch and not by row, so that one long freeze in the logs does not pass for normal.
    stretches = still[np.roll(changed, -1)]
    still_rows = max(int(2 * np.quantile(stretches, 0.995)), _MIN_STILL_ROWS)
    margin, reach = _MARGIN * (high - low), max(3 * (high - low), 50)
    lowest, highest = possible or (min(low, 0) - reach, high + reach)
    centre, scale = float(series.mean()), float(series.std())
    return Span(centre, scale, low - margin, high + margin, lowest, highest, still_rows, hold_rows)
