"""What a monitor kind's `fit` is given."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from nacellewatch.bundle.part import Part, same_rate, same_unit
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError, choices
from nacellewatch.core.executor import Executor


def _silent(text: str) -> None:
    pass


@dataclass
class _Seen:
    units: dict[str, str | None] = field(default_factory=dict)
    rates_hz: set[float] = field(default_factory=set)
    first_s: float = float("inf")
    last_s: float = float("-inf")


@dataclass(frozen=True)
class Job:
    name: str
    config: Any
    """The monitor's."""
    logs: Callable[[], Iterable[Block]]
    seed: int = 0
    executor: Executor = field(default_factory=lambda: Executor(workers=1))
    progress: Callable[[str], None] = _silent
    warn: Callable[[str], None] = _silent
    all_methods: bool = False
    """Try every rival of `auto`, also those that cheap evidence speaks against."""
    _seen: _Seen = field(default_factory=_Seen, init=False, repr=False)

    def blocks(self) -> Iterator[Block]:
        """The blocks that hold any of the monitor's signals, from the start on each call."""
        signals, offered = self.config.all_signals, dict[str, None]()
        for block in self.logs():
            offered.update(dict.fromkeys(block.names))
            if any(signal in block.names for signal in signals):
                self._note(block)
                yield block
        if not offered:
            raise InputError("the logs hold no samples, or none within the times given")
        for signal in signals:
            if signal not in offered:
                raise InputError(f"the logs have no signal {signal!r}; {choices(signal, offered, 'they have')}")

    def part(
        self, files: Mapping[str, bytes], scores: Mapping[str, float] | None = None, any_rate: bool = False
    ) -> Part:
        """The result of a fit, with the signals, rate, units and span of what `blocks` has yielded."""
        seen, signals = self._seen, self.config.all_signals
        rates_hz = [] if any_rate else sorted(seen.rates_hz)
        if rates_hz and not same_rate(rates_hz[0], rates_hz[-1]):
            raise InputError(
                f"the logs have {signals[0]} at both {rates_hz[0]:g} and {rates_hz[-1]:g} Hz; calibrate on one rate"
            )
        return Part(
            self.config.kind,
            signals,
            rates_hz[len(rates_hz) // 2] if rates_hz else None,
            tuple(seen.units.get(signal) for signal in signals),
            (seen.first_s, seen.last_s) if seen.units else (0.0, 0.0),
            {key: float(score) for key, score in (scores or {}).items()},
            dict(files),
        )

    def _note(self, block: Block) -> None:
        seen, signals = self._seen, self.config.all_signals
        seen.first_s, seen.last_s = min(seen.first_s, block.start_s), max(seen.last_s, block.last_s)
        if block.rate_hz is not None and signals[0] in block.names:
            seen.rates_hz.add(float(block.rate_hz))
        for signal in set(signals).intersection(block.names):
            known, unit = seen.units.get(signal), block.unit(signal)
            if known and unit and not same_unit(known, unit):
                raise InputError(f"the logs have {signal} in both {known!r} and {unit!r}; calibrate on one unit")
            seen.units[signal] = known or unit
