"""Scenes put together as one turbine, with the config that watches it."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from nacellewatch.config.writing import to_toml
from nacellewatch.core.blocks import iso_time
from nacellewatch.simulation.scene import SCENES, START_S, Scene, make_scene

TURBINE = "demo"


def make_turbine(names: Iterable[str] | None = None, seed: int = 1, healthy: bool = False) -> Scene:
    scenes = [make_scene(name, seed, healthy) for name in dict.fromkeys(names or SCENES)]
    sources = [name for scene in scenes for name in scene.sources]
    assert len(set(sources)) == len(sources), "two scenes have a source of one name"
    return Scene(
        {name: block for scene in scenes for name, block in scene.sources.items()},
        {name: monitor for scene in scenes for name, monitor in scene.monitors.items()},
        tuple(fault for scene in scenes for fault in scene.faults),
        any(scene.calibrated for scene in scenes),
    )


def demo_bundle() -> Path:
    return Path(str(files("nacellewatch_models") / "demo_bundle"))


def turbine_config(turbine: Scene, calibration: Path | str) -> dict[str, Any]:
    """The config's content, without sources."""
    config: dict[str, Any] = {"turbine": TURBINE, "monitors": turbine.monitors}
    return config | {"calibration": str(calibration)} if turbine.calibrated else config


def write_logs(turbine: Scene, folder: Path) -> None:
    """`logs/` with one NPZ a source, a `config.toml` that replays them, and `truth.json`."""
    from shutil import copytree

    (folder / "logs").mkdir(parents=True)
    for name, block in turbine.sources.items():
        arrays: dict[str, Any] = {channel: block[channel] for channel in block.names}
        np.savez(folder / "logs" / f"{name}.npz", rate_hz=block.rate_hz or 0, start_s=block.start_s, **arrays)
    if turbine.calibrated:  # A copy, since `calibrate` would write over it.
        copytree(demo_bundle(), folder / "bundle")
    (folder / "config.toml").write_text(to_toml(turbine_config(turbine, "bundle")), encoding="utf-8")
    faults = [asdict(fault) | {"onset": iso_time(START_S + fault.onset_s)} for fault in turbine.faults]
    (folder / "truth.json").write_text(json.dumps({"version": 1, "faults": faults}, indent=2) + "\n", encoding="utf-8")
