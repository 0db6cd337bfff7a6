"""Training data: a machine's healthy noise with simulated impacts of every kind, as the defect to come is unknown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft

from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.types import Signal
from nacellewatch.simulation import vibration

_MIN_INTERVAL = 40
_SHORT_RINGING = 150  # The longest decay time of the usual impact, in samples.


class ImpactTiming(NamedTuple):
    """What a bearing's impacts may be like, in samples."""

    interval: float
    """Between a defect's impacts, roughly."""
    longest_ringing: float = _SHORT_RINGING
    """The longest decay time to allow for."""


@dataclass(frozen=True, eq=False)
class HealthyWaveforms:
    """Healthy waveforms with RMS 1, in two sets that share no sample."""

    fitting: list[Signal]
    held_out: list[Signal]
    timing: ImpactTiming

    @classmethod
    def of(cls, captures: Sequence[Signal], timing: ImpactTiming, max_samples: int = 1 << 20) -> "HealthyWaveforms":
        """Standardise the captures, and hold out the last third of each.

        Args:
            captures: Healthy waveforms in any unit, each of shape (samples,).
            timing: Of the impacts to come.
            max_samples: Of more samples than this in all, an even selection is taken.
        """
        step = max(len(captures) // 64, 1)
        chosen = [capture[: max_samples * step // len(captures)] for capture in captures[::step]]
        parts = [np.split(standardise(capture)[0], [2 * len(capture) // 3]) for capture in chosen]
        return cls([part[0] for part in parts], [part[1] for part in parts], timing)


def excerpt(rng: Generator, captures: Sequence[Signal], count: int) -> Signal:
    """A random segment of one capture or, if that is too short, a phase-randomised surrogate of it.

    Joining two captures would pass for an impact.

    Args:
        rng: Source of all randomness.
        captures: Healthy waveforms, each of shape (samples,).
        count: Samples wanted.
    """
    capture = captures[int(rng.integers(len(captures)))]
    if len(capture) >= count:
        first = rng.integers(len(capture) - count + 1)
        return capture[first : first + count]
    magnitude = np.abs(fft.rfft(capture * np.hanning(len(capture)), count))
    return standardise(fft.irfft(magnitude * np.exp(2j * np.pi * rng.random(len(magnitude))), count))[0]


def impacts(rng: Generator, background: Signal, timing: ImpactTiming) -> Signal:
    """A random train of impacts, from barely to plainly above the noise in their own band.

    Args:
        rng: Source of all randomness.
        background: The noise that they are meant for, shape (samples,). The result has its shape and unit.
        timing: Of the impacts to come.
    """
    count = len(background)
    interval = _log_uniform(rng, 0.4, 2.5) * timing.interval if rng.random() < 0.5 else _log_uniform(rng, 60, 2000)
    interval = min(max(interval, _MIN_INTERVAL), count / 6)
    longest = min(timing.longest_ringing, count / 8)
    long_ringing = None
    if longest > 2 * _SHORT_RINGING and rng.random() < 0.6:
        long_ringing = _log_uniform(rng, _SHORT_RINGING, longest)
        interval = max(interval, 4 * long_ringing)
    at = np.cumsum(interval * (1 + 0.05 * rng.standard_normal(int(count / interval) + 2))) - rng.random() * interval
    strikes = np.zeros(count)
    at = at[(at >= 0) & (at < count)]
    strikes[at.astype(int)] = rng.uniform(1 - 0.8 * rng.random(), 1, len(at))

    ringing = long_ringing or _log_uniform(rng, 2, min(interval / 5, _SHORT_RINGING))
    if rng.random() < 0.25:  # Acoustic emission: a burst of noise in a wide band.
        low = rng.uniform(0.02, 0.35)
        carrier = fft.rfft(rng.standard_normal(count))
        carrier[np.abs(fft.rfftfreq(count) - low - 0.1) > rng.uniform(0.04, 0.3)] = 0
        decay = np.exp(-np.arange(int(8 * ringing)) / ringing)
        train = np.convolve(strikes, decay)[:count] * fft.irfft(carrier, count)
    else:
        train = np.zeros(count)
        for resonance in rng.uniform(0.02, 0.48, rng.choice([1, 1, 2, 4])):
            train += rng.uniform(0.3, 1) * vibration.ring(strikes, 1, resonance, _log_uniform(rng, 0.7, 1.4) / ringing)
    # Each impact's energy over the noise's spectral density, which a median keeps clear of tones.
    density = np.median(_band_powers(background * np.hanning(count)), axis=1) / (0.375 * count * np.log(2))
    energy = _band_powers(train).mean(axis=1)
    snr = np.mean(energy / (density + 1e-6 * density.mean() + 1e-30)) / len(at)
    return (train * np.sqrt(_log_uniform(rng, 12, 1000) / snr)).astype(np.float32)


def mixtures(
    rng: Generator, captures: Sequence[Signal], timing: ImpactTiming, examples: int, count: int
) -> tuple[Signal, Signal]:
    """Noisy examples and their clean targets. Some have no impacts, and some have tones that the machine has not.

    Args:
        rng: Source of all randomness.
        captures: Healthy waveforms with RMS about 1, each of shape (samples,).
        timing: Of the impacts to come.
        examples: How many to make.
        count: Samples in each.

    Returns:
        The waveforms and the impacts in them, both of shape (examples, count).
    """
    noisy, clean = np.zeros((2, examples, count), np.float32)
    for row in range(examples):
        noisy[row] = excerpt(rng, captures, count)
        if row % 4 == 1:
            noisy[row] += _log_uniform(rng, 0.1, 3) * vibration.noise(
                rng, count, rng.uniform(0, 1.5), int(rng.integers(4))
            )
        if row % 3 == 1:  # As at a speed that the logs do not cover.
            turns = np.arange(count) / _log_uniform(rng, 100, 2000)
            noisy[row] += _log_uniform(rng, 0.2, 3) * vibration.gear_tones(
                rng, turns, _log_uniform(rng, 0.01, 0.4) / turns[1]
            )
        if row % 5:
            clean[row] = impacts(rng, noisy[row], timing)
    return noisy + clean, clean


def mean_correlation(outputs: Iterable[Signal], wanted: Iterable[Signal]) -> float:
    """Mean Pearson correlation of each output with its target.

    Args:
        outputs: Waveforms in any unit, each of shape (samples,).
        wanted: As many targets, of the same shapes.
    """
    return float(np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(outputs, wanted, strict=True)]))


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _band_powers(samples: Signal) -> Signal:
    """The power spectrum, a row for each of 32 bands."""
    power: Signal = np.abs(fft.rfft(samples)) ** 2
    return power[: len(power) // 32 * 32].reshape(32, -1)
