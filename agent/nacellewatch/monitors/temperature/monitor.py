"""Takes the residual of a normal-behaviour model hour by hour, and reports on the bearing and its sensors."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError, NotCalibratedError
from nacellewatch.core.events import Events, status_events
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.forecast import MEMORY_DAYS
from nacellewatch.monitors.base import Monitor, State
from nacellewatch.monitors.temperature.advice import ADVICE
from nacellewatch.monitors.temperature.clock import SteadyClock, split_at_steps
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.estimates import Estimates, Estimator
from nacellewatch.monitors.temperature.precursors import RULES_FILE, Precursor, PrecursorWatch
from nacellewatch.monitors.temperature.profile import NETWORK_FILE, PROFILE_FILE, Profile
from nacellewatch.monitors.temperature.prognosis import Prognosis
from nacellewatch.monitors.temperature.rows import DAY_ROWS, ROW_S, ROWS_AN_HOUR, RowMaker, ScadaRows
from nacellewatch.monitors.temperature.validation import (
    MISSING,
    NOT_RUNNING,
    OUT_OF_RANGE,
    REASONS,
    SENSOR_FAULTS,
    RowValidator,
    ValidatedRows,
)

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_STATE_VERSION = 1
_SPARED_ROWS = 3 * DAY_ROWS  # While verdicts go on without an input, its loss is told after so long. A round figure.
_SENSOR_TEXTS = {
    "out_of_range": "sensor fault, verdicts suspended: it reads what cannot be true",
    "missing": "sensor fault: no value for a day or more",
    "frozen": "sensor fault, verdicts suspended: its value has not changed in a day of running",
    "reads_low": "it reads far too cold: a loose sensor, or a repair with no baseline reset",
}


def _precursors(part: "Part") -> list[Precursor]:
    rules = part.json(RULES_FILE) if part.has(RULES_FILE) else {}
    try:
        return [Precursor(**one) for one in rules.get("precursors", ())]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{RULES_FILE} is damaged ({error}); calibrate again") from None


class TemperatureMonitor(Monitor):
    """Compares a bearing's temperature with what its load and surroundings explain."""

    Config = TemperatureConfig
    advice = ADVICE
    least_blind_s = 86_400.0  # Hours after a start or in rare weather go unjudged, and a verdict takes days anyway.
    config: TemperatureConfig
    part: "Part"

    def __init__(self, name: str, config: TemperatureConfig, part: "Part | None" = None) -> None:
        if part is None:
            raise NotCalibratedError(
                "a temperature monitor needs a calibration: run `nacellewatch calibrate` on healthy logs"
            )
        super().__init__(name, config, part)
        data = part.json(PROFILE_FILE)
        try:
            profile = Profile.from_json(data)
        except (KeyError, TypeError) as error:
            raise InputError(f"{PROFILE_FILE} is damaged ({error}); calibrate again") from None
        self._precursors = PrecursorWatch(_precursors(part))
        self._network = part.network(NETWORK_FILE)
        self._kelvin_per_unit = profile.conditions.kelvin_per_unit
        self._validator = RowValidator(profile.conditions, config.sensor_range)
        self._estimator = Estimator(profile.conditions, self._normal)
        self._rows = RowMaker(config.all_signals, self._validator.possible)
        self._clock = SteadyClock(config.signal)
        self._prognosis = Prognosis(name, config, profile, self._clock, self._precursors)
        self._calibration = zlib.crc32(part.files[NETWORK_FILE])
        self._repairs_s = [moment.timestamp() for moment in config.repairs]
        self._repaired_s = part.span_s[1]  # An earlier repair is part of the calibration.
        self._hour: int | None = None
        self._sensors: list[str | None] = [None] * len(config.all_signals)

    @property
    def finding_period_s(self) -> float:
        """An hour is judged once all signals have passed it, and some may come only hourly."""
        return 4 * 3600.0

    def feed(self, block: Block) -> list[Finding]:
        self.part.check(block)
        if block.rate_hz and (rows := round(1 / (block.rate_hz * ROW_S))) > 1:
            if rows > ROWS_AN_HOUR:
                raise InputError(
                    f"{self.name} needs a value at least every hour, and gets one every {rows * 10} minutes"
                )
            for column, signal in enumerate(self.config.inputs, 1):
                if signal in block.names:
                    self._validator.expect_every(column, rows)
        if (status := self.config.status_signal) is not None and status in block.names:
            self.take_events(status_events(block, status))
        if set(block.names).isdisjoint(self.config.all_signals):
            return []
        findings = []
        for piece in split_at_steps(block):
            if self._clock.has_stepped(piece, self._rows.latest):
                findings += self.finish()
                self._clock.resume(piece, self._prognosis.judged_h)
                self._rows = RowMaker(self.config.all_signals, self._validator.possible)
                # Findings are taken in time order, and these must not overrule those from after a step back.
                findings = [replace(one, time_s=min(one.time_s, piece.start_s)) for one in findings]
            self._precursors.advance(piece.last_s, self._clock.offset_h)
            findings += self._judge(self._rows.feed(self._clock.place(piece)))
        return findings

    def take_events(self, events: Events) -> None:
        self._precursors.expect(events)

    def finish(self) -> list[Finding]:
        return self._judge(self._rows.finish())

    def reset_baseline(self) -> None:
        self._prognosis.reset()
        self._precursors.forget_before((self._hour or 0) + 1)

    def _judge(self, rows: ScadaRows) -> list[Finding]:
        if not len(rows.numbers):
            return []
        validated = self._validator.feed(rows)
        estimates = self._estimator.feed(validated)
        usable, residual_k = validated.reasons == 0, np.zeros(len(validated.numbers))
        if usable.any():
            residual_k[usable] = (
                validated.values[usable, 0] - self._normal(validated.features)
            ) * self._kelvin_per_unit
        hours = validated.numbers // ROWS_AN_HOUR
        edges = [0, *(np.flatnonzero(np.diff(hours)) + 1).tolist(), len(hours)]
        columns = (usable * 1, residual_k, np.where(usable, validated.values[:, 0], 0).astype(float))
        counts, sums_k, sums = (np.add.reduceat(column, edges[:-1]).tolist() for column in columns)

        given, findings = np.isin(validated.numbers, rows.numbers), []
        for (first, stop), count, sum_k, total in zip(pairwise(edges), counts, sums_k, sums, strict=True):
            hour = int(hours[first])
            if not given[first:stop].any():
                continue
            before = -24 if self._hour is None else self._hour
            start_s = self._clock.time_s(hour)
            if due_s := [repair_s for repair_s in self._repairs_s if self._repaired_s < repair_s <= start_s]:
                self._repaired_s, self._hour = max(due_s), hour
                self.reset_baseline()
            self._hour = hour
            if daily := before // 24 != hour // 24:
                self._precursors.forget_before(hour - 24 * MEMORY_DAYS)
            if count:
                findings.append(self._with_temperatures(self._prognosis.step(hour, sum_k / count), total / count))
            else:
                findings.append(self._without_sound_rows(hour, validated, estimates, slice(first, stop)))
            findings += self._check_sensors(hour, validated, slice(first, stop), daily)
        return findings

    def _normal(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """The healthy bearing's temperature in the signal's unit, for each row of features."""
        return np.asarray(self._network.run(None, {"features": features})[0])

    def _without_sound_rows(self, hour: int, validated: ValidatedRows, estimates: Estimates, rows: slice) -> Finding:
        """Judge the hour by its estimates if they tell enough, or else say why it is not judged."""
        if (made := estimates.made[rows]).any():
            both = (validated.values[rows, 0] - estimates.normal[rows], estimates.doubt[rows])
            residual_k, doubt_k = (float(each[made].mean()) * self._kelvin_per_unit for each in both)
            trusted = not (validated.faults[rows] == OUT_OF_RANGE).any()
            if finding := self._prognosis.step_in_doubt(hour, residual_k, doubt_k, trusted):
                return finding
        reason = validated.reasons[rows][-1]
        return replace(self._prognosis.idle(hour, REASONS[reason]), idle=bool(reason == NOT_RUNNING))

    def _with_temperatures(self, finding: Finding, measured: float) -> Finding:
        """Add the hour's measured and expected temperature to the indicators, in the signal's unit."""
        expected = measured - finding.indicators["residual_k"] / self._kelvin_per_unit
        return replace(finding, indicators={**finding.indicators, "measured": measured, "expected": expected})

    def _check_sensors(self, hour: int, validated: ValidatedRows, rows: slice, daily: bool) -> Iterator[Finding]:
        """A finding for each sensor whose state has changed, and `daily` for all."""
        for column, code in enumerate(validated.faults[rows].max(axis=0).tolist()):
            if code < 0 or (column == code == 0 and self._prognosis.reads_low is None):
                continue
            judging = hour - (self._prognosis.judged_h or 0) < 24
            if column and code == MISSING and judging and validated.ages[rows, column].max() < _SPARED_ROWS:
                continue
            fault = "reads_low" if column == code == 0 and self._prognosis.reads_low else SENSOR_FAULTS[code]
            if fault == self._sensors[column] and not daily:
                continue
            self._sensors[column] = fault
            signal, time_s = self.config.all_signals[column], self._clock.time_s(hour + 1)
            if fault is None:
                yield Finding(self.name, time_s, "ok", "the sensor works", key=signal, subject="sensor", settled=True)
                continue
            values = validated.values[rows, column]
            odd = values[np.argmax(np.nan_to_num(np.abs(values - self._validator.possible[column].mean())))]
            figures = {} if np.isnan(odd) else {"value": float(odd)}
            text = _SENSOR_TEXTS[fault]
            yield Finding(self.name, time_s, "warning", text, fault, signal, "sensor", settled=True, figures=figures)

    def _parts(self) -> dict[str, Any]:
        """The parts that have state, by the prefix of their stored keys."""
        return {
            "rows": self._rows,
            "screen": self._validator,
            "estimates": self._estimator,
            "prognosis": self._prognosis,
            "events": self._precursors,
        }

    def state(self) -> State:
        parts = {f"{name}_{key}": value for name, part in self._parts().items() for key, value in part.state().items()}
        own = {"calibration": self._calibration, "hour": self._hour, "repaired_s": self._repaired_s}
        return {
            "version": _STATE_VERSION,
            "sensors": list(self._sensors),
            "offset_h": self._clock.offset_h,
            **own,
            **parts,
        }

    def restore(self, state: State) -> None:
        if state["version"] > _STATE_VERSION:
            raise InputError(f"the stored state has version {state['version']}, from a newer nacellewatch; upgrade")
        if state["calibration"] != self._calibration:
            return  # Another model's residuals would look like a step.
        self._hour, self._sensors, self._repaired_s = state["hour"], list(state["sensors"]), state["repaired_s"]
        self._clock.offset_h = state.get("offset_h", 0)
        for name, part in self._parts().items():
            prefix = f"{name}_"
            part.restore({key.removeprefix(prefix): value for key, value in state.items() if key.startswith(prefix)})
