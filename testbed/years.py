"""Simulated years of a turbine's bearings, as the readings that the learner would get.

Waveforms for so long would take days. So a pool of real readings of simulated waveforms gives the scatter from capture
to capture, stray knocks included, and all that is slower is laid over it in dB. The sizes of those effects are assumed.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from nacellewatch.config.alarms import AlarmConfig
from nacellewatch.core.alarms import AlarmState, advance
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.monitors.bearing.growth import line_tolerance, line_votes
from nacellewatch.monitors.learning import Learner, OperatingPoint, Reading, Tolerance, catch_all
from nacellewatch.monitors.learning.lines import LineTracker
from nacellewatch.simulation import vibration
from testbed.streams import ORDERS, RATE_HZ, RPM, impacts

BEARINGS = 12
_LEVELS = Tolerance.of(2, 3)
_CAPTURE_S, _POOL = 2, 250
_FAINT_COMB = 0.9  # The size of a sound bearing's impacts, in every other bearing.


def healthy_waveform(rng, faint_comb):
    """A wandering gear tone in coloured noise. One capture in ten has stray knocks."""
    count = _CAPTURE_S * RATE_HZ
    turns = vibration.turns_of(np.full(count, float(RPM)), RATE_HZ)
    samples = vibration.noise(rng, count, 0.3) + vibration.gear_tones(rng, turns, 23)
    samples += _FAINT_COMB * faint_comb * impacts(rng, turns, "outer")
    if rng.random() < 0.1:
        knocks = rng.uniform(5, 60) * vibration.stray_strikes(rng, count, int(rng.integers(1, 12)))
        samples += vibration.ring(knocks, RATE_HZ, rng.uniform(0.1, 0.45) * RATE_HZ, 900)
    return samples.astype(np.float32)


def _catch_all(samples):
    return catch_all(Spectrum.of(samples, RATE_HZ), _LEVELS).values()


def _levels_db(samples):
    return np.concatenate([reading.values_db for reading in _catch_all(samples)])


@cache
def _pool(faint_comb):
    """The lines' strengths, their significance, and the catch-all's values, with a row a capture."""
    rng, tracker, rows = np.random.default_rng(int(faint_comb)), LineTracker(ORDERS), []
    for _ in range(_POOL):
        samples = healthy_waveform(rng, faint_comb)
        lines = tracker.add(Spectrum.of(samples, RATE_HZ), RPM / 60, 0).values()
        strengths, significance = zip(*((one.strength_db, one.significance) for one in lines), strict=True)
        rows.append((np.concatenate(strengths), np.concatenate(significance), _levels_db(samples)))
    return tuple(map(np.array, zip(*rows, strict=True)))


def _wander(rng, count, steps, columns=()):
    """Of standard deviation 1, with a memory of so many steps."""
    keep = np.exp(-1 / steps)
    white = rng.standard_normal((count, *columns))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], white, axis=0, zi=keep * rng.standard_normal((1, *columns)))[0]


def _slow_db(rng, days, rpm, load, step_days):
    """What is laid over one bearing's six band levels, and over its lines."""
    count, high = len(days), np.array([1, 1, 0.7, 0.4, 0.2, 0.1])
    season = np.cos(2 * np.pi * (days / 365 + rng.random()))
    spells = 3 * np.exp(-days / rng.uniform(3, 20))  # Run-in.
    for day in rng.uniform(0, 182) + np.array([0, 182]):  # A greasing churns for an hour or two, and then quietens.
        since = np.maximum(days - day, 0)
        churn = rng.uniform(2, 8) * np.exp(-since * 24 / rng.uniform(0.5, 2))
        spells += (days >= day) * (churn - 2 * np.exp(-since / 30))
    levels = np.outer(20 * np.log10(rpm / RPM), rng.uniform(1, 2.5, 6)) + np.outer(load, rng.uniform(0, 6, 6))
    levels += np.outer(rng.uniform(0.5, 2) * season + spells, high)
    levels += 0.5 * _wander(rng, count, 2 / step_days, (6,)) + 0.6 * rng.standard_t(4, (count, 1))  # Weather, gusts.
    return levels, rng.uniform(-2, 2) * load + 0.5 * season + 0.7 * _wander(rng, count, 2 / step_days)


def waveform_error_db(captures=100):
    """The RMS difference between a year's band levels and those of waveforms that are shaped to match."""
    rng, errors = np.random.default_rng(0), []
    days = np.linspace(0, 365, captures)
    gains_db, _ = _slow_db(rng, days, rng.uniform(1000, 1800, captures), rng.random(captures), days[1])
    for gain_db in gains_db:
        samples = healthy_waveform(rng, False)
        lines = fft.rfft(samples)
        octave = np.minimum(np.log2(len(lines) / np.arange(1, len(lines) + 1)).astype(int), 5)
        shaped = fft.irfft(lines * 10 ** (gain_db[octave] / 20)).astype(np.float32)
        errors.append(_levels_db(shaped) - _levels_db(samples) - np.r_[gain_db, 0, 0, 0])
    return float(np.sqrt(np.mean(np.square(errors))))


class Raised(NamedTuple):
    day: float
    bearing: int
    fault: str


def warnings_of_a_year(seed, every_s=600.0, growth_db=0.0, bearings=BEARINGS) -> Iterator[Raised]:
    """Each time that a bearing leaves `ok`. With `growth_db`, all outer races' lines grow so much in the year."""
    rng, step_days = np.random.default_rng(seed), every_s / 86_400
    days = np.arange(0, 365, step_days)
    wind = np.hypot(*_wander(rng, len(days), 1 / step_days, (2,)).T) * 6 * (1 + 0.15 * np.cos(days / 58 + seed))
    wind *= 1 + 0.08 * rng.standard_normal(len(days))
    days, wind = days[wind > 3.5], wind[wind > 3.5]
    rpm, load = np.clip(200 * wind, 1000, 1800), np.minimum(wind / 12, 1) ** 3
    pools = [_pool(bool(k % 2)) for k in range(bearings)]
    strengths, significance, levels = (np.stack(arrays, axis=1) for arrays in zip(*pools, strict=True))
    slow = [_slow_db(rng, days, rpm, load, step_days) for _ in range(bearings)]
    level_db, line_db = (np.stack(arrays, axis=1).astype(np.float32) for arrays in zip(*slow, strict=True))
    line_db[:, ::2] = 0  # These have no comb that could come and go.
    starts, each = rng.integers(0, _POOL, bearings), np.arange(bearings)
    powers, outer = 10 ** (strengths / 10) - 1, slice(9, 11)

    learner, states, persistence = Learner(14), [AlarmState()] * bearings, AlarmConfig()
    tolerances = line_tolerance(_LEVELS), next(iter(_catch_all(healthy_waveform(rng, False)))).tolerance
    for count, day in enumerate(days):
        at = (starts + count) % _POOL
        power, sure = powers[at, each] * 10 ** (line_db[count, :, None] / 10), significance[at, each] >= 1
        fault = 10 ** (growth_db * day / 365 / 10) - 1
        power[:, outer] += fault
        sure[:, outer] |= fault > 1
        values = levels[at, each]
        values[:, :6] += level_db[count]
        readings = {"lines": Reading(10 * np.log10(1 + power), tolerances[0]), "growth": Reading(values, tolerances[1])}
        point = OperatingPoint(rpm[count], load[count] if seed % 2 else None)
        seen = learner.assess(day * 86_400, point, readings)
        over = np.zeros(bearings, bool)
        if seen.columns:
            past = seen.table[0] >= seen.table[1]
            over = (past[: sure.size].reshape(sure.shape) & sure).any(axis=1)
            over |= past[sure.size :].reshape(values.shape).any(axis=1)
        for k in (k for k in range(bearings) if over[k] or states[k].votes or states[k].level != "ok"):
            own = each[:, None] == k
            found = seen.get("lines", (own & sure).ravel()), seen.get("growth", own.repeat(9))
            worst = max(filter(None, found), key=lambda one: one.severity, default=None)
            if worst:
                votes = (
                    line_votes(learner.clock.rhythm_days, worst) if worst.name == "lines" and worst.level != "ok" else 1
                )
                finding = Finding("", 0, worst.level, "", worst.name, holds=worst.holds, votes=votes)
                before, (states[k], _) = states[k], advance(states[k], finding, persistence)
                if before.level == "ok" != states[k].level:
                    yield Raised(float(day), int(k), worst.name)
