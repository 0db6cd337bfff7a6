"""A real bearing run to its end, with and without a baseline."""

import json
from datetime import datetime
from pathlib import Path

from benchmarks.common import table
from benchmarks.records import DATA
from nacellewatch.assembly import build_monitors
from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.pipeline import Pipeline
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.job import Job

FOLDER = DATA / "run_to_failure"
END = datetime.fromisoformat("2004-02-19T06:22:39Z")
_CHANNELS = ["b1", "b2", "b3", "b4"]
_BEARING = {
    "kind": "bearing",
    "rpm": 2000,
    "orders": {"inner": 8.908, "outer": 7.092, "ball": 4.197, "cage": 0.4433},
    "capture_s": 1,
}
CONFIG = {
    "turbine": "rig",
    "calibration": "bundle",
    "sources": {"rig": {"driver": "serial", "port": "unused", "rate_hz": 20_480, "channels": _CHANNELS}},
    "monitors": {f"bearing_{channel[1]}": _BEARING | {"signal": channel} for channel in _CHANNELS},
}


def healthy_files() -> list[Path]:
    return sorted(path for path in FOLDER.iterdir() if path.name < "2004.02.15")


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
