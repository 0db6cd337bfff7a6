"""Blocks in, Findings out. Monitors do no I/O and never read a clock: time comes with the Blocks."""

from typing import TYPE_CHECKING

from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.errors import InputError
from nacellewatch.core.registry import MONITORS
from nacellewatch.monitors.advice import Advice
from nacellewatch.monitors.base import Monitor
from nacellewatch.monitors.method_choice import with_chosen_method

if TYPE_CHECKING:
    from nacellewatch.bundle import Part


def make_monitor(name: str, config: MonitorConfig, part: "Part | None" = None) -> Monitor:
    try:
        monitor: Monitor = MONITORS.load(config.kind)(name, with_chosen_method(config, part), part)
    except InputError as error:
        raise type(error)(f"monitors.{name}: {error}") from None
    return monitor


def advice_of(kind: str) -> Advice:
    advice: Advice = MONITORS.load(kind).advice
    return advice
