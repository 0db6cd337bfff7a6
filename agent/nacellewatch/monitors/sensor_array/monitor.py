"""Cuts the stream into frames, has them judged and voted on, and keeps what must survive a restart."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError, NotCalibratedError
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.base import Monitor, Reconstruction, State
from nacellewatch.monitors.sensor_array.advice import ADVICE
from nacellewatch.monitors.sensor_array.config import SensorArrayConfig
from nacellewatch.monitors.sensor_array.consensus import Matrix
from nacellewatch.monitors.sensor_array.findings import ArrayFindings
from nacellewatch.monitors.sensor_array.hysteresis import ActiveFault
from nacellewatch.monitors.sensor_array.intake import ArrayIntake, ArrayRows
from nacellewatch.monitors.sensor_array.model import NETWORK_FILE, SLOTS, load_model
from nacellewatch.monitors.sensor_array.predictor import CheckedRows, Predictor
from nacellewatch.monitors.sensor_array.residuals import Flags
from nacellewatch.monitors.sensor_array.rules import make_rules
from nacellewatch.monitors.sensor_array.voting import ARRAY, FaultDecision, SensorVoter

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_STATE_VERSION = 1
_TREND_EVERY_S = 60
_BATCH_VALUES = 16_384
# These limits were set by trial on the simulated blade.
_RATE_RATIO = 1.5  # A real interrogator's rate wanders, so only one that is off by this factor is refused.
_PAUSE_S = 60  # After a longer gap, the temperature may have jumped.
_THERMAL_STEP_MICROSTRAIN = 20  # The limits follow the compensated strain in steps of this size.
# A row may hide a few healthy neighbours before it has found all that are wrong.
_SPARE_SUSPECTS = 2


class SensorArrayMonitor(Monitor):
    """Predicts each strain sensor from the others, and votes on the residuals."""

    Config = SensorArrayConfig
    advice = ADVICE
    config: SensorArrayConfig
    part: "Part"

    def __init__(self, name: str, config: SensorArrayConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        if part is None:
            raise NotCalibratedError("a sensor_array needs a calibration: run calibrate on healthy logs")
        model = load_model(part, config)
        network = part.network(NETWORK_FILE) if part.has(NETWORK_FILE) else None
        self.predictor = Predictor(model, network, config.margin, config.tolerance)
        self._scaling = model.scaling
        count = self.predictor.count
        self._rules = make_rules(config, model.rate_hz, count)
        self._suspects = min(self._rules.many + _SPARE_SUSPECTS, count // 2)
        self._intake = ArrayIntake(model.scaling.sensors, config.temperature_signal)
        self._findings = ArrayFindings(name, model.scaling, config.residual, model.rate_hz)
        self._voter = SensorVoter(self.predictor, self._rules)
        self._waiting: list[tuple[NDArray[np.float64], Signal, Matrix, Matrix]] = []
        """Times, raw and standardised readings, and the strain taken off the latter for temperature."""
        self._waiting_rows = 0
        self._before = np.full((SLOTS - 1, count), np.nan)
        self._last_row: tuple[Signal, Matrix] = (self._before[0], self._before[0])
        self._last_s = 0.0
        self._trend_s: float | None = None
        self._dark = self._restate_dark = False
        self._rows_otherwise = 0
        """Rows in a row that contradict `_dark`."""
        self._rows_to_all_clear: int | None = self._rules.return_after
        self._rows_to_verdict = self._rules.patience + self._rules.frame
        """After a start or a pause, no trend is given until a fault could have been named."""
        self._moved = False
        """Whether any reading has changed since the last trend."""

    @property
    def finding_period_s(self) -> float:
        return super().finding_period_s + (3 * self._rules.frame + self._rules.patience) / self.predictor.model.rate_hz

    @property
    def reconstructed(self) -> tuple[str, ...]:
        return self._scaling.sensors

    def feed(self, block: Block) -> list[Finding]:
        self._check(block)
        self._queue(self._intake.feed(block))
        return self._judge_waiting(self._waiting_rows - self._waiting_rows % self._rules.frame)

    def finish(self) -> list[Finding]:
        self._queue(self._intake.finish())
        findings = self._judge_waiting(self._waiting_rows)
        return findings + self._to_findings(self._voter.close())

    def state(self) -> State:
        names = self._scaling.sensors
        return {
            "version": _STATE_VERSION,
            "cases": [
                [None if at == ARRAY else names[at], *fault.stored()] for at, fault in self._voter.faults.items()
            ],
            "dark": self._dark,
            "shift": self.predictor.shift.tolist(),
            "calibration": list(self.part.span_s),
        }

    def restore(self, state: State) -> None:
        if state["version"] > _STATE_VERSION:
            raise InputError(f"the state of {self.name} has version {state['version']}, from a newer nacellewatch")
        names = self._scaling.sensors
        for name, *fault in state["cases"]:
            if name is None or name in names:
                self._voter.restore_fault(ARRAY if name is None else names.index(name), ActiveFault(*fault))
        self._dark = self._restate_dark = state["dark"]
        if list(state["calibration"]) == list(self.part.span_s) and len(state["shift"]) == len(names):
            self.predictor.shift = np.array(state["shift"])

    def reset_baseline(self) -> None:
        self._voter = SensorVoter(self.predictor, self._rules)
        self._dark, self._rows_otherwise, self._rows_to_all_clear = False, 0, 0

    def _check(self, block: Block) -> None:
        self.part.check(block)
        sensor, fitted_hz = self._scaling.sensors[0], self.predictor.model.rate_hz
        if block.rate_hz and sensor in block.names and not 1 / _RATE_RATIO < block.rate_hz / fitted_hz < _RATE_RATIO:
            raise InputError(
                f"{sensor} comes at {block.rate_hz:g} Hz, but was calibrated at {fitted_hz:g} Hz; calibrate again"
            )

    def _queue(self, batches: Iterable[ArrayRows]) -> None:
        for rows in batches:
            measured = self._scaling.standard(rows.readings, rows.temperature)
            if rows.temperature is not None:
                measured = self._keep_repeats(rows.readings, measured)
            thermal = np.broadcast_to(self._scaling.thermal(rows.temperature), (len(measured), 1))
            self._waiting.append((rows.times_s, rows.readings, measured, thermal))
            self._waiting_rows += len(rows.times_s)

    def _keep_repeats(self, readings: Signal, measured: Matrix) -> Matrix:
        """Repeat the standardised value wherever the raw reading repeats. Both are rows x sensors.

        Compensating for temperature must not make a stuck reading move.
        """
        readings, measured = (np.vstack(pair) for pair in zip(self._last_row, (readings, measured), strict=True))
        fresh = np.where(readings[1:] == readings[:-1], 0, np.arange(1, len(readings))[:, None])
        measured = np.take_along_axis(measured, np.maximum.accumulate(fresh, axis=0), axis=0)
        self._last_row = (readings[-1], measured[-1])
        return measured

    def _judge_waiting(self, count: int) -> list[Finding]:
        if not count:
            return []
        times_s, readings, measured, thermal = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting = [
            (times_s[count:].copy(), readings[count:].copy(), measured[count:].copy(), thermal[count:].copy())
        ]
        self._waiting_rows -= count
        frame, findings, first = self._rules.frame, [], 0
        batch = frame * max(_BATCH_VALUES // (frame * self.predictor.count), 1)
        while first < count:
            # Many frames are judged at once, on the guess that none of them changes which sensors are out.
            voter, rows = self._voter, measured[first : min(first + batch, count)]
            out, shift = voter.out.copy(), self.predictor.shift
            dark = np.isnan(rows).all(axis=1)
            if dark.any():  # Nothing to judge, and hiding every sensor one by one is dear.
                rows = np.where(dark[:, None], shift, rows)
            checked = self.predictor.judge(rows - shift, out, self._suspects, self._before)
            for start in range(0, len(rows), frame):
                cut = slice(start, start + frame)
                stop = first + len(rows[cut])
                own = slice(first, stop)
                self._reconstruct(times_s[own], readings[own], thermal[own], checked[cut], dark[cut])
                findings += self._process_frame(times_s[first:stop], checked[cut], dark[cut], out)
                first = stop
                if abs(thermal[stop - 1, 0] - self.predictor.compensated) > _THERMAL_STEP_MICROSTRAIN:
                    self.predictor.compensated = float(thermal[stop - 1, 0])
                    break
                if self.predictor.shift is not shift or voter.out.tobytes() != out.tobytes():
                    break
            self._before = np.concatenate([self._before, checked.measured[: start + frame]])[1 - SLOTS :]
        return findings

    def _reconstruct(
        self, times_s: NDArray[np.float64], readings: Signal, thermal: Matrix, frame: CheckedRows, dark: Flags
    ) -> None:
        """Hand out one frame's readings, with predictions in the place of those that cannot be trusted."""
        if self.on_reconstruction is None or dark.all():
            return
        # On a changed structure, a reading beside its prediction is the truth.
        substituted = (np.isnan(frame.measured) if ARRAY in self._voter.faults else frame.off) | self._voter.out
        values = np.where(
            substituted, self._scaling.readings(frame.predicted + self.predictor.shift, thermal), readings
        )
        self.on_reconstruction(Reconstruction(self.reconstructed, times_s[~dark], values[~dark], substituted[~dark]))

    def _process_frame(
        self, times_s: NDArray[np.float64], frame: CheckedRows, dark: Flags, out: Flags
    ) -> list[Finding]:
        """Vote on one frame. `times_s` and `dark` (no sensor reads) have an entry a row, `out` one a sensor."""
        pause_s = abs(times_s[-1] - self._last_s) - 2 * len(times_s) / self.predictor.model.rate_hz
        self._last_s = float(times_s[-1])
        findings = []
        if self._dark or self._rows_otherwise or dark.any():
            findings += self._follow_blackout(dark)
            times_s, frame = times_s[~dark], frame[~dark]
            if not len(frame):
                return findings
        findings += self._to_findings(self._voter.feed(frame, pause_s > _PAUSE_S))
        moved = bool((np.abs(np.diff(frame.measured, axis=0)) > 0).any())
        self._moved |= moved
        return findings + self._trend(frame, out, pause_s > 0) + self._all_clear(len(frame), moved)

    def _trend(self, frame: CheckedRows, out: Flags, after_gap: bool) -> list[Finding]:
        """Once a minute: the indicators, and the proof that the array is being judged."""
        if after_gap and self._rows_to_verdict <= 0:
            self._rows_to_verdict = self._rules.patience + self._rules.frame
        self._rows_to_verdict -= len(frame)
        early = self._trend_s is not None and abs(self._last_s - self._trend_s) < _TREND_EVERY_S - 1e-3
        if early or self._rows_to_verdict > 0:
            return []
        self._trend_s, moved, self._moved = self._last_s, self._moved, False
        if not moved:
            return [self._findings.frozen(self._last_s)]
        alarmed = self._dark or ARRAY in self._voter.faults or self._rows_to_all_clear is not None
        return [self._findings.trend(frame, out, self._last_s, alarmed)]

    def _follow_blackout(self, dark: Flags) -> list[Finding]:
        """When every sensor fails at once, the fault is in what they share: one alarm, not one each."""
        as_before = np.flatnonzero(dark == self._dark)
        self._rows_otherwise = (
            len(dark) - 1 - int(as_before[-1]) if len(as_before) else self._rows_otherwise + len(dark)
        )
        if self._dark and self._restate_dark and dark.all():
            self._restate_dark = False
            return [self._findings.blackout(self._last_s)]
        if self._rows_otherwise < (self._rules.return_after if self._dark else self._rules.review):
            return []
        self._dark, self._rows_otherwise = not self._dark, 0
        if self._dark:
            return [self._findings.blackout(self._last_s)]
        self._voter.faults.pop(ARRAY, None)  # Its message was replaced; a lasting change is raised anew.
        return self._to_findings([FaultDecision(ARRAY, None)])

    def _all_clear(self, rows: int, moved: bool) -> list[Finding]:
        """Once after a start or a reset, to end earlier alarms that no active fault here would end."""
        if self._rows_to_all_clear is None or not moved:
            return []
        self._rows_to_all_clear -= rows
        if self._rows_to_all_clear > 0:
            return []
        self._rows_to_all_clear = None
        well = [int(sensor) for sensor in np.flatnonzero(~self._voter.out)]
        return self._to_findings(FaultDecision(at, None) for at in [*well, ARRAY] if at not in self._voter.faults)

    def _to_findings(self, decisions: Iterable[FaultDecision]) -> list[Finding]:
        reported = (decision for decision in decisions if decision.sensor != ARRAY or not self._dark)
        return [self._findings.decision(decision, self._last_s) for decision in reported]
