"""The reference turbine's drivetrain with twice the sensors, and with twice the bearings."""

import time
from statistics import median
from typing import Any

import numpy as np

from benchmarks.common import table, weight_headline
from benchmarks.reference_streams import DRIVETRAIN_HZ, drivetrain_loop
from nacellewatch.config.base import validate
from nacellewatch.core.blocks import Block
from nacellewatch.monitors import make_monitor
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from testbed.reference import reference_site

_ROUNDS = 9


def _twice_the_sensors(keys: dict[str, Any]) -> dict[str, Any]:
    return keys | {"signals": [*keys["signals"], *(f"{signal}_twin" for signal in keys["signals"])]}


def _twice_the_bearings(keys: dict[str, Any]) -> dict[str, Any]:
    """Each gains a neighbour of another size, so that the two share no comb."""
    added = {}
    for name, bearing in keys["bearings"].items():
        if geometry := bearing.get("geometry"):
            added[f"{name}_twin"] = bearing | {"geometry": geometry | {"elements": geometry["elements"] + 3}}
        else:
            added[f"{name}_twin"] = bearing | {"orders": {key: 1.13 * one for key, one in bearing["orders"].items()}}
    return keys | {"bearings": keys["bearings"] | added}


def main() -> None:
    once = reference_site()["monitors"]["gearbox"] | {"slow_capture_s": 0}
    variants = {
        "8 sensors, 12 bearings": once,
        "Twice the sensors": _twice_the_sensors(once),
        "Twice the bearings": _twice_the_bearings(once),
    }
    monitors = [make_monitor("gearbox", validate(DrivetrainConfig, keys, "gearbox")) for keys in variants.values()]
    rng = np.random.default_rng(1)
    (first, rpm), (second, _) = drivetrain_loop(rng), drivetrain_loop(rng)
    samples, names = np.vstack([first, second], dtype=np.float32), tuple(_twice_the_sensors(once)["signals"])
    speeds, times_s = rpm[None, :: DRIVETRAIN_HZ // 10].astype(np.float32), []
    loop_s = len(rpm) / DRIVETRAIN_HZ
    for start_s in np.arange(_ROUNDS + 1) * loop_s:
        times_s.append([])
        for monitor in monitors:
            count, begun_s = len(monitor.config.signals), time.process_time()
            monitor.feed(Block(speeds, ("gen_rpm",), ("rpm",), start_s, 10))
            findings = monitor.feed(Block(samples[:count], names[:count], ("g",) * count, start_s, DRIVETRAIN_HZ))
            times_s[-1].append(time.process_time() - begun_s)
            assert any(finding.judged for finding in findings)
    rounds_s = np.array(times_s[1:])
    rows = table(
        "Twice the sensors, twice the bearings",
        f"The reference turbine's drivetrain monitor, without its slow captures. The variants take turns, {_ROUNDS} "
        f"times {loop_s:.0f} s each, and the ratio is the median. Further blades and temperatures have a monitor "
        "each, so their cost adds up.",
        ("Drivetrain", "ms a second", "Times the first"),
        [
            (title, 1000 * median(own_s) / loop_s, median(own_s / rounds_s[:, 0]))
            for title, own_s in zip(variants, rounds_s.T, strict=True)
        ],
    )
    weight_headline("Twice its sensors; twice its bearings", f"{rows[1][2]:.2f} and {rows[2][2]:.2f} times the time")
