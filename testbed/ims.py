"""IMS set 2, a real run to failure: its files and a config for its four bearings."""

from datetime import datetime
from pathlib import Path

from testbed.records import DATA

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
