"""Wear with no distinct impacts: the broadband emission per degree of travel, against what was learned of it."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nacellewatch.dsp import fft
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.base import State
from nacellewatch.monitors.learning import Deviation, Learner, OperatingPoint, Reading, Tolerance, Urgency
from nacellewatch.monitors.pitch.baseline import SPEED_BIN
from nacellewatch.monitors.pitch.config import PitchConfig
from nacellewatch.monitors.pitch.front_end import own_samples
from nacellewatch.monitors.pitch.motion import Motion
from nacellewatch.monitors.pitch.segments import Segment

MIN_READINGS = 5
"""A median of so many withstands two readings in a gust."""
_NAME = "emission"
_FRAME_S, _FRAME_SAMPLES, _MIN_FRAMES, _MAX_FRAMES = 0.128, (128, 4096), 3, 24
_MAX_BANDS, _MIN_BAND_LINES = 8, 32  # A tone that follows the speed fills about five lines.
# Readings are taken so far apart on average, as often as a turning bearing's captures, but a hundred within the
# learning. A stop may be all the motion in days, so it gives up to a dozen at once.
_EVERY_S, _LEARNED_READINGS, _READINGS_AT_ONCE = 600.0, 100, 12
_BRIEF_DB = 6.0  # A gust or a greasing may double the level for a while.
_KEPT_READINGS = 48


def noise_floor_db(samples: Signal, rate_hz: float) -> Signal | None:
    """Power spectral density between the tones, in dB of unit²/Hz, in up to 8 bands of equal width.

    It is a median over frames, which leaves out knocks, and then over each band's lines, which leaves out tones.

    Args:
        samples: Shape (samples,), in any unit.
        rate_hz: Their sample rate.

    Returns:
        Shape (bands,); None for samples that are too few, flat or not finite.
    """
    size = int(np.clip(2 ** round(math.log2(_FRAME_S * rate_hz)), *_FRAME_SAMPLES))
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    frames = frames[:: len(frames) // _MAX_FRAMES + 1]
    if len(frames) < _MIN_FRAMES or not np.isfinite(frames).all():
        return None
    standard, rms = standardise(frames.ravel())
    if not rms:
        return None
    window = np.hanning(size).astype(np.float32)
    power = np.square(np.abs(fft.rfft(standard.reshape(frames.shape) * window)[:, 1:])) * 2 / (window @ window)
    lines = np.median(power, axis=0) / _median_of_exponentials(len(frames))
    floors = np.median(lines.reshape(min(_MAX_BANDS, len(lines) // _MIN_BAND_LINES), -1), axis=1)
    return 10 * np.log10(floors / rate_hz + 1e-30) + 20 * math.log10(rms)


def _median_of_exponentials(count: int) -> float:
    """The mean of the median of `count` unit exponentials, to within 5%."""
    return math.log(2) + 1 / (2 * count)


@dataclass(frozen=True)
class Wear:
    """What is known of one blade's emission and travel."""

    deviation: Deviation | None = None
    """From its learned range, in the worst band. None while that is being learned."""
    growths_db: tuple[float, ...] = ()
    """Over the learned median, in each band."""
    urgency: Urgency | None = None
    levels_db: Mapping[int, float] = field(default_factory=dict)
    """The recent emission per degree, by speed bin: a median over readings and bands."""
    rest_db: float | None = None
    """The recent noise floor at rest."""
    travel_deg: float = 0.0
    """In all, since the monitor started."""
    rate_hz: float = 0.0
    unit: str | None = None


class WearTracker:
    def __init__(self, config: PitchConfig) -> None:
        self.learner = Learner(config.learn_days)
        self._tolerance = Tolerance.of(config.warning_growth, config.alarm_growth)._replace(brief_db=_BRIEF_DB)
        self._every_s = min(_EVERY_S, config.learn_days * 86_400 / _LEARNED_READINGS or _EVERY_S)
        self._allowed, self._last_s = float(_READINGS_AT_ONCE), math.nan
        self._rest_due, self._travel_deg = True, 0.0
        self._levels: deque[tuple[int, float]] = deque(maxlen=_KEPT_READINGS)
        self._rests: deque[float] = deque(maxlen=_READINGS_AT_ONCE)
        self._deviation: Deviation | None = None
        self._growths_db: tuple[float, ...] = ()
        self._urgency: Urgency | None = None
        self._source: tuple[float, str | None] = (0.0, None)

    def state(self) -> dict[str, Any]:
        return self.learner.state() | {"emissions": list(self._levels), "rests": list(self._rests)}

    def restore(self, state: State) -> None:
        self.learner.restore(state)
        self._levels.extend((int(speed), float(level)) for speed, level in state.get("emissions", ()))
        self._rests.extend(map(float, state.get("rests", ())))

    @property
    def wear(self) -> Wear:
        by_speed: dict[int, list[float]] = {}
        for speed, level in self._levels:
            by_speed.setdefault(speed, []).append(level)
        levels_db = {
            speed: float(np.median(levels[-_READINGS_AT_ONCE:]))
            for speed, levels in by_speed.items()
            if len(levels) >= MIN_READINGS
        }
        rest_db = float(np.median(self._rests)) if self._rests else None
        return Wear(
            self._deviation, self._growths_db, self._urgency, levels_db, rest_db, self._travel_deg, *self._source
        )

    def read(self, segment: Segment, motion: Motion, moving: Signal | None, well: bool) -> dict[str, float]:
        """Take a reading if one is due, and return its indicators.

        Args:
            segment: One that has passed its checks.
            motion: Its angle and speed.
            moving: Its samples in motion; None at rest.
            well: False while impacts speak against the bearing, so that nothing new is learned.
        """
        rate_hz = segment.rate_hz or 0.0
        self._source = rate_hz, segment.units[0]
        self._travel_deg += 0.0 if moving is None else 6 * motion.rpm * len(moving) / rate_hz
        passed_s, self._last_s = abs(segment.last_s - self._last_s), segment.last_s
        self._allowed = float(np.fmin(self._allowed + passed_s / self._every_s, _READINGS_AT_ONCE))
        if self._urgency and self._urgency.renew:  # It has been sent.
            self._urgency = replace(self._urgency, renew=False)
        if self._rest_due:
            rest = noise_floor_db(own_samples(segment, motion.speed_deg_s == 0), rate_hz)
            if rest is not None:
                self._rests.append(round(float(np.median(rest)), 1))
                self._rest_due = False
        if moving is None or self._allowed < 1 or len(moving) < rate_hz:
            return {}
        if (floor_db := noise_floor_db(moving, rate_hz)) is None:
            return {}
        self._allowed, self._rest_due = self._allowed - 1, True
        emission_db = floor_db - 10 * math.log10(6 * motion.rpm)
        # Per degree, the emission hardly depends on the speed, so wide bins will do. They fill sooner.
        speed = round(math.log(motion.rpm, SPEED_BIN))
        self._levels.append((speed, round(float(np.median(emission_db)), 1)))
        readings = {_NAME: Reading(emission_db, self._tolerance)}
        seen = self.learner.assess(segment.last_s, OperatingPoint(SPEED_BIN**speed), readings, well)
        indicators = {"emission_db": self._levels[-1][1]}
        if (deviation := seen.get(_NAME)) is None:
            return indicators
        self._urgency = self.learner.urgency(_NAME) if deviation.level != "ok" else None
        self._deviation, self._growths_db = deviation, tuple(seen.excess_db(_NAME).tolist())
        return indicators | {"emission_growth_db": deviation.excess_db}
