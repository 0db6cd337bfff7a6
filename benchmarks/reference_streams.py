"""The reference turbine's samples, healthy and simulated, as one file a source."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.reference_worker import BLOCKS_A_SECOND
from nacellewatch.config import load_config
from nacellewatch.simulation import pitch, strain, temperature
from nacellewatch.simulation.gearbox import Gearbox
from testbed.reference import EXAMPLE

DRIVETRAIN_HZ = 25_600
SHAFTS = ("rotor", "rotor", "rotor", "low", "middle", "high", "high", "high")
"""The one beside each accelerometer."""
_LOOP_S = 240


def drivetrain_loop(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """30 s of the accelerometers in g, shape (sensors, samples), and the generator's rpm at each sample."""
    rpm = 1500 + 60 * np.sin(2 * np.pi * np.arange(30 * DRIVETRAIN_HZ) / (30 * DRIVETRAIN_HZ))
    gearbox = Gearbox(load_config(EXAMPLE).monitors["gearbox"].train, DRIVETRAIN_HZ, SHAFTS, seed=1)
    return 0.05 * gearbox.record(rng, rpm), rpm


def write_streams(folder: Path) -> None:
    """Each source's samples in the order of its blocks, to be looped. The blades never stop pitching."""
    rng = np.random.default_rng(1)

    def save(name: str, rate_hz: int, rows: Any) -> None:
        samples = np.array(rows, np.float32)
        samples.reshape(len(samples), -1, max(rate_hz // BLOCKS_A_SECOND, 1)).swapaxes(0, 1).copy().tofile(
            folder / f"{name}.blocks"
        )

    vibration, rpm = drivetrain_loop(rng)
    save("drivetrain", DRIVETRAIN_HZ, vibration)
    save("controller", 10, [rpm[:: DRIVETRAIN_HZ // 10]])
    swings = pitch.swings(rng, 100_000, strokes=30, rest_s=(0.5, 1.0))
    at_rest = np.flatnonzero(np.abs(swings.angle_deg[::100_000]) < 3)
    loop_s = int(at_rest[at_rest <= _LOOP_S][-1])
    shifts = [k * loop_s // 3 * 100_000 for k in range(3)]
    save("hub", 100_000, [0.002 * np.roll(swings.samples[: loop_s * 100_000], shift) for shift in shifts])
    save("angles", 10, [np.roll(swings.angle_deg[: loop_s * 100_000], shift)[::10_000] for shift in shifts])
    save("blade", 100, strain.blade_strains(2, 60_000).block().samples)
    days = temperature.scada(rng, 30).samples[[0, 0, 0, 1, 2, 3, 4, 5]].reshape(8, 30, 144)
    means = days[:, days[3, :, :36].min(axis=1).argmax()]  # A day that starts with the turbine running.
    save("scada", 1, [np.interp(np.arange(86_400) / 600, np.arange(144), row) for row in means])
