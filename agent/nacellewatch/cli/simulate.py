from pathlib import Path
from typing import Annotated

import typer

from nacellewatch.cli.options import SceneOption
from nacellewatch.core.errors import InputError


def simulate(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")] = Path("simulated"),
    scene: SceneOption = None,
    healthy: Annotated[bool, typer.Option("--healthy", help="No faults, and long enough to calibrate on.")] = False,
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Write logs of a turbine with known faults, and its config."""
    from nacellewatch.simulation.turbine import make_turbine, write_logs

    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; name a new folder")
        turbine = make_turbine(scene, seed, healthy)
        write_logs(turbine, folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
    print(f"Wrote {len(turbine.sources)} logs, with the faults listed in {folder / 'truth.json'}. Next:")
    print(f"  nacellewatch replay --config {folder / 'config.toml'} {folder / 'logs'}")
