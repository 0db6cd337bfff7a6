"""A real bearing run to its end, with and without a baseline."""

import json
from datetime import datetime

from benchmarks.common import table
from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job
from testbed.ims import CONFIG, END, FOLDER, healthy_files


def main() -> None:
    config = validate(Config, CONFIG, "config")
    healthy, blocks = list(read_blocks(healthy_files(), config)), list(read_blocks([FOLDER], config))
    parts = {name: fit(Job(name, monitor, lambda: healthy)) for name, monitor in config.monitors.items()}
    rows = []
    for limits, given in (("baseline", parts), ("fixed", {})):
        pipeline = Pipeline(config, build_monitors(config, given))
        for message in (message for block in blocks for message in pipeline.feed(block).messages):
            if "/alarm/" in message.topic:
                alarm = json.loads(message.payload)
                hours = (END - datetime.fromisoformat(alarm["time"])).total_seconds() / 3600
                rows.append(
                    (limits, message.topic.split("/", 3)[3], alarm["level"], alarm["fault"], alarm["time"], hours)
                )
    table(
        "A run to failure, real",
        "Every alarm message for the four bearings of IMS set 2 (Lee, Qiu, Yu and Lin, University of Cincinnati), one "
        "second every two hours. Bearing 1 ends with an outer-race failure, and the others hear it. The baseline is "
        "from 12 to 14 February.",
        ("Limits", "Monitor", "Level", "Fault", "Time", "Hours before the end"),
        rows,
    )
