"""What the office can fetch: the captures behind an alarm or a fresh one, as a ZIP with the monitors' settings."""

import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from nacellewatch.config import Config
from nacellewatch.config.writing import to_toml
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.captures import CaptureCutter
from nacellewatch.monitors.companions import Companion
from nacellewatch.mqtt.archives import SETTINGS, pack
from nacellewatch.mqtt.connection import MAX_PAYLOAD_BYTES
from nacellewatch.recordings.formats.recorded import encode_blocks, read_blocks
from nacellewatch.sources.base import BLOCK_S

_UNSCHEDULED_S = 10.0
"""The length of a fresh capture for a monitor that has no `capture_s`."""
_SAMPLE_BYTES = 4
_SHARE_FOR_SAMPLES = 0.9
_MAX_COMPANION_LAG_S = 30.0
_SLACK_S = 5.0


class FreshCapture:
    """Takes one capture of a monitor's signals from now on, apart from the monitor and its schedule.

    It is shortened if it would not fit in `MAX_PAYLOAD_BYTES`.
    """

    def __init__(self, config: Config, name: str) -> None:
        self._config, self._name, monitor = config, name, config.monitors[name]
        rates_hz = {channel: source.rate_hz for source in config.sources.values() for channel in source.channels}
        bytes_a_second = _SAMPLE_BYTES * sum(rates_hz[signal] for signal in monitor.all_signals)
        wanted_s = monitor.schedule.capture_s if monitor.schedule else _UNSCHEDULED_S
        length_s = min(wanted_s, _SHARE_FOR_SAMPLES * MAX_PAYLOAD_BYTES / bytes_a_second)
        # A companion's next value may be a poll away, and the poll may be late.
        polls_s = max((2 / rates_hz[signal] for signal in monitor.recorded_companions), default=0.0)
        self._lag_s = min(polls_s + BLOCK_S + 1, _MAX_COMPANION_LAG_S)
        self.longest_s = 2 * length_s + self._lag_s + _SLACK_S
        """It has ended by then. A broken stream gives its longest piece after twice the length."""
        self._deadline_s = time.monotonic() + self.longest_s
        self._companions = [Companion(signal, self.longest_s) for signal in monitor.recorded_companions]
        self._cutters = {
            signal: CaptureCutter(signal, length_s, 0, pieces=True)
            for signal in monitor.all_signals
            if signal not in monitor.recorded_companions
        }
        self._captures: list[Block] = []

    def feed(self, block: Block) -> None:
        """InputError if the block can never make a capture."""
        for companion in self._companions:
            companion.feed(block, min((capture.start_s for capture in self._captures), default=block.start_s))
        for signal in [signal for signal in self._cutters if signal in block.names]:
            if capture := next(self._cutters[signal].feed(block), None):
                self._captures.append(capture)
                del self._cutters[signal]
                if not self._cutters:
                    self._deadline_s = min(self._deadline_s, time.monotonic() + self._lag_s)

    @property
    def has_ended(self) -> bool:
        if time.monotonic() > self._deadline_s:
            return True
        end_s = max((capture.last_s for capture in self._captures), default=0.0)
        return not self._cutters and all(companion.reaches(end_s) for companion in self._companions)

    def archive(self) -> bytes:
        """One recording a signal, of as much as has come. InputError if nothing has."""
        captures = self._captures + [piece for cutter in self._cutters.values() for piece in cutter.finish()]
        if not captures:
            raise InputError(f"no data has come from {', '.join(self._cutters)} in {self.longest_s:.0f} s")
        span_s = min(capture.start_s for capture in captures), max(capture.last_s for capture in captures)
        signals = [*([capture] for capture in captures), *(one.blocks_around(*span_s) for one in self._companions)]
        files = {f"{number}.npz": encode_blocks(blocks) for number, blocks in enumerate(filter(None, signals), 1)}
        return _archive(files, self._config, [self._name])


def alarm_archive(files: Sequence[Path], config: Config) -> bytes:
    """The recorder's files, with the settings of each monitor that reads one of their signals as its own."""
    if sum(file.stat().st_size for file in files) > MAX_PAYLOAD_BYTES:
        raise InputError(f"its captures have more than {MAX_PAYLOAD_BYTES:,} bytes; copy {files[0].parent} instead")
    signals = {signal for file in files for signal in next(read_blocks(file)).names}
    names = [
        name
        for name, monitor in config.monitors.items()
        if signals & (set(monitor.all_signals) - set(monitor.recorded_companions))
    ]
    return _archive({file.name: file.read_bytes() for file in files}, config, names)


def _archive(files: Mapping[str, bytes], config: Config, monitors: Iterable[str]) -> bytes:
    """The settings are a config for `replay`, which holds nothing of the broker, the keys or the sources."""
    wanted = {"turbine": True, "alarms": True, "monitors": set(monitors)}
    settings = config.model_dump(mode="json", include=wanted, exclude_unset=True, exclude_none=True)  # type: ignore[arg-type]
    return pack({**files, SETTINGS: to_toml(settings).encode()})
