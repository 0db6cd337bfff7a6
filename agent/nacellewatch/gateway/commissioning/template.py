"""A first config, put together from the commented samples."""

import inspect
import json
from collections.abc import Sequence
from pathlib import Path

from nacellewatch.config.base import validate
from nacellewatch.config.turbine import Config
from nacellewatch.core.errors import InputError, choices
from nacellewatch.core.registry import DRIVERS, MONITORS


def first_config(turbine: str, drivers: Sequence[str], broker: str | None) -> str:
    for driver in drivers:
        if driver not in DRIVERS.built_in:
            raise InputError(f"no sample for the driver {driver!r}; {choices(driver, DRIVERS.built_in)}")
    validate(Config, {"turbine": turbine} | ({} if broker is None else {"mqtt": {"url": broker}}), "init", Path())
    head = _read(Path(__file__).with_name("head.toml"))
    if broker is not None:
        head = head.replace('# [mqtt]\n# url = "mqtts://broker.example.org"', f"[mqtt]\nurl = {_quoted(broker)}")
    head = head.replace('turbine = "T01"', f"turbine = {_quoted(turbine)}", 1)
    samples = [Path(inspect.getfile(DRIVERS.load(name))).with_name("sample.toml") for name in dict.fromkeys(drivers)]
    samples += filter(Path.exists, (MONITORS.load(kind).sample_path() for kind in MONITORS.names()))
    return "\n".join([head, *map(_read, samples), _read(Path(__file__).with_name("tail.toml"))])


def _read(path: Path) -> str:
    return path.read_text("utf-8")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
