import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block
from nacellewatch.core.events import Events
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.advice import Advice

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

State = Mapping[str, Any]
"""Flat: each value is a JSON value or a NumPy array. It carries its own `version`."""

Arbiter = Callable[[list[Finding]], list[Finding]]
"""Takes all findings of one step, in time order, and gives them back with those of its own monitors revised."""

_COMPANION_LAG_S = 30.0

Note = tuple[Literal["ok", "warning"], str]


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The best values of some sensors: a row a time, a column a sensor."""

    sensors: tuple[str, ...]
    times_s: NDArray[np.float64]
    values: Signal
    """In the readings' own unit."""
    substituted: NDArray[np.bool_]
    """Where the value is a prediction, since the reading was off or the sensor is voted out."""


class Monitor(ABC):
    """Watches one thing. Its findings must not depend on how the stream is cut into blocks.

    Its findings without a key say whether it sees: a verdict, `idle`, or else why it could not judge.

    The constructor raises NotCalibratedError if it cannot do without a `part`, and InputError if that does not fit.
    """

    Config: ClassVar[type[MonitorConfig]]
    advice: ClassVar[Advice] = Advice()
    least_blind_s: ClassVar[float] = 0.0
    """It is normal for this kind to refuse its data for so long, whatever `blind_after_s` says."""

    def __init__(self, name: str, config: Any, part: "Part | None" = None) -> None:
        self.name = name
        self.config = config
        self.part = part
        self.on_reconstruction: Callable[[Reconstruction], None] | None = None
        """A monitor that predicts its sensors' readings calls this with all rows that it has judged."""

    @property
    def finding_period_s(self) -> float:
        """While it gets data, no more than this passes between two of its findings without a key."""
        return 2 * self.config.schedule.period_s + _COMPANION_LAG_S if self.config.schedule else 150.0

    @property
    def reconstructed(self) -> tuple[str, ...]:
        """The sensors whose rows it hands to `on_reconstruction`."""
        return ()

    @classmethod
    def sample_path(cls) -> Path:
        """Its commented table for `init`: `sample.toml` beside its module. It need not exist."""
        return Path(inspect.getfile(cls)).with_name("sample.toml")

    @classmethod
    def arbiter(cls, configs: Mapping[str, Any]) -> Arbiter | None:
        """For a kind whose monitors compare their findings. `configs` are those of this kind, by name."""
        return None

    def review(self, sources: Mapping[str, SourceConfig]) -> Iterator[Note]:
        """What `check` should say about this monitor on these sources. The monitor is of no use afterwards."""
        yield from ()

    @abstractmethod
    def feed(self, block: Block) -> list[Finding]:
        """Take a block that holds at least one of `config.all_signals`. InputError if it can never be used."""

    def take_events(self, events: Events) -> None:  # noqa: B027
        """Take the log that `config.event_log` names, ahead of the data. An event counts once the data reaches it."""

    def finish(self) -> list[Finding]:
        """The data has ended."""
        return []

    def progress(self) -> Mapping[str, Any]:
        """JSON values for the status message, by its key, such as `learning`. Coarse, so that they seldom change."""
        return {}

    def state(self) -> State | None:
        """What must survive a restart, if anything."""
        return None

    def restore(self, state: State) -> None:  # noqa: B027
        """Go on from an earlier `state()` of a monitor with the same config."""

    def reset_baseline(self) -> None:  # noqa: B027
        """The component was repaired or replaced: forget what was gathered about the old one."""
