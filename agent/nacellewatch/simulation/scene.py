"""One part of the simulated turbine: its signals, the monitors that watch them, and what is wrong with it."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError, choices

START_S = 1_767_225_600.0  # 2026-01-01T00:00:00Z

# Each is a function (seed: int, healthy: bool) -> Scene.
SCENES = {
    "drivetrain": "nacellewatch.simulation.drivetrain:scene",
    "gearbox": "nacellewatch.simulation.broken_tooth:scene",
    "pitch": "nacellewatch.simulation.pitch:scene",
    "resonance": "nacellewatch.simulation.resonance:scene",
    "tcn": "nacellewatch.simulation.tcn:scene",
    "blade": "nacellewatch.simulation.blade:scene",
    "temperature": "nacellewatch.simulation.temperature:scene",
}


@dataclass(frozen=True)
class KnownFault:
    monitor: str
    fault: str
    """As the alarm will name it."""
    onset_s: float
    """After the scene's start."""
    sensor: str | None = None
    """The last level of the alarm's topic: a sensor, or a drivetrain's component."""


@dataclass(frozen=True)
class Scene:
    sources: dict[str, Block]
    """Each source's whole recording, at a steady rate, from START_S."""
    monitors: dict[str, dict[str, Any]]
    """As in the config file."""
    faults: tuple[KnownFault, ...]
    calibrated: bool = False
    """Its monitors need the demo turbine's bundle."""


def make_scene(name: str, seed: int = 1, healthy: bool = False) -> Scene:
    """With `healthy`, nothing is wrong, and the recording is long enough to calibrate on."""
    if name not in SCENES:
        raise InputError(f"unknown scene {name!r}; {choices(name, SCENES)}")
    scene: Scene = resolve_name(SCENES[name])(seed, healthy)
    return scene
