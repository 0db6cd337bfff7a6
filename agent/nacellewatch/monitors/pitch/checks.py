"""Decides whether a segment is a sound measurement: of its sensor, its angle and its losses."""

from typing import Any, NamedTuple

import numpy as np

from nacellewatch.core.findings import Finding
from nacellewatch.dsp.features import rms
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.base import State
from nacellewatch.monitors.pitch.baseline import SPEED_BIN, PitchBaseline
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.front_end import moving_samples
from nacellewatch.monitors.pitch.hearing import FallenSensorDetector, FrozenAngleDetector
from nacellewatch.monitors.pitch.motion import Motion
from nacellewatch.monitors.pitch.segments import MAX_BLANK_SHARE, Segment
from nacellewatch.monitors.running_level import QUIET_AFTER_HEALTHY, RunningLevel
from nacellewatch.monitors.sensor_check import check_sensor

_MIN_LEVEL_S = 1.0  # Less motion than this is mostly the drive's ramp, or the blur of a slow angle signal.


class Checked(NamedTuple):
    moving: Signal | None
    """The samples in motion; None at rest, or if they cannot be used."""
    refusal: str | None = None
    """Why the segment should have been judged, and cannot be, in part or at all."""
    sensor: Finding | None = None


class SegmentChecks:
    def __init__(self, name: str, config: PitchConfig, baseline: PitchBaseline | None) -> None:
        self._name, self._config, self._baseline = name, config, baseline
        self.restore({})

    def state(self) -> dict[str, Any]:
        return {
            "running_levels": self._level.rows(),
            "heard_at_rest": self._heard_at_rest,
            "collapsed": self._collapse,
            "frozen_angle": self._frozen.state(),
            "fallen_sensor": self._fallen.state(),
        }

    def restore(self, state: State) -> None:
        self._level = RunningLevel(state.get("running_levels", ()))
        self._heard_at_rest = bool(state.get("heard_at_rest"))
        self._collapse: str | None = state.get("collapsed")
        self._frozen = FrozenAngleDetector(*state.get("frozen_angle", ()))
        self._fallen = FallenSensorDetector(*state.get("fallen_sensor", ()))

    def check(self, segment: Segment, motion: Motion) -> Checked:
        moving, has_angle = moving_samples(segment, motion), self._config.angle_signal is not None
        samples = segment.samples[0] if moving is None else moving
        blank_share = float(segment.blanks().mean())
        if blank_share > MAX_BLANK_SHARE:
            self._frozen.interrupt()
            return Checked(None, f"{blank_share:.0%} of the samples are lost, or spoiled by losses")
        sensor = check_sensor(self._name, self._config, samples, segment.last_s, moving is not None)
        if has_angle and sensor.level == "ok" and not motion.unusable_reason:
            self._fallen.feed(segment, motion)
            self._frozen.feed(segment, motion, self._fallen.quietest_run)
        else:
            self._frozen.interrupt()
        refusal = motion.unusable_reason or self._frozen.reason
        if sensor.level == "warning":
            return Checked(None, sensor.text, sensor)
        if moving is None:  # A sensor that saturates in motion looks sound at rest, which must not clear its alarm.
            self._heard_at_rest |= sensor.level == "ok"
            # With no angle, or one that has failed with it, a dead sensor would otherwise be a rest for ever.
            dead = self._heard_at_rest and sensor.level is None and samples.min() == samples.max()
            return Checked(None, sensor.text if dead else refusal)

        self._check_level(segment, motion, moving)
        if silent := self._collapse or self._fallen.reason:
            if not has_angle:  # It was only a guess that the bearing moves.
                return Checked(None, refusal)
            text = f"sensor fault, verdicts suspended: {silent}"
            return Checked(
                None, text, Finding(self._name, sensor.time_s, "warning", text, "silent", sensor.key, "sensor")
            )
        if segment.gap and segment.broken_off:  # Its strokes are kept, but the pieces may never add up to a verdict.
            refusal = refusal or f"the samples come in pieces of {segment.last_s - segment.start_s:.1f} s"
        return Checked(moving, refusal, sensor)

    def _check_level(self, segment: Segment, motion: Motion, moving: Signal) -> None:
        """Note whether the RMS in motion is far below what it has been at this speed."""
        if len(moving) < _MIN_LEVEL_S * (segment.rate_hz or 0):
            return
        rpm, level = motion.rpm, rms(moving[:: max(len(moving) >> 14, 1)])
        least = self._level.least_rms(rpm, stated_speed=self._config.rpm is not None)
        if self._baseline and (healthy := self._baseline.nearest(rpm)).rpm <= rpm * np.sqrt(SPEED_BIN):
            least = max(least, QUIET_AFTER_HEALTHY * healthy.rms)
        self._collapse = f"RMS {level:.2g} is far below that of the moving bearing" if level < least else None
        if not (self._collapse or self._fallen.reason):
            self._level.add(rpm, level, faulty=False)
