"""The operating conditions that healthy logs cover, and what each of their signals can be expected to do."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.profile import Conditions, SignalRange
from nacellewatch.monitors.temperature.rows import ROWS_AN_HOUR, RowMaker, ScadaRows, count_since

MIN_DAYS = 7  # On the EDP turbines, logs of 9 to 14 days gave usable forecasts.
# The rest are round figures, checked by trial on the simulator and on the EDP logs.
_KNOWN_QUANTILES = (0.002, 0.998)  # A signal's known range lies between these,
_MARGIN = 0.15  # with this share of its width added on either side.
_OUTLIER_WIDTHS = 3  # Values further from the middle, in widths of the central 90%, are left out first.
_BELIEVABLE_K = 100  # How far from its median a bearing's temperature can be.
# An input is impossible this many widths beyond its range, and no sooner than this many of its units.
_POSSIBLE_WIDTHS = 3
_MIN_POSSIBLE_REACH = 50
# A signal may keep one value for this many times that quantile of its healthy spells, and at least three hours.
_STILL_FACTOR = 2
_STILL_QUANTILE = 0.995
_MIN_STILL_ROWS = 18
_RUNNING_SHARE = 0.03  # The turbine runs while the running signal is above this share of its top value.
# That signal comes this near zero and changes this fast, as shares of its top, and correlates so with the bearing.
_RUNNING_MAX_LOW = 0.1
_RUNNING_MIN_STEP = 0.1
_RUNNING_MIN_CORRELATION = 0.2
_FAHRENHEIT = ("f", "°f", "degf", "deg f", "deg_f", "fahrenheit")


def gather_rows(blocks: Iterable[Block], signals: Sequence[str]) -> tuple[ScadaRows, str | None]:
    """All the logs as rows, and the unit of the first signal."""
    maker, pieces, unit = RowMaker(signals), [], None
    for block in blocks:
        if signals[0] in block.names:
            unit = unit or block.unit(signals[0])
        if len((rows := maker.feed(block)).numbers):
            pieces.append(rows)
    pieces.append(maker.finish())
    numbers, first = np.unique(np.concatenate([piece.numbers for piece in pieces]), return_index=True)
    return ScadaRows(numbers, np.concatenate([piece.values for piece in pieces])[first]), unit


def too_little(days: int) -> InputError:
    return InputError(
        f"the logs have {days} days on which the turbine ran and all signals were good; "
        f"at least {MIN_DAYS} are needed, and a year covers the seasons"
    )


def learn_conditions(rows: ScadaRows, config: TemperatureConfig, unit: str | None) -> Conditions:
    """Learn each signal's known and possible range, and how to tell that the turbine runs.

    Args:
        rows: Healthy 10-minute means: the bearing's temperature, then the inputs, each in its own unit.
        config: The monitor's table.
        unit: Of the bearing's temperature. Any but Fahrenheit is taken to have steps of one kelvin.
    """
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
        _signal_range(name, series[~np.isnan(series)], hold, possible if name == config.signal else None)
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
    best, column, above = _RUNNING_MIN_CORRELATION, None, 0.0
    for index, name in enumerate(config.inputs, 1):
        series = values[:, index][~np.isnan(values[:, index])]
        low, high = np.quantile(series, [0.02, 0.99])
        if name == config.running_signal:
            return index, float(_RUNNING_SHARE * high if config.running_above is None else config.running_above)
        pairs = values[:, [0, index]][~np.isnan(values[:, [0, index]]).any(axis=1)]
        if len(pairs) < 2 or not pairs.std(axis=0).all() or abs(low) >= _RUNNING_MAX_LOW * high:
            continue
        warming = np.asarray(np.corrcoef(pairs.T))[0, 1]
        if warming > best and np.quantile(np.abs(np.diff(series)), 0.99) > _RUNNING_MIN_STEP * high:
            best, column, above = warming, index, float(_RUNNING_SHARE * high)
    return column, above


def _signal_range(
    name: str, series: NDArray[np.float64], hold_rows: int, possible: tuple[float, float] | None
) -> SignalRange:
    """The ranges of one signal, from its values on a running turbine."""
    if not len(series):
        raise InputError(f"the logs have no believable value of {name!r} from a running turbine")
    # A broken sensor in the logs must not widen what counts as known.
    first, last = np.quantile(series, [0.05, 0.95])
    if last > first:
        series = series[np.abs(series - (first + last) / 2) < _OUTLIER_WIDTHS * (last - first)]
    low, high = np.quantile(series, _KNOWN_QUANTILES).tolist()
    if low == high:
        raise InputError(f"{name!r} is always {low:g} while the turbine runs: repair its sensor, or leave it out")
    changed = np.diff(series, prepend=np.nan)[:, None] != 0
    still = count_since(~changed, changed, np.zeros(1, np.int64))
    # By run and not by row, so that one long freeze in the logs does not pass for normal.
    run_lengths = still[np.roll(changed, -1)]
    still_rows = max(int(_STILL_FACTOR * np.quantile(run_lengths, _STILL_QUANTILE)), _MIN_STILL_ROWS)
    margin, reach = _MARGIN * (high - low), max(_POSSIBLE_WIDTHS * (high - low), _MIN_POSSIBLE_REACH)
    lowest, highest = possible or (min(low, 0) - reach, high + reach)
    centre, scale = float(series.mean()), float(series.std())
    return SignalRange(centre, scale, low - margin, high + margin, lowest, highest, still_rows, hold_rows)
