"""Rebuilds the demo turbine's bundle from simulation: `python -m nacellewatch_calibration.demo [SCENE...]`."""

import sys
from collections.abc import Sequence
from pathlib import Path

from nacellewatch.config.loading import parse_config
from nacellewatch.core.executor import Executor
from nacellewatch.simulation.scene import SCENES, make_scene
from nacellewatch.simulation.turbine import demo_bundle, make_turbine, turbine_config
from nacellewatch_calibration.fitting import calibrate_into

_SEED = 1000  # Not the demo's, which must judge data that nothing was fitted on.


def rebuild(folder: Path, scenes: Sequence[str] = ()) -> None:
    """With `scenes`, only those are fitted anew, and the bundle's other parts stay."""
    turbine = make_turbine(scenes or [name for name in SCENES if make_scene(name).calibrated], _SEED, healthy=True)
    with Executor() as executor:
        calibrate_into(
            folder,
            parse_config(turbine_config(turbine, folder), folder),
            lambda _: turbine.sources.values(),
            names=list(turbine.monitors) if scenes else None,
            executor=executor,
            tell=print,
        )


if __name__ == "__main__":
    rebuild(demo_bundle(), sys.argv[1:])
