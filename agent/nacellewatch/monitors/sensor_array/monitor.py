"""Cuts the stream into frames, has them judged and voted on, and keeps what must survive a restart."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nacellewatch.blocks import Block
from nacellewatch.config.sensor_array import SensorArrayConfig
from nacellewatch.dsp.consensus import Matrix
from nacellewatch.dsp.votes import Flags
from nacellewatch.errors import InputError
from nacellewatch.findings import Finding
from nacellewatch.monitors.base import Monitor, State
from nacellewatch.monitors.sensor_array.cases import Case
from nacellewatch.monitors.sensor_array.intake import Intake, Rows
from nacellewatch.monitors.sensor_array.jury import ARRAY, Jury, Ruling
from nacellewatch.monitors.sensor_array.model import NETWORK_FILE, SLOTS, load_model
from nacellewatch.monitors.sensor_array.predictor import Predictor, Verdicts
from nacellewatch.monitors.sensor_array.rules import make_rules
from nacellewatch.monitors.sensor_array.telling import Teller

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

_STATE_VERSION = 1
_TREND_EVERY_S = 60
_BATCH_VALUES = 16_384
# A row may hide a few healthy neighbours before it has found all who are wrong.
_SPARE_SUSPECTS = 2


@dataclass(frozen=True, eq=False)
class Offer:
    """The array's best values, one column a sensor: in microstrain for wavelengths, else in the readings' unit."""

    sensors: tuple[str, ...]
    times_s: NDArray[np.float64]
    values: Matrix
    substituted: Flags
    """Where the value is a prediction, since the reading was off or the sensor is voted out."""


class SensorArrayMonitor(Monitor):
    Config = SensorArrayConfig
    config: SensorArrayConfig
    part: "Part"

    def __init__(self, name: str, config: SensorArrayConfig, part: "Part | None" = None) -> None:
        super().__init__(name, config, part)
        if part is None:
            raise InputError("a sensor_array needs a calibration: run calibrate on healthy logs")
        model = load_model(part, config)
        network = part.onnx(NETWORK_FILE) if part.has(NETWORK_FILE) else None
        self.on_offer: Callable[[Offer], None] | None = None
        """Called with every frame of rows once it is judged."""
        self.predictor = Predictor(model, network, config.margin, config.tolerance)
        self._scaling = model.scaling
        count = self.predictor.count
        self._rules = make_rules(config, model.rate_hz, count)
        self._suspects = min(self._rules.many + _SPARE_SUSPECTS, count // 2)
        self._intake = Intake(model.scaling.sensors, config.temperature_signal)
        self._teller = Teller(name, model.scaling, config.residual, model.rate_hz)
        self._jury = Jury(self.predictor, self._rules)
        self._waiting: list[tuple[NDArray[np.float64], Matrix]] = []
        self._waiting_rows = 0
        self._before = np.full((SLOTS - 1, count), np.nan)
        self._last_s = 0.0
        self._trend_s: float | None = None
        self._dark = False
        self._rows_otherwise = 0
        """Rows in a row that contradict `_dark`."""
        self._rows_to_all_clear: int | None = self._rules.return_after

    def feed(self, block: Block) -> list[Finding]:
        self.part.check(block)
        self._queue(self._intake.feed(block))
        return self._judge_waiting(self._waiting_rows - self._waiting_rows % self._rules.frame)

    def finish(self) -> list[Finding]:
        self._queue(self._intake.finish())
        findings = self._judge_waiting(self._waiting_rows)
        return findings + self._tell(self._jury.name_faults(0))

    def state(self) -> State:
        names = self._scaling.sensors
        return {
            "version": _STATE_VERSION,
            "cases": [[None if at == ARRAY else names[at], *case.stored()] for at, case in self._jury.cases.items()],
            "dark": self._dark,
            "shift": self._jury.shift.tolist(),
            "calibration": list(self.part.span_s),
        }

    def restore(self, state: State) -> None:
        if state["version"] > _STATE_VERSION:
            raise InputError(f"the state of {self.name} has version {state['version']}, from a newer nacellewatch")
        names = self._scaling.sensors
        for name, *case in state["cases"]:
            if name is None or name in names:
                self._jury.open_case(ARRAY if name is None else names.index(name), Case(*case))
        self._dark = state["dark"]
        if list(state["calibration"]) == list(self.part.span_s) and len(state["shift"]) == len(names):
            self._jury.shift = np.array(state["shift"])

    def reset_baseline(self) -> None:
        shift, self._jury = self._jury.shift, Jury(self.predictor, self._rules)
        self._jury.shift = shift  # The weather was not repaired.
        self._dark, self._rows_otherwise, self._rows_to_all_clear = False, 0, 0

    def _queue(self, batches: Iterable[Rows]) -> None:
        for rows in batches:
            self._waiting.append((rows.times_s, self._scaling.standard(rows.readings, rows.temperature)))
            self._waiting_rows += len(rows.times_s)

    def _judge_waiting(self, count: int) -> list[Finding]:
        if not count:
            return []
        times_s, measured = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting, self._waiting_rows = [(times_s[count:].copy(), measured[count:].copy())], len(times_s) - count
        frame, findings, first = self._rules.frame, [], 0
        batch = frame * max(_BATCH_VALUES // (frame * self.predictor.count), 1)
        while first < count:
            # Many frames are judged at once, on the guess that none of them changes who is out.
            jury, rows = self._jury, measured[first : min(first + batch, count)]
            out, shift = jury.out.copy(), jury.shift
            dark = np.isnan(rows).all(axis=1)
            if dark.any():  # Nothing to judge, and hiding every sensor one by one is dear.
                rows = np.where(dark[:, None], shift, rows)
            verdicts = self.predictor.judge(rows - shift, out, self._suspects, self._before)
            for start in range(0, len(rows), frame):
                cut = slice(start, start + frame)
                stop = first + len(rows[cut])
                findings += self._hear(times_s[first:stop], verdicts[cut], dark[cut], out)
                first = stop
                if jury.shift is not shift or jury.out.tobytes() != out.tobytes():
                    break
            self._before = np.concatenate([self._before, verdicts.measured[: start + frame]])[1 - SLOTS :]
        return findings

    def _hear(self, times_s: NDArray[np.float64], frame: Verdicts, dark: Flags, out: Flags) -> list[Finding]:
        self._last_s = float(times_s[-1])
        findings = []
        if self._dark or self._rows_otherwise or dark.any():
            findings += self._follow_blackout(dark)
            times_s, frame = times_s[~dark], frame[~dark]
            if not len(frame):
                return findings
        if self.on_offer is not None:
            substituted = frame.off | out
            values = np.where(substituted, frame.predicted, frame.measured) + self._jury.shift
            self.on_offer(Offer(self._scaling.sensors, times_s, self._scaling.physical(values), substituted))
        findings += self._tell(self._jury.hear(frame))
        if self._trend_s is None or abs(self._last_s - self._trend_s) >= _TREND_EVERY_S - 1e-3:
            self._trend_s = self._last_s
            alarmed = self._dark or ARRAY in self._jury.cases or self._rows_to_all_clear is not None
            findings.append(self._teller.trend(frame, out, self._last_s, alarmed))
        return findings + self._all_clear(len(frame))

    def _follow_blackout(self, dark: Flags) -> list[Finding]:
        """When every sensor fails at once, the fault is in what they share: one alarm, not one each."""
        as_before = np.flatnonzero(dark == self._dark)
        self._rows_otherwise = (
            len(dark) - 1 - int(as_before[-1]) if len(as_before) else self._rows_otherwise + len(dark)
        )
        if self._rows_otherwise < (self._rules.return_after if self._dark else self._rules.review):
            return []
        self._dark, self._rows_otherwise = not self._dark, 0
        if self._dark:
            return [self._teller.blackout(self._last_s)]
        self._jury.cases.pop(ARRAY, None)  # Its message was replaced; if the change is still there, it is told anew.
        return self._tell([Ruling(ARRAY, None)])

    def _all_clear(self, rows: int) -> list[Finding]:
        """Once after a start or a reset, to end alarms that stand from before and that no case here would end."""
        if self._rows_to_all_clear is None:
            return []
        self._rows_to_all_clear -= rows
        if self._rows_to_all_clear > 0:
            return []
        self._rows_to_all_clear = None
        well = [int(sensor) for sensor in np.flatnonzero(~self._jury.out)]
        return self._tell(Ruling(at, None) for at in [*well, ARRAY] if at not in self._jury.cases)

    def _tell(self, rulings: Iterable[Ruling]) -> list[Finding]:
        told = (ruling for ruling in rulings if ruling.sensor != ARRAY or not self._dark)
        return [self._teller.ruling(ruling, self._last_s) for ruling in told]
