"""Builds a config's monitors, each with its part of the calibration bundle."""

from nacellewatch.config import Config
from nacellewatch.monitors import make_monitor
from nacellewatch.monitors.base import Monitor


def build_monitors(config: Config) -> dict[str, Monitor]:
    return {name: make_monitor(name, monitor) for name, monitor in config.monitors.items()}
