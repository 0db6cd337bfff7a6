"""A first config, put together from the commented samples."""

import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from nacellewatch.config.base import validate
from nacellewatch.config.turbine import Config
from nacellewatch.core.errors import InputError, choices
from nacellewatch.core.registry import DRIVERS


def first_config(turbine: str, drivers: Sequence[str], broker: str | None) -> str:
    for driver in drivers:
        if driver not in DRIVERS.built_in:
            raise InputError(f"no sample for the driver {driver!r}; {choices(driver, DRIVERS.built_in)}")
    validate(Config, {"turbine": turbine} | ({} if broker is None else {"mqtt": {"url": broker}}), "init", Path())
    head = _sample("head")
    if broker is not None:
        head = head.replace('# [mqtt]\n# url = "mqtts://broker.example.org"', f"[mqtt]\nurl = {_quoted(broker)}")
    head = head.replace('turbine = "T01"', f"turbine = {_quoted(turbine)}", 1)
    return "\n".join([head, *map(_sample, dict.fromkeys(drivers)), _sample("tail")])


def _sample(name: str) -> str:
    return (files("nacellewatch.config") / "samples" / f"{name}.toml").read_text("utf-8")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
