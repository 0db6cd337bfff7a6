"""Builds a config's monitors, each with its part of the calibration bundle."""

from collections.abc import Mapping

import numpy as np

from nacellewatch.bundle import Part, bundle_exists, read_bundle
from nacellewatch.config import Config
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError, NotCalibratedError
from nacellewatch.monitors import make_monitor
from nacellewatch.monitors.base import Monitor


def build_monitors(config: Config, parts: Mapping[str, Part] | None = None) -> dict[str, Monitor]:
    """`parts` stands in for the bundle that the config names."""
    parts = load_parts(config) if parts is None else parts
    monitors = {}
    for name, monitor in config.monitors.items():
        if name in parts:
            _check_fit(config, name, parts[name])
        try:
            monitors[name] = make_monitor(name, monitor, parts.get(name))
        except NotCalibratedError as error:
            if name in parts:
                raise
            raise NotCalibratedError(f"{error} ({_why_no_part(config, parts)})") from None
    return monitors


def try_out(config: Config, monitors: Mapping[str, Monitor]) -> None:
    """Some settings only show to be impossible at the source's rate. The monitors are of no use afterwards."""
    for name, monitor in monitors.items():
        for source in config.sources.values():
            if set(source.channels).isdisjoint(monitor.config.all_signals):
                continue
            samples = np.zeros((len(source.channels), 1), np.float32)
            try:
                monitor.feed(Block(samples, source.channels, source.units, 0.0, source.rate_hz, gap=True))
            except InputError as error:
                raise InputError(f"monitors.{name}: {error}") from None
            except Exception:  # A bug, and no fault of the config: it is reported if real data meets it too.
                continue


def load_parts(config: Config) -> dict[str, Part]:
    """Empty until the first calibration: only a monitor knows whether it can do without."""
    if config.calibration is None or not bundle_exists(config.calibration):
        return {}
    return read_bundle(config.calibration)


def _why_no_part(config: Config, parts: Mapping[str, Part]) -> str:
    if config.calibration is None:
        return 'the config has no line such as calibration = "bundle"'
    if not parts:
        return f"there is no bundle at {config.calibration}"
    return f"the bundle at {config.calibration} was made for: {', '.join(parts)}"


def _check_fit(config: Config, name: str, part: Part) -> None:
    monitor = config.monitors[name]
    if part.kind != monitor.kind:
        raise InputError(
            f"monitors.{name} is of kind {monitor.kind}, but was calibrated as {part.kind}; calibrate again"
        )
    if part.signals != monitor.all_signals:
        raise InputError(
            f"monitors.{name} reads the signals {', '.join(monitor.all_signals)}, "
            f"but was calibrated on {', '.join(part.signals)}; calibrate again"
        )
    for source_name, source in config.sources.items():
        try:
            part.check_stream(source.channels, source.units, source.rate_hz)
        except InputError as error:
            raise InputError(f"monitors.{name}: from sources.{source_name}, {error}") from None
