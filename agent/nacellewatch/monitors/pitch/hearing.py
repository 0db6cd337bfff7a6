"""Checks the angle and the sensor against each other: a drive that is heard must move the angle, and the reverse.

The limits are round figures that follow from how a drive and the wind behave. They were tried on the simulator only.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.baseline import SPEED_BIN
from nacellewatch.monitors.pitch.emission import FLANK
from nacellewatch.monitors.pitch.motion import LEVEL_STEP, Motion, short_time_rms
from nacellewatch.monitors.pitch.segments import Segment

_EDGE_S = 0.7  # A drive comes up to speed, or stops, within this. A gust takes seconds.
_MIN_RUN_S, _HISTORY_S = 1.5, 90.0  # A quarter turn at one degree a second fits into the history.
_MIN_STEP = math.log(1.6)
# A step must be this many times the level's usual change, which is that quantile of all changes: 5.4 standard
# deviations if they are normal.
_STEP_OVER_USUAL, _USUAL_QUANTILE = 14.0, 0.3
_NEAR_EDGES = 8  # Gusts come in spells, so the same must hold for the changes from so many steps before a run.
_MAX_SAG = 0.3  # As a share of the step: how far a run may sag, and how far the rests on either side may differ.
_STILL_DEG = 0.5  # The shortest run moves a blade further.
_FROZEN_RUNS = 3  # One or two may be a yaw, or a technician in the hub.
_WORKING_MOVES = 3  # Segments with gradual motion. One glitch can touch two.
_FORGET_S = (3600.0, 6 * 3600.0)  # Without a further run: a suspicion is dropped, and an angle is no longer frozen.

_MIN_MOTION_S, _MIN_REST_S = 1.0, 0.3
_AUDIBLE, _INAUDIBLE = math.log(2.0), math.log(1.25)  # The level in motion over that of the rest beside it.
_TRUSTED_STARTS, _MEAN_STARTS, _MISSED_STARTS = 3, 32, 2


def log_levels(segment: Segment) -> Signal:
    """ln of the short-time RMS of that part of the segment which no other covers, shape (levels,)."""
    shared = FLANK // 2 // LEVEL_STEP
    return np.log(np.maximum(short_time_rms(segment)[shared:-shared], 1e-30))


def _level_s(segment: Segment, motion: Motion) -> float:
    return (segment.last_s - segment.start_s) * LEVEL_STEP / (len(motion.angle_deg) + FLANK)


def last_run(levels: Signal, edge: int, shortest: int) -> tuple[int, float] | None:
    """The latest run of a drive: the level steps up, stays there, and steps back down to where it was.

    Args:
        levels: ln of the short-time RMS, shape (levels,).
        edge: Levels that a step may take.
        shortest: Levels that a run must last.

    Returns:
        The index at which it is over, and its median level; None if the latest step down ends no run.
    """
    changes = levels[edge:] - levels[:-edge]
    if not len(changes) or changes.min() > -_MIN_STEP:
        return None
    least = _least_step(changes)
    fall = _last_peak(-changes, least)
    rise = None if fall is None else _last_peak(changes[:fall], least)
    if fall is None or rise is None or fall - rise < max(shortest, edge + 1):
        return None
    run, rests = levels[rise + edge : fall + 1], levels[[rise, fall + edge]]
    low, level = np.quantile(run, (0.1, 0.5))
    step = level - rests.max()
    least = max(least, _least_step(changes[max(rise - _NEAR_EDGES * edge, 0) : fall]))
    steady = step >= least and max(level - low, np.ptp(rests)) <= _MAX_SAG * step
    return (fall + edge, float(level)) if steady else None


def _least_step(changes: Signal) -> float:
    return max(_MIN_STEP, _STEP_OVER_USUAL * float(np.quantile(np.abs(changes), _USUAL_QUANTILE)))


def _last_peak(values: Signal, least: float) -> int | None:
    """The index of the greatest value within the last unbroken stretch that reaches `least`."""
    over = np.flatnonzero(values >= least)
    if not len(over):
        return None
    stretch = np.split(over, np.flatnonzero(np.diff(over) > 1) + 1)[-1]
    return int(stretch[values[stretch].argmax()])


class FrozenAngleDetector:
    """Counts the runs of the drive that are heard while the angle stands."""

    def __init__(self, runs: int = 0, angle_deg: float = 0.0) -> None:
        """The arguments are from an earlier `state()`."""
        self._runs, self._angle_deg = runs, angle_deg
        self._quiet_s = 0.0
        self._moves = 0
        """Segments in which the angle has moved since the last run."""
        self._levels: Signal = np.empty(0)
        self._counted = 0
        """The levels up to here belong to runs that are counted."""

    def state(self) -> list[float]:
        return [self._runs, self._angle_deg] if self._runs else []

    @property
    def reason(self) -> str | None:
        """Why the angle cannot be used, if it is frozen."""
        if self._runs < _FROZEN_RUNS:
            return None
        return "the blade is heard to pitch, but the angle does not move"

    def feed(self, segment: Segment, motion: Motion, quietest_run: float) -> None:
        """Take a segment whose angle is known. What is below `quietest_run`, as ln of its RMS, is not the drive."""
        angle_deg = float(motion.angle_deg.mean())
        moved = max(float(np.ptp(motion.angle_deg)), abs(angle_deg - self._angle_deg)) > _STILL_DEG
        self._quiet_s += segment.last_s - segment.start_s
        if moved:
            self._angle_deg, self._moves = angle_deg, self._moves + motion.gradual
        if self._moves >= _WORKING_MOVES or self._quiet_s > _FORGET_S[self._runs >= _FROZEN_RUNS]:
            self._runs, self._quiet_s = 0, 0.0
        if moved or segment.gap:
            self.interrupt()
        if moved:
            return
        level_s = _level_s(segment, motion)
        levels = np.append(self._levels, log_levels(segment))
        self._levels = levels[-round(_HISTORY_S / level_s) :]
        self._counted -= len(levels) - len(self._levels)
        edge = max(round(_EDGE_S / level_s), 3)
        run = last_run(self._levels, edge, round(_MIN_RUN_S / level_s))
        if run and run[0] > self._counted and run[1] >= quietest_run:
            self._runs, self._counted = min(self._runs + 1, _FROZEN_RUNS), run[0] + edge
            self._moves, self._quiet_s = 0, 0.0

    def interrupt(self) -> None:
        """The next segment does not continue the last."""
        self._levels, self._counted = np.empty(0), 0


class _DriveSound(NamedTuple):
    """Running means over the starts and stops in one speed bin."""

    starts: int = 0
    level: float = 0.0
    """ln of the RMS in motion."""
    contrast: float = 0.0
    """That, less ln of the RMS of the rest beside it."""


class FallenSensorDetector:
    """Notices a sensor that used to hear the drive start and stop, and now is quieter and hears neither."""

    def __init__(self, missed: int = 0, rows: Iterable[Sequence[float]] = ()) -> None:
        """The arguments are from an earlier `state()`."""
        self._missed = missed
        self._sounds = {int(speed): _DriveSound(int(starts), *means) for speed, starts, *means in rows}

    def state(self) -> list[object]:
        return [self._missed, [[speed, *sound] for speed, sound in sorted(self._sounds.items())]]

    @property
    def reason(self) -> str | None:
        """Why the sensor cannot be used, if it has fallen off."""
        return "the blade pitches, but its drive is no longer heard" if self._missed >= _MISSED_STARTS else None

    @property
    def quietest_run(self) -> float:
        """ln of an RMS that the drive has always exceeded."""
        levels = [sound.level for sound in self._sounds.values() if sound.starts >= _TRUSTED_STARTS]
        return min(levels, default=-math.inf) - _AUDIBLE

    def feed(self, segment: Segment, motion: Motion) -> None:
        """Take a segment whose angle is known."""
        level_s, speeds = _level_s(segment, motion), np.abs(motion.speed_deg_s[LEVEL_STEP // 2 :: LEVEL_STEP])
        if np.count_nonzero(speeds) * level_s < _MIN_MOTION_S:
            return
        levels = log_levels(segment)
        moving = speeds[: len(levels)] > 0
        level, rests = float(np.median(levels[moving])), levels[~moving]
        contrast = level - float(np.quantile(rests, 0.25)) if len(rests) * level_s >= _MIN_REST_S else None
        speed = round(math.log(np.median(speeds[speeds > 0]), SPEED_BIN))
        # A drive is no quieter at a higher speed, so the nearest slower bin will do.
        known = [own for own, sound in self._sounds.items() if own <= speed and sound.starts >= _TRUSTED_STARTS]
        usual = self._sounds[max(known)] if known else _DriveSound()
        quieter = usual.contrast >= _AUDIBLE and level < usual.level - _MIN_STEP
        if (contrast is not None and contrast >= _INAUDIBLE) or (known and not quieter):
            self._missed = 0
        elif contrast is not None and quieter:
            self._missed = min(self._missed + 1, _MISSED_STARTS)
        if contrast is not None and not self._missed:
            old = self._sounds.get(speed, _DriveSound())
            starts = min(old.starts + 1, _MEAN_STARTS)
            self._sounds[speed] = _DriveSound(
                starts, old.level + (level - old.level) / starts, old.contrast + (contrast - old.contrast) / starts
            )
