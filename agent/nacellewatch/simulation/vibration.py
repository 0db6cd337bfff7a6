"""What an accelerometer on a turning bearing picks up, piece by piece. `turns` is the shaft's angle at each sample."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator
from scipy import fft

from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Signal


def wandering_rpm(rng: Generator, count: int, rpm: float, wander: float) -> Signal:
    """A smooth speed that strays by up to the share `wander` on either side of `rpm`."""
    phase = np.linspace(0, 2 * np.pi, count)
    shape = sum(np.sin(cycles * phase + rng.uniform(0, 2 * np.pi)) / cycles for cycles in (0.6, 1.3, 2.1))
    shape = shape - np.mean(shape)
    return rpm * (1 + wander * shape / np.abs(shape).max())


def turns_of(rpm: Signal, rate_hz: float) -> Signal:
    return np.cumsum(rpm, dtype=np.float64) / 60 / rate_hz


def noise(rng: Generator, count: int, slope: float = 0.0, resonances: int = 0) -> Signal:
    """Gaussian noise of RMS 1 whose power falls as 1 / f**slope, shaped by some structural resonances."""
    frequency = np.linspace(0, 1, count // 2 + 1)
    gain = (frequency + 0.002) ** (-slope / 2)
    for centre in rng.uniform(0.05, 0.9, resonances):
        gain *= 1 + rng.uniform(2, 10) / np.hypot(1, (frequency - centre) / (centre * rng.uniform(0.01, 0.05)))
    shaped = fft.irfft(fft.rfft(rng.standard_normal(count)) * gain, count)
    return shaped / shaped.std()


def ring(strikes: Signal, rate_hz: float, resonance_hz: float, decay_per_s: float) -> Signal:
    """Each strike as a decaying resonance."""
    time_s = np.arange(int(8 * rate_hz / decay_per_s) + 2) / rate_hz
    response = np.exp(-decay_per_s * time_s) * np.sin(2 * np.pi * resonance_hz * time_s)
    length = fft.next_fast_len(len(strikes) + len(response), real=True)
    return fft.irfft(fft.rfft(strikes, length) * fft.rfft(response, length), length)[: len(strikes)]


def stray_strikes(rng: Generator, count: int, strikes: int) -> Signal:
    """Knocks at random times, of size 0.3 to 1."""
    train = np.zeros(count)
    train[rng.integers(0, count, strikes)] = rng.uniform(0.3, 1, strikes) * rng.choice([-1, 1], strikes)
    return train


def gear_tones(
    rng: Generator, turns: Signal, mesh_order: float, modulation_orders: tuple[float, ...] = (1.0,)
) -> Signal:
    """A gear mesh of amplitude 1 and its harmonics, modulated in amplitude and phase by the shafts that carry it."""
    angle = 2 * np.pi * turns
    level, wobble = np.ones(len(turns)), np.zeros(len(turns))
    for order in modulation_orders:
        level += rng.uniform(0.1, 0.7) / len(modulation_orders) * np.cos(order * angle + rng.uniform(0, 7))
        wobble += rng.uniform(0, 0.4) * np.cos(order * angle + rng.uniform(0, 7))
    below_nyquist = [k for k in (1, 2, 3) if k * mesh_order * np.diff(turns).max() < 0.45]
    return level * sum(np.cos(k * (mesh_order * angle + wobble) + rng.uniform(0, 7)) / k for k in below_nyquist)


def defect_strikes(
    rng: Generator, turns: Signal, orders: Mapping[str, float], element: str, jitter: float = 0.01
) -> Signal:
    """A defect's strikes, of size about 1. Slip makes each interval vary by `jitter`, and the errors add up.

    A defect on the inner race or on a ball passes through the load zone once a turn of the shaft or of the cage.
    """
    order = strike_orders(orders)[element] * (1 + rng.uniform(-0.005, 0.005))
    intervals = (1 + jitter * rng.standard_normal(int((turns[-1] - turns[0]) * order) + 2)) / order
    at_turns = turns[0] + np.cumsum(intervals) - rng.uniform(0, 1) * intervals[0]
    at_turns = at_turns[at_turns < turns[-1]]
    size = rng.uniform(0.8, 1.2, len(at_turns))
    if carrier := {"inner": 1.0, "ball": orders.get("cage", 0.4)}.get(element):
        size *= 1 + 0.7 * np.cos(2 * np.pi * carrier * at_turns + rng.uniform(0, 7))
    train = np.zeros(len(turns))
    train[np.searchsorted(turns, at_turns)] = size
    return train


def healthy_capture(rng: Generator, turns: Signal, rate_hz: float) -> Signal:
    """A healthy machine drawn at random: white or coloured noise of RMS 1, perhaps with gear tones and stray spikes."""
    count = len(turns)
    samples = noise(rng, count, float(rng.choice([0, 0, 1, 2])), int(rng.integers(0, 4)))
    for _ in range(rng.integers(0, 3)):
        mesh_order = float(rng.integers(17, 60)) if rng.random() < 0.5 else rng.uniform(8, 60)
        samples += rng.uniform(0.5, 10) * gear_tones(rng, turns, mesh_order, (1.0, rng.uniform(0.2, 6)))
    if rng.random() < 0.5:
        spikes = rng.uniform(5, 40) * stray_strikes(rng, count, int(rng.integers(1, 30)))
        samples += ring(spikes, rate_hz, rng.uniform(0.1, 0.45) * rate_hz, 900) if rng.random() < 0.5 else spikes
    return samples
