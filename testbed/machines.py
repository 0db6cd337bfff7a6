"""Random machines with a turning bearing, and the score of a verdict."""

import numpy as np
from scipy.signal import fftconvolve

from nacellewatch.dsp.kinematics import fault_orders
from nacellewatch.simulation import vibration

ELEMENTS = ("inner", "outer", "ball", "cage")


def outcome(truth: str, verdict: str) -> str:
    if verdict == truth:
        return "right"
    return "wrong" if verdict in ELEMENTS else "unlocated" if verdict == "unlocated" else "missed"


def simulated(seed: int, element: str | None = None, wander: float = 0.0, size: float = 8.0):
    """Arguments for `diagnose`: a machine, bearing, speed, rate and length drawn at random."""
    rng = np.random.default_rng(seed)
    rate_hz = float(rng.choice([12_000, 20_480, 25_600]))
    count = int(rate_hz * rng.choice([2, 3, 5]))
    orders = fault_orders(int(rng.integers(8, 19)), 1.0, rng.uniform(4.5, 8))
    rpm = vibration.wandering_rpm(rng, count, rng.uniform(900, 1900), wander)
    turns = vibration.turns_of(rpm, rate_hz)
    samples = vibration.healthy_capture(rng, turns, rate_hz)
    if element:
        strikes = size * vibration.defect_strikes(rng, turns, orders, element)
        samples += vibration.ring(strikes, rate_hz, rng.uniform(0.15, 0.4) * rate_hz, rng.uniform(600, 1500))
    return samples, rate_hz, rpm if wander else float(rpm[0]), orders


def busy_turbine(seed: int, wander: float = 0.0):
    """Arguments for `diagnose`: a sound bearing beside a gearbox, a converter and a yaw drive, in gusts."""
    samples, rate_hz, rpm, orders = simulated(seed, None, wander)
    rng, count = np.random.default_rng([seed, 1]), len(samples)
    time_s, turns = np.arange(count) / rate_hz, vibration.turns_of(np.broadcast_to(rpm, count), rate_hz)

    def wave(cycles):
        return np.cos(2 * np.pi * (cycles + rng.random()))

    # Two meshes, of this shaft and a slower one, with six harmonics each. Both also modulate the friction noise.
    slower = rng.uniform(0.2, 0.35)
    for shaft, teeth in ((1.0, rng.integers(19, 35)), (slower, rng.integers(19, 30))):
        level, wobble = 1 + 0.4 * wave(shaft * turns) + 0.2 * wave(slower * turns), 0.1 * wave(shaft * turns)
        heard = [k for k in range(1, 7) if k * teeth * shaft * np.max(rpm) / 60 < 0.45 * rate_hz]
        samples += level * sum(rng.uniform(0, 6) / k**0.5 * wave(k * (teeth * shaft * turns + wobble)) for k in heard)
        samples += (1 + rng.uniform(0, 0.5) * wave(teeth * shaft * turns)) * vibration.noise(rng, count, 0, 1)
    # The switching frequency and its double, with sidebands from the grid's or the rotor current's frequency.
    switching_hz, side_hz = rng.uniform(1500, 2800), rng.choice([50, 60, rng.uniform(3, 15)])
    for carrier, sides in ((1, (-4, -2, 0, 2, 4)), (2, (-7, -5, -1, 1, 5, 7))):
        samples += sum(rng.uniform(0, 4) * wave((carrier * switching_hz + k * side_hz) * time_s) for k in sides)
    if rng.random() < 0.3:  # A rectifier's spikes.
        samples[
            np.arange(0, count - 1, rate_hz / rng.choice([100, 120, 300]) * rng.uniform(0.999, 1.001)).astype(int)
        ] += rng.uniform(5, 40)
    if rng.random() < 0.5:  # Yaw knocks, which rattle on for tens of milliseconds.
        knocks = vibration.stray_strikes(rng, count, int(rng.integers(1, 7))) ** 2
        fading = np.exp(-np.arange(int(0.2 * rate_hz)) / rate_hz / rng.uniform(0.005, 0.04))
        samples += rng.uniform(10, 40) * fftconvolve(knocks, fading)[:count] * vibration.noise(rng, count, 1, 2)
    gusts = 1 + 0.4 * wave(rng.uniform(0.05, 0.3) * time_s) + 0.15 * wave(turns / 27)
    return samples * gusts, rate_hz, rpm, orders


def regular_knocks(seed: int, order: float, size: float = 12.0, seconds: float = 2.0):
    """Arguments for `diagnose`: noise, and impacts that keep exact time at `order`, beside a random bearing."""
    rng = np.random.default_rng(seed)
    rate_hz, rpm = float(rng.choice([12_000, 25_600])), rng.uniform(900, 1900)
    strikes = np.zeros(int(rate_hz * seconds))
    strikes[np.arange(0, len(strikes) - 1, rate_hz * 60 / rpm / order).astype(int)] = size
    rung = vibration.ring(strikes, rate_hz, rng.uniform(0.15, 0.4) * rate_hz, rng.uniform(500, 1200))
    orders = fault_orders(int(rng.integers(7, 18)), 1.0, rng.uniform(4, 8))
    return vibration.noise(rng, len(strikes)) + rung, rate_hz, rpm, orders
