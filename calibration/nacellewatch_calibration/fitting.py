"""Fits a config's monitors one after the other, and writes the bundle only if all of them succeed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nacellewatch.bundle import Part, bundle_exists, check_target, read_bundle, write_bundle
from nacellewatch.config import Config
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError, choices
from nacellewatch.core.executor import Executor
from nacellewatch.core.registry import Registry
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch_calibration.job import Job

FITS = Registry(
    "calibration of kind",
    {
        kind: f"nacellewatch_calibration.{kind}:fit"
        for kind in ("bearing", "drivetrain", "pitch", "sensor_array", "temperature")
    },
)

Logs = Callable[[Config], Iterable[Block]]
"""Reads the logs anew. It is given the config with one monitor only, so it may skip what that one does not read."""


def calibrate_into(
    folder: Path,
    config: Config,
    logs: Logs,
    names: Sequence[str] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    tell: Callable[[str], None] = lambda text: None,
    all_methods: bool = False,
) -> dict[str, Part]:
    """The parts that were fitted. With `names`, the bundle's other parts stay as they are."""
    if not config.monitors:
        raise InputError("the config has no [monitors.NAME] table, so there is nothing to calibrate")
    for name in names or ():
        if name not in config.monitors:
            raise InputError(f"the config has no monitor {name!r}; {choices(name, config.monitors, 'it has')}")
    check_target(folder)
    kept = read_bundle(folder) if names and bundle_exists(folder) else {}
    chosen = list(dict.fromkeys(names or config.monitors))
    fitted = {}
    for number, name in enumerate(chosen, 1):
        tell(f"[{number}/{len(chosen)}] {name}: calibrating")
        try:
            fitted[name] = _fit(config, name, logs, seed, executor or Executor(workers=1), tell, all_methods)
        except InputError as error:
            hint = "\nNothing was written. To fit only some monitors, name them with --monitor." * (len(chosen) > 1)
            raise type(error)(f"{error}{hint}") from None
    write_bundle(folder, kept | fitted)
    return fitted


def within(blocks: Iterable[Block], since_s: float, until_s: float) -> Iterator[Block]:
    """The samples from `since_s` up to but without `until_s`."""
    for block in blocks:
        if since_s <= block.start_s and block.last_s < until_s:
            yield block
        elif since_s <= block.last_s and block.start_s < until_s:
            first, stop = (int(index) for index in np.searchsorted(block.times(), (since_s, until_s)))
            if first < stop:
                yield replace(block.cut(first, stop), gap=block.gap or first > 0)


def _fit(
    config: Config, name: str, logs: Logs, seed: int, executor: Executor, tell: Callable[[str], None], all_methods: bool
) -> Part:
    monitor = config.monitors[name]
    alone = config.model_copy(update={"monitors": {name: monitor}})
    job = Job(
        name,
        monitor,
        lambda: logs(alone),
        seed,
        executor,
        progress=lambda text: tell(f"  {name}: {text}"),
        warn=lambda text: tell(f"warning: {name}: {text}"),
        all_methods=all_methods,
    )
    try:
        part: Part = FITS.load(monitor.kind)(job)
    except InputError as error:
        raise type(error)(f"monitors.{name}: {error}") from None
    # What the gateway would refuse must not replace a bundle that works.
    build_monitors(alone, {name: part})
    return part
