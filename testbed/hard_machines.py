"""Simulated machines on which `auto` is not the best method. Each keeps its tones from one capture to the next."""

from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp.kinematics import fault_orders
from nacellewatch.simulation import vibration

RATE_HZ, RPM, SECONDS = 12_800, 1500, 3
ORDERS = fault_orders(9, 7.94, 39.04)


@dataclass(frozen=True)
class DriftingTones:
    """Five modulated tones that wander by `wander` apart from the shaft, two of them near the bearing's resonance."""

    seed: int
    wander: float = 0.1

    def capture(self, rng: np.random.Generator, element: str | None = None, size: float | None = None) -> np.ndarray:
        """Noise of RMS 1 with the tones. A defect's impacts peak at `size`, by default at 3 to 8."""
        own, times_s = np.random.default_rng([self.seed, 1]), np.arange(SECONDS * RATE_HZ) / RATE_HZ
        samples, resonance_hz = vibration.noise(rng, len(times_s)), own.uniform(1500, 4500)
        for centre_hz in (*resonance_hz * own.uniform(0.8, 1.2, 2), *own.uniform(300, 5500, 3)):
            speeds = vibration.wandering_rpm(rng, len(times_s), centre_hz, self.wander)
            level = own.uniform(2, 6) * (1 + 0.5 * np.cos(2 * np.pi * own.uniform(3, 40) * times_s))
            samples += level * np.sin(2 * np.pi * 60 * vibration.turns_of(speeds, RATE_HZ))
        if element:
            strikes = vibration.defect_strikes(rng, times_s * RPM / 60, ORDERS, element)
            samples += vibration.ring((size or rng.uniform(3, 8)) * strikes, RATE_HZ, resonance_hz, 900)
        return samples.astype(np.float32)
