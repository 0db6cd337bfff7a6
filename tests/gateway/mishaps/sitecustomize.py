"""Loaded into an agent's process by PYTHONPATH: a clock that can be stepped, and monitors with bugs, by their names."""

import os
import signal
import time
from pathlib import Path

from nacellewatch.core.findings import Finding
from nacellewatch.monitors.bearing.monitor import BearingMonitor

FOLDER = Path(os.environ["MISHAPS"])
_time, _init, _feed = time.time, BearingMonitor.__init__, BearingMonitor.feed


def stepped_time():
    return _time() + (float(os.readlink(FOLDER / "clock")) if (FOLDER / "clock").is_symlink() else 0)  # noqa: PTH115


def init(self, name, *args):
    if name == "dies_starting":
        os.kill(os.getpid(), signal.SIGKILL)
    _init(self, name, *args)


def feed(self, block):
    while self.name == "hangs" and (FOLDER / "hang").exists():
        (FOLDER / "hanging").touch()
        time.sleep(0.05)
    if self.name == "throws" and (FOLDER / "throw").exists():
        raise ZeroDivisionError("a bug")
    if self.name == "dies_judging" and len(block) > 1:
        os.kill(os.getpid(), signal.SIGKILL)
    if self.name == "chatty":  # A trend value a sample, and an alarm while it is negative.
        return [
            Finding(self.name, block.time_at(at), "alarm" if x < 0 else "ok", "", settled=True, indicators={"x": x})
            for at, x in enumerate(block.samples[0].tolist())
        ]
    return _feed(self, block)


time.time, BearingMonitor.__init__, BearingMonitor.feed = stepped_time, init, feed
