"""Calibrating and watching a sensor array in memory, and the real beam with faults put into it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nacellewatch.bundle import Part
from nacellewatch.config import Config
from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.pipeline import Pipeline
from nacellewatch.monitors.sensor_array.fbg import microstrain
from nacellewatch.monitors.sensor_array.monitor import SensorArrayMonitor
from nacellewatch.simulation.strain import inject_fault
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.sensor_array import fit
from testbed.records import DATA

CLEAN_BEAMS = (27, 25, 23)
"""In the order in which they were recorded."""
BEAM_SENSORS = tuple(f"WL {number}" for number in range(1, 7))


@dataclass(frozen=True)
class ArrayRun:
    announced: list[Finding]
    substituted: np.ndarray
    """Rows x sensors, as are the values."""
    values: np.ndarray

    @property
    def alarms(self) -> list[tuple[str | None, str | None]]:
        """Sensor and fault of every message."""
        return [(finding.key, finding.fault) for finding in self.announced]


@dataclass(frozen=True)
class Array:
    config: Config
    part: Part
    warnings: list[str]

    def monitor(self, **keys: object) -> SensorArrayMonitor:
        return SensorArrayMonitor("blade", self.config.monitors["blade"].model_copy(update=keys), self.part)

    def watch(self, blocks: Iterable[Block], monitor: SensorArrayMonitor | None = None) -> ArrayRun:
        monitor, substituted, values = monitor or self.monitor(), [], []
        monitor.on_reconstruction = lambda rebuilt: (
            substituted.append(rebuilt.substituted),
            values.append(rebuilt.values),
        )
        pipeline = Pipeline(self.config, {"blade": monitor})
        announced = [finding for block in blocks for finding in pipeline.feed(block).announced]
        announced += pipeline.finish().announced
        return ArrayRun(announced, np.concatenate(substituted or [[]]), np.concatenate(values or [[]]))


def calibrate(blocks: Sequence[Block], network: bool = True, **keys: object) -> Array:
    table = {"kind": "sensor_array", "signals": blocks[0].names, **keys}
    config, warnings = Config.model_validate({"turbine": "T", "monitors": {"blade": table}}), []
    job = Job("blade", config.monitors["blade"], lambda: blocks, warn=warnings.append)
    return Array(config, fit(job, network), warnings)


def pieces(block: Block, rows: int) -> list[Block]:
    return [block.cut(first, first + rows) for first in range(0, len(block), rows)]


def beam(number: int) -> Block:
    """The first six peaks of each row, as the interrogator listed them."""
    path = DATA / "strain" / "beam" / f"{number}.txt"
    table = np.loadtxt(path, delimiter="\t", skiprows=1, usecols=range(1, 8))
    return Block(table[:, 1:].T.astype(np.float32), BEAM_SENSORS, ("nm",) * 6, table[0, 0], times_s=table[:, 0])


def faulty_beam(block: Block, kind: str, sensor: int, first: int) -> Block:
    """The simulator's fault on a real grating, with strain counted from the unloaded first row."""
    samples, rng = block.samples.copy(), np.random.default_rng(sensor)
    rest_nm = float(samples[sensor, 0])
    strain = inject_fault(kind, microstrain(samples[sensor, first:].astype(float), rest_nm, 0.78), 1, rng)
    samples[sensor, first:] = rest_nm * (1 + 0.78e-6 * (strain + rng.normal(0, 0.1, len(strain))))
    return replace(block, samples=samples)
