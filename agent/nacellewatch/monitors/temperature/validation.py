"""Data validation: which rows can be judged, which sensors are broken, and the network's features.

Calibration uses it too.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.monitors.temperature.features import FeatureMaker
from nacellewatch.monitors.temperature.profile import Conditions
from nacellewatch.monitors.temperature.rows import DAY_ROWS, ScadaRows, count_since
from nacellewatch.monitors.temperature.standstill import StandstillCheck

REASONS = (
    "",
    "the turbine has just started, or data is missing",
    "operation is outside the calibration",
    "a value is frozen",
    "the turbine is not running",
    "a signal is missing",
    "a sensor is faulty",
    "the turbine is said to stand, but the bearing is warm or all signals are frozen",
)
NOT_RUNNING = 4
"""Into REASONS."""
SENSOR_FAULTS = (None, "frozen", "missing", "out_of_range")
FROZEN, MISSING, OUT_OF_RANGE = 1, 2, 3
"""Into SENSOR_FAULTS."""

# These limits are round figures, checked by trial on the simulator and on the EDP logs.
_IMPOSSIBLE_ROWS = 3  # This many impossible values make a sensor faulty.
_FROZEN_FACTOR = 3  # So does no change for a day, and for this many times its `still_rows`.
_PROVING_CHANGES = 3  # After this many changes, a sensor counts as working.
_JUMP_SCALES = 2  # A change of this many standard deviations in one row is a jump.
# In a long blow the controller holds speed and power at their rated values, which are the top of the known range.
_RATED_SHARE = 0.85
_BLOW_ROWS = 3 * DAY_ROWS  # For so long they are believed,
_RATED_ROWS = 7 * DAY_ROWS  # and after so long their sensor is frozen.
_COUNTERS = ("still", "absent", "possible", "impossible", "changes", "jumps")


@dataclass(frozen=True, eq=False)
class ValidatedRows:
    """Rows with the result of their validation.

    An entry a row, except for `features`, which has only the rows whose reason is 0.
    """

    numbers: NDArray[np.int64]
    values: NDArray[np.float32]
    reasons: NDArray[np.intp]
    """Into REASONS: why the row cannot be judged."""
    faults: NDArray[np.intp]
    """Into SENSOR_FAULTS, a column a signal; -1 while a sensor has yet to prove itself."""
    features: NDArray[np.float32]
    latest: NDArray[np.float32]
    ages: NDArray[np.int64]
    """Each signal's last value, NaN if it never had one, and how many rows ago that was."""
    estimable: NDArray[np.bool_]
    """The turbine is known to run, and no value is impossible or frozen."""


class RowValidator:
    """Range, stuck-value and standstill checks on 10-minute rows, with counters that carry over between calls."""

    def __init__(self, conditions: Conditions, sensor_range: tuple[float, float] | None = None) -> None:
        self._conditions = conditions
        spans, count = conditions.spans, len(conditions.spans)
        self.possible = np.array([(span.lowest, span.highest) for span in spans])
        if sensor_range is not None:
            self.possible[0] = sensor_range
        self._scale, self._low, self._high, self._still, self._hold = np.array(
            [(span.scale, span.low, span.high, span.still_rows, span.hold_rows) for span in spans]
        ).T
        self._hold[0] = 0
        self._standstill, self._features = StandstillCheck(conditions), FeatureMaker(conditions)
        self._carried: dict[str, Any] = {
            "value": np.full(count, np.nan, np.float32),
            "value_row": np.zeros(count, np.int64),
            **{name: np.zeros(count, np.int64) for name in _COUNTERS},
        }

    def expect_every(self, column: int, rows: int) -> None:
        """An input comes less often than it did in the calibration, so its values must stand for longer."""
        self._hold[column] = max(self._hold[column], rows - 1)

    def feed(self, rows: ScadaRows) -> ValidatedRows:
        """Validate rows, and compute the features of those that can be judged.

        Args:
            rows: At least one. The bearing's temperature, then the inputs, each in its own unit.
        """
        numbers, given = self._with_held_rows(rows)
        present = ~np.isnan(given)
        latest, age = self._latest(numbers, given, present)
        changed = present & (given != latest[:-1])
        values = np.where(present | ((age > 0) & (age <= self._hold)), latest[1:], np.nan)

        impossible = (given < self.possible[:, 0]) | (given > self.possible[:, 1])
        stopped, disproved = self._standstills(values, impossible[:, 0], changed.any(axis=1))
        still = self._count("still", present & ~stopped[:, None], changed)
        rated = self._rated(latest[1:])
        faults = self._sensor_faults(present, impossible, still, changed, rated)
        # A logger that has lost its link repeats the whole row.
        repeated = present[:, 0] & ~changed.any(axis=1)
        # A sensor that jumps and sticks would otherwise be believed for as long as a good one may keep its value.
        jump = np.abs(given - latest[:-1]) > _JUMP_SCALES * self._scale
        stuck = self._count("jumps", jump, changed & ~jump)[:, 0] > 0
        frozen = repeated | stuck | (still > np.maximum(self._still, rated * _BLOW_ROWS)).any(axis=1)
        broken, lacking = impossible | (faults == FROZEN) | (faults == OUT_OF_RANGE), np.isnan(values)
        running = [] if (column := self._conditions.running_column) is None else [column]
        causes = [
            stopped & ~broken[:, running].any(axis=1),
            broken.any(axis=1) | (faults[:, 0] == MISSING),
            lacking[:, 1:].any(axis=1),
            disproved,
            frozen,
            ((values < self._low) | (values > self._high))[:, 1:].any(axis=1),
        ]
        reasons = np.select(causes, [NOT_RUNNING, 6, 5, 7, 3, 2], 0)
        features, settled = self._features.feed(numbers, values, reasons == 0)
        reasons[(reasons == 0) & ~settled] = 1
        reasons[(reasons == 0) & ~present[:, 0]] = 5
        estimable = ~(impossible.any(axis=1) | lacking[:, running].any(axis=1) | stopped | disproved | frozen)
        return ValidatedRows(numbers, values, reasons, faults, features[reasons == 0], latest[1:], age, estimable)

    def _standstills(
        self, values: NDArray[np.float32], impossible: NDArray[np.bool_], changed: NDArray[np.bool_]
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The rows in which the turbine stands, and those in which only the running signal says so."""
        column, above = self._conditions.running_column, self._conditions.running_above
        if column is None:
            return np.zeros(len(values), bool), np.zeros(len(values), bool)
        stopped, temperature = values[:, column] <= above, np.where(impossible, np.nan, values[:, 0])
        disproved = self._standstill.disproved(temperature, stopped, values[:, column] > above, changed)
        return stopped & ~disproved, disproved

    def _with_held_rows(self, rows: ScadaRows) -> ScadaRows:
        """Empty rows where a slow log has none, so that the lags see its inputs as unbroken."""
        hold = int(self._hold[1:].min())
        if not hold:
            return rows
        last = self._features.last_row
        numbers = np.union1d(rows.numbers, rows.numbers[:, None] - np.arange(1, hold + 1))
        numbers = numbers[(numbers > last) | (numbers >= rows.numbers[0])]
        values = np.full((len(numbers), rows.values.shape[1]), np.nan, np.float32)
        values[np.searchsorted(numbers, rows.numbers)] = rows.values
        return ScadaRows(numbers, values)

    def _latest(
        self, numbers: NDArray[np.int64], given: NDArray[np.float32], present: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """Each signal's last value, with one row more in front, and how many rows old it is."""
        source = np.maximum.accumulate(np.where(present, np.arange(1, len(given) + 1)[:, None], 0), axis=0)
        before = self._carried["value"][None]
        latest = np.concatenate([before, np.take_along_axis(np.concatenate([before, given]), source, axis=0)])
        taken = np.where(source > 0, numbers[source - 1], self._carried["value_row"])
        self._carried.update(value=latest[-1].copy(), value_row=taken[-1].copy())
        return latest, numbers[:, None] - taken

    def _count(self, name: str, counted: NDArray[np.bool_], reset: NDArray[np.bool_]) -> NDArray[np.int64]:
        counts = count_since(counted, reset, self._carried[name])
        self._carried[name] = counts[-1].copy()
        return counts

    def _rated(self, values: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Rows x signals: where an input is at the top of its known range."""
        rated = (values >= self._low + _RATED_SHARE * (self._high - self._low)) & (values <= self._high)
        rated[:, 0] = False
        return rated

    def _sensor_faults(
        self,
        present: NDArray[np.bool_],
        impossible: NDArray[np.bool_],
        still: NDArray[np.int64],
        changed: NDArray[np.bool_],
        rated: NDArray[np.bool_],
    ) -> NDArray[np.intp]:
        """Indices into SENSOR_FAULTS, or -1. All arrays are rows x signals; `still` counts rows without change."""
        # A sensor with a loose contact comes and goes, so it is trusted again only after a day without fault.
        trusted = self._count("possible", present, impossible) * (1 + self._hold) >= DAY_ROWS
        broken = self._count("impossible", impossible, trusted) >= _IMPOSSIBLE_ROWS
        missing = self._count("absent", np.any(present, axis=1, keepdims=True) & ~present, present) >= DAY_ROWS
        frozen = still >= np.maximum(np.where(rated, _RATED_ROWS, DAY_ROWS), _FROZEN_FACTOR * self._still)
        proven = trusted & (self._count("changes", changed, frozen | missing) >= _PROVING_CHANGES)
        faults = np.select([broken, missing, frozen, proven], [OUT_OF_RANGE, MISSING, FROZEN, 0], -1)
        # When all stand still or all are gone, it is the logger: one message, on the bearing's sensor, says so.
        faults[np.all(still > self._still, axis=1), 1:] = -1
        return faults

    def state(self) -> dict[str, Any]:
        return self._carried | self._standstill.state() | self._features.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._carried = {name: state[name] for name in self._carried}
        self._standstill.restore(state)
        self._features.restore(state)
