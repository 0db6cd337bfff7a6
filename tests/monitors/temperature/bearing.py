"""A simulated gearbox and its calibration, which is made once for all tests."""

from dataclasses import replace
from functools import cache

import numpy as np

from nacellewatch.core.blocks import iso_time
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.simulation.scene import START_S, make_scene
from nacellewatch.simulation.temperature import INPUTS, SIGNAL, scada
from testbed.overheating import replay
from testbed.scada import DAY_S, calibrated

LATER_S = START_S + 365 * DAY_S


def config(**keys):
    return TemperatureConfig(**{"signal": SIGNAL, "inputs": INPUTS, **keys})


@cache
def part():
    return calibrated(config(), [make_scene("temperature", healthy=True).sources["scada"]])


def log(days, onset_days=np.inf, rise_days=60, seed=2):
    """From the year after the calibration."""
    return replace(scada(np.random.default_rng(seed), days, onset_days, rise_days), start_s=LATER_S)


def changed(block, signal, change):
    """`change` takes the signal's values and their times in days."""
    samples = block.samples.copy()
    samples[block.names.index(signal)] = change(block[signal], (block.times() - block.start_s) / DAY_S)
    return replace(block, samples=samples)


def pieces(block, size):
    return [block.cut(first, min(first + size, len(block))) for first in range(0, len(block), size)]


def messages(*blocks, **keys):
    return replay(config(**keys), part(), blocks)[1]


def day_of(time_s):
    return (time_s - LATER_S) / DAY_S


def write_table(path, times_s, names, samples):
    rows = (",".join([iso_time(time_s), *map(str, row)]) for time_s, row in zip(times_s, samples.T, strict=True))
    path.write_text("\n".join([",".join(["time", *names]), *rows]) + "\n")
    return path


def write_log(path, block):
    return write_table(path, block.times(), block.names, block.samples)
