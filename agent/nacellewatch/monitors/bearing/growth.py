"""A turning bearing against its own past: its elements' lines, and the catch-all."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nacellewatch.core.verdicts import WORDS, Diagnosis
from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.monitors.base import State
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.judge import order_tracked
from nacellewatch.monitors.learning import (
    Deviation,
    Learner,
    OperatingPoint,
    Reading,
    Tolerance,
    Urgency,
    catch_all,
    describe_catch_all,
)
from nacellewatch.monitors.learning.lines import AverageSpectra, ElementLines, LineTracker
from nacellewatch.monitors.measurements import Measurement

_LINE_SCATTER_DB = 0.7  # Of a plain line from capture to capture, on the rig and turbine records.
_STANDING_SHARE = 0.5  # Set by trial on the sound bearings of IMS set 2 and on simulated years.
_ABSENT_DB = 1.0  # Noise alone gives lines a median of about half of this.
_MOST_VOTES = 3  # As many as raise a level by default.
_HOURS_DAYS, _WEEKLY_DAYS = 1 / 16, 3.0  # From these steps between captures, lines cast more than one vote.


@dataclass(frozen=True, eq=False)
class Features:
    """What one capture shows."""

    lines: Mapping[str, ElementLines]
    spectrum: Spectrum
    """After order tracking, with an RMS of 1."""
    rms: float
    short: bool
    """It is too short to be judged alone."""


@dataclass(frozen=True)
class Grown:
    """An indicator beside its learned range."""

    deviation: Deviation
    urgency: Urgency
    text: str
    order: float | None = None
    """Of an element's first line."""
    share: float = 0.0
    """Of the mean square that is in its lines."""
    votes: int = 1


@dataclass(frozen=True)
class Growth:
    lines: Mapping[str, Grown] = field(default_factory=dict)
    """By element. Only lines that are no accident of the noise."""
    catch_all: Grown | None = None
    share: float = 0.0
    """Of the mean square that is in the strongest lines."""
    spectra: AverageSpectra | None = field(default=None, compare=False, repr=False)

    @property
    def raised(self) -> list[Grown]:
        return [one for one in (*self.lines.values(), self.catch_all) if one and one.deviation.level != "ok"]


@dataclass(frozen=True)
class WatchedDiagnosis(Diagnosis):
    """One capture's verdict by the fixed limits, and what the captures so far add to it."""

    growth: Growth = field(default_factory=Growth)


def line_tolerance(levels: Tolerance) -> Tolerance:
    """Lines at a fault's own orders say more than a level, so they warn when their power has grown by its factor."""
    return levels._replace(
        warning_db=levels.warning_db / 2, scatter_db=_LINE_SCATTER_DB, standing_share=_STANDING_SHARE
    )


def line_votes(step_days: float, deviation: Deviation) -> int:
    """Votes guard against what passes within minutes. Sure lines in captures that lie far apart need fewer."""
    if step_days >= _WEEKLY_DAYS:
        return _MOST_VOTES
    if step_days < _HOURS_DAYS or (deviation.typical_db >= _ABSENT_DB and deviation.level != "alarm"):
        return 1
    return _MOST_VOTES if deviation.captures >= _MOST_VOTES else 2


class BearingPast:
    """What has been gathered about one bearing. The gateway and `calibrate` both learn through this."""

    def __init__(self, config: BearingConfig, learn_days: float) -> None:
        self._config = config
        self.learner, self.tracker = Learner(learn_days), LineTracker(config.fault_orders)
        self._levels = Tolerance.of(config.warning_growth, config.alarm_growth)
        self._lines = line_tolerance(self._levels)

    def measure(self, measurement: Measurement, short: bool = False) -> Features:
        """Take a capture into the average. Short ones are not forgotten over a pause, or they might never add up."""
        standard, rms = standardise(measurement.samples)
        spectrum = Spectrum.of(order_tracked(standard, measurement.rate_hz, measurement.rpm), measurement.rate_hz)
        last_s, time_s = self.learner.clock.last_s, measurement.capture.last_s
        step_days = 0.0 if short or last_s is None else abs(time_s - last_s) / 86_400
        lines = self.tracker.add(spectrum, abs(float(np.mean(measurement.rpm))) / 60, step_days)
        return Features(lines, spectrum, rms, short)

    def assess(self, measurement: Measurement, features: Features, well: bool) -> Growth:
        """Learn from the capture or weigh it. `well` is that it has passed the fixed limits."""
        strikes, top_hz = strike_orders(self._config.fault_orders), features.spectrum.top_hz
        length = "short" if features.short else f"{self._config.capture_s:g}s"
        names = {element: f"{element}@{strikes[element]:.3g},{top_hz:.1e},{length}" for element in features.lines}
        lines = {names[element]: Reading(one.strength_db, self._lines) for element, one in features.lines.items()}
        in_unit = Spectrum(features.spectrum.values * np.float32(features.rms), features.spectrum.bin_hz)
        levels = catch_all(in_unit, self._levels)
        rpm = abs(float(np.mean(measurement.rpm))) * measurement.clock_ratio
        seen = self.learner.assess(
            measurement.capture.last_s, OperatingPoint(rpm, measurement.power), lines | levels, well
        )
        if self.learner.learning:
            self.tracker.keep_as_then()
            return Growth()

        def grown(deviation: Deviation, text: str) -> Grown:
            urgent = deviation.level != "ok" or (not well and deviation.fresh and deviation.holds != "ok")
            return Grown(deviation, self.learner.urgency(deviation.name) if urgent else Urgency(), text)

        found = {}
        for element, one in features.lines.items():
            deviation = seen.get(names[element])
            if deviation and not deviation.fresh:
                found[element] = grown(deviation, WORDS[element])
            elif deviation := seen.get(names[element], among=one.significance >= 1):
                found[element] = replace(
                    grown(deviation, WORDS[element]),
                    order=float(one.orders[deviation.index]),
                    share=one.share,
                    votes=line_votes(self.learner.clock.rhythm_days, deviation),
                )
        worst = max(filter(None, map(seen.get, levels)), key=lambda one: one.severity, default=None)
        share = max((one.share for one in features.lines.values()), default=0.0)
        level = grown(worst, describe_catch_all(worst)) if worst else None
        return Growth(found, level, share, self.tracker.spectra)

    def state(self) -> dict[str, Any]:
        return self.learner.state() | self.tracker.state()

    def restore(self, state: State) -> None:
        self.learner.restore(state)
        self.tracker.restore(state)
