"""Random machines with a turning bearing, and the score of a verdict."""

import numpy as np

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
