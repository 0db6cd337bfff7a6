from pathlib import Path
from typing import Annotated

import typer

from nacellewatch.cli.options import ConfigOption, JsonOption, reads_files, warn
from nacellewatch.recordings.options import ReadOptions


@reads_files
def replay(
    paths: Annotated[list[Path], typer.Argument(help="Recordings, or folders of them.")],
    config: ConfigOption,
    reading: ReadOptions,
    as_json: JsonOption = False,
) -> None:
    """Run logs through the monitors, and print the alarms."""
    import json

    from nacellewatch.assembly import build_monitors
    from nacellewatch.config import load_config
    from nacellewatch.display import alarm_line, plain_console
    from nacellewatch.pipeline import Pipeline, Step
    from nacellewatch.recordings.timeline import read_blocks

    settings = load_config(config)
    pipeline, console = Pipeline(settings, build_monitors(settings)), plain_console()

    def show(step: Step) -> None:
        for message in step.messages:
            if as_json:
                print(message.json_line())
            elif not message.expendable:
                console.print(alarm_line(message.topic.split("/", 3)[3], json.loads(message.payload)))

    for block in read_blocks(paths, settings, reading, warn):
        show(pipeline.feed(block))
    show(pipeline.finish())
