from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

State = Mapping[str, Any]
"""Flat: each value is a JSON value or a NumPy array. It carries its own `version`."""


class Monitor(ABC):
    """Watches one thing. Its findings must not depend on how the stream is cut into blocks.

    The constructor raises InputError if the monitor needs a calibration and `part` is missing or does not fit.
    """

    Config: ClassVar[type[MonitorConfig]]

    def __init__(self, name: str, config: Any, part: "Part | None" = None) -> None:
        self.name = name
        self.config = config
        self.part = part

    @abstractmethod
    def feed(self, block: Block) -> list[Finding]:
        """Take a block that holds at least one of `config.all_signals`. InputError if it can never be used."""

    def finish(self) -> list[Finding]:
        """The data has ended."""
        return []

    def state(self) -> State | None:
        """What must survive a restart, if anything."""
        return None

    def restore(self, state: State) -> None:  # noqa: B027
        """Go on from an earlier `state()` of a monitor with the same config."""

    def reset_baseline(self) -> None:  # noqa: B027
        """The component was repaired or replaced: forget what was gathered about the old one."""
