from typing import Annotated

import typer

from nacellewatch.cli.options import SceneOption


def demo(
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this broker instead of an embedded one.")
    ] = None,
    scene: SceneOption = None,
) -> None:
    """Stream a simulated turbine through the agent and a broker."""
    from nacellewatch.core.display import plain_console
    from nacellewatch.simulation.demo.show import run_demo
    from nacellewatch.simulation.turbine import make_turbine

    if not run_demo(make_turbine(scene), broker, plain_console()):
        raise typer.Exit(1)
