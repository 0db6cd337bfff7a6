"""Puts fault decisions and trends into Findings, in the sensors' own units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.findings import Finding, Level, Subject
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.sensor_array.fault_kinds import gain_of
from nacellewatch.monitors.sensor_array.model import Scaling
from nacellewatch.monitors.sensor_array.predictor import CheckedRows
from nacellewatch.monitors.sensor_array.residuals import RESIDUALS, Flags
from nacellewatch.monitors.sensor_array.voting import ARRAY, FaultDecision

_SIGNS = {
    "chirp": "its readings hop or sit beside what the others predict, as from a distorted spectrum",
    "dead": "it gives no reading, an impossible one or always the same",
    "intermittent": "its readings drop out and come back",
    "loose": "it shows only part of the strain",
    "detached": "it no longer follows the load",
}
_MAX_NAMED = 6
_MAX_ESTIMATES = 8
_MAX_EVIDENCE_ROWS = 600


@dataclass(frozen=True, eq=False)
class ArrayEvidence:
    """The last rows before an alarm, one column for each of `sensors`."""

    sensors: tuple[str, ...]
    unit: str | None
    times_s: NDArray[np.float64]
    measured: Signal
    predicted: Signal
    limit: Signal
    """For the difference of the two."""


class ArrayFindings:
    """Builds the Findings of one array."""

    def __init__(self, monitor: str, scaling: Scaling, residual: str, rate_hz: float) -> None:
        self._monitor = monitor
        self._scaling = scaling
        self._residual = RESIDUALS[residual]
        self._rate_hz = rate_hz

    def decision(self, decision: FaultDecision, time_s: float) -> Finding:
        """An alarm with its evidence, or the end of one, for a sensor or for the structure."""
        names = self._scaling.sensors
        name = None if decision.sensor == ARRAY else names[decision.sensor]
        subject: Subject = "component" if name is None else "sensor"
        if decision.kind is None or decision.checked is None:
            text = "the sensors agree with each other" if name is None else "the sensor agrees with the others"
            return Finding(self._monitor, time_s, "ok", text, key=name, subject=subject, settled=True)
        if name is None:
            shown = list(decision.group[:_MAX_NAMED])
            text = "many sensors left their predictions together: the structure or its load has changed"
            figures: dict[str, object] = {"sensors": [names[sensor] for sensor in shown]}
        else:
            shown = [decision.sensor]
            text = f"sensor fault, likely {decision.kind}: {_SIGNS[decision.kind]}"
            figures = self._figures(decision.checked, decision.sensor, decision.kind)
        evidence = self._evidence(decision.checked, shown, time_s)
        return Finding(
            self._monitor,
            time_s,
            "alarm",
            text,
            decision.kind,
            name,
            subject,
            settled=True,
            figures=figures,
            evidence=evidence,
        )

    def blackout(self, time_s: float) -> Finding:
        """The one alarm for an array in which no sensor reads."""
        text = "no sensor gives a possible reading: check the interrogator, the lead fibre and the unit"
        return Finding(self._monitor, time_s, "alarm", text, "dead", subject="sensor", settled=True)

    def frozen(self, time_s: float) -> Finding:
        """No verdict: even on a blade at rest, a working interrogator's readings carry noise."""
        return Finding(self._monitor, time_s, None, "no reading changes: the interrogator or its link is frozen")

    def trend(self, checked: CheckedRows, out: Flags, time_s: float, alarmed: bool) -> Finding:
        """The indicators: the worst trusted sensor's mean residual over its limit, and estimates for those out.

        Args:
            checked: The latest frame.
            out: One flag a sensor, set for those voted out.
            time_s: Unix time of the frame's last row.
            alarmed: Whether an alarm for the whole array may stand, which an `ok` here would clear.
        """
        excess = np.nan_to_num(np.abs(checked.measured - checked.predicted) / checked.limit)[:, ~out]
        indicators = {"disagreement": float(excess.mean(axis=0).max(initial=0)), "sensors_out": float(out.sum())}
        estimates = self._scaling.physical(checked.predicted[-1])
        for sensor in np.flatnonzero(out)[:_MAX_ESTIMATES]:
            indicators[f"{self._scaling.sensors[sensor]}.estimate"] = float(estimates[sensor])
        text = f"{int((~out).sum())} of {len(out)} sensors are trusted"
        level: Level | None = None if alarmed else "ok"
        limits = {"disagreement": (1.0,)}
        return Finding(self._monitor, time_s, level, text, settled=True, indicators=indicators, limits=limits)

    def _figures(self, checked: CheckedRows, sensor: int, kind: str) -> dict[str, object]:
        measured, predicted, spread = checked.measured[:, sensor], checked.predicted[:, sensor], self._scaling.spread
        figures: dict[str, object] = {
            "estimate": float(self._scaling.physical(checked.predicted[-1])[sensor]),
            "substituted": True,
            "off_share": float(checked.off[:, sensor].mean()),
        }
        if self._scaling.in_nm:
            figures["unit"] = "microstrain"
        if (wrong := checked.off[:, sensor] & ~np.isnan(measured)).any():
            figures["residual"] = float(np.median(self._residual((predicted - measured)[wrong] * spread[sensor])))
            figures["limit"] = float(np.median(self._residual(checked.limit[wrong, sensor] * spread[sensor])))
        if kind in ("loose", "detached"):
            figures["gain"] = round(gain_of(measured, predicted), 2)
        return figures

    def _evidence(self, checked: CheckedRows, sensors: list[int], time_s: float) -> ArrayEvidence:
        rows, scaling = checked[-_MAX_EVIDENCE_ROWS:], self._scaling
        return ArrayEvidence(
            tuple(scaling.sensors[sensor] for sensor in sensors),
            "microstrain" if scaling.in_nm else None,
            time_s - np.arange(len(rows))[::-1] / self._rate_hz,
            scaling.physical(rows.measured)[:, sensors].astype(np.float32),
            scaling.physical(rows.predicted)[:, sensors].astype(np.float32),
            (rows.limit * scaling.spread)[:, sensors].astype(np.float32),
        )
