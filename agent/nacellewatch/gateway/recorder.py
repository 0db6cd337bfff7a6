"""Keeps the captures behind each alarm, and if asked every sample, in files that `replay` reads."""

import re
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from nacellewatch.config import Config
from nacellewatch.config.monitor import WaveformMonitorConfig
from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.findings import Finding
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.recording_folder import Shelf
from nacellewatch.monitors.pipeline import Step
from nacellewatch.recordings.formats.recorded import ALARMS, STREAM

_FILE_BYTES = 4 << 20
_FILE_BLOCKS = 10_000
_FILE_S = 300.0
_HELD_BYTES = 32 << 20
_LAG_S = 30.0
"""How long after a capture's end it may be judged, and still find its speed or angle here."""


@dataclass
class _Reel:
    """One source's blocks on their way into a file."""

    since_s: float
    blocks: list[Block] = field(default_factory=list)
    bytes: int = 0


class Recorder:
    def __init__(self, config: Config, problems: Problems) -> None:
        self._settings, self._config = config.recorder, config
        max_bytes = int(config.recorder.max_mb * 1e6)
        self._shelf = Shelf(config.recorder.folder or config.state_dir / "recordings", max_bytes, problems)
        self._file_bytes = min(_FILE_BYTES, max_bytes // 8)
        self._number = self._shelf.last_number()
        self._reels: dict[str, _Reel] = {}
        self._torn: set[str] = set()
        self._companions: dict[str, float] = {}
        """Signals such as speed and angle, without which a capture cannot be judged again: how long to keep each."""
        self._recent: dict[str, deque[Block]] = {}
        self._suspects: dict[str, deque[list[Block]]] = {}
        """Each monitor's latest faulty captures, each with its companions."""
        self._calm: Counter[str] = Counter()

    def follow(self, config: Config) -> None:
        same = [name for name in self._suspects if config.monitors.get(name) == self._config.monitors[name]]
        self._suspects = {name: self._suspects[name] for name in same}
        self._config, self._companions = config, {}
        for monitor in config.monitors.values():
            if isinstance(monitor, WaveformMonitorConfig) and self._settings.alarms:
                keep_s = getattr(monitor, "capture_s", 0) + _LAG_S
                for signal in set(monitor.all_signals) - {monitor.signal}:
                    self._companions[signal] = max(self._companions.get(signal, 0), keep_s)
        self._recent = {signal: self._recent.get(signal, deque()) for signal in self._companions}

    def take(self, source: str, block: Block) -> None:
        """Call with each block before the monitors get it."""
        for signal in self._companions.keys() & block.names:
            self._remember(signal, block)
        if not self._settings.everything:
            return
        if source in self._reels and _layout(self._reels[source].blocks[0]) != _layout(block):
            self._file(source)
        reel = self._reels.setdefault(source, _Reel(time.monotonic()))
        reel.blocks.append(replace(block, gap=True) if source in self._torn else block)
        self._torn.discard(source)
        reel.bytes += block.samples.nbytes
        if reel.bytes >= self._file_bytes or len(reel.blocks) >= _FILE_BLOCKS:
            self._file(source)

    def note(self, step: Step) -> None:
        if not self._settings.alarms:
            return
        first_seq = step.seq - len(step.announced) + 1
        due = {(told.monitor, told.sensor, told.time_s): seq for seq, told in enumerate(step.announced, first_seq)}
        for finding in step.findings:
            if finding.capture is None or finding.level is None:
                continue
            seq = due.get((finding.monitor, finding.sensor, finding.time_s))
            behind = self._suspect(finding) if finding.sensor is None else [[finding.capture]]
            if seq and step.announced[seq - first_seq].level != "ok":
                self._file_alarm(seq, (block for blocks in behind for block in blocks))

    def tick(self) -> None:
        for source in [source for source, reel in self._reels.items() if time.monotonic() - reel.since_s > _FILE_S]:
            self._file(source)

    def files_behind(self, seq: int) -> list[Path]:
        return sorted((self._shelf.folder / _alarm_folder(seq)).glob("*.npz"))

    def close(self) -> None:
        for source in list(self._reels):
            self._file(source)
        self._shelf.close(5)

    def _remember(self, signal: str, block: Block) -> None:
        recent = self._recent[signal]
        if recent and block.start_s < recent[-1].start_s:  # The clock stepped back.
            recent.clear()
        recent.append(replace(block, samples=block[signal][None].copy(), names=(signal,), units=(block.unit(signal),)))
        while len(recent) > 2 and (recent[1].last_s < block.start_s - self._companions[signal]):
            recent.popleft()

    def _suspect(self, finding: Finding) -> list[list[Block]]:
        """As many faulty captures as it takes to raise the alarm, so that their replay raises it too."""
        assert finding.capture is not None
        alarms = self._config.alarms_for(finding.monitor)
        held = self._suspects.setdefault(finding.monitor, deque())
        if finding.level == "ok":
            self._calm[finding.monitor] += 1
            if self._calm[finding.monitor] >= alarms.window:  # Their votes have run out.
                held.clear()
            return [*held, [finding.capture]]
        self._calm[finding.monitor] = 0
        held.append([finding.capture, *self._around(finding.monitor, finding.capture)])
        room = _HELD_BYTES / sum(bool(other) for other in self._suspects.values())
        while len(held) > alarms.raise_after or (len(held) > 1 and _bytes(held) > room):
            held.popleft()
        return list(held)

    def _around(self, monitor: str, capture: Block) -> Iterable[Block]:
        """The companions' blocks from the last before the capture to the first after it."""
        for signal in (self._recent.keys() & self._config.monitors[monitor].all_signals) - set(capture.names):
            recent = list(self._recent[signal])
            first = sum(block.start_s <= capture.start_s for block in recent) - 1
            stop = sum(block.last_s < capture.last_s for block in recent) + 1
            yield from recent[max(first, 0) : stop]

    def _file_alarm(self, seq: int, blocks: Iterable[Block]) -> None:
        files: dict[object, list[Block]] = {}
        for block in dict.fromkeys(blocks):  # Two captures in a row share a companion's block.
            earlier = files.setdefault(_layout(block), [])
            follows = bool(earlier) and abs(block.start_s - earlier[-1].last_s) < 2 / (block.rate_hz or 1)
            earlier.append(block if follows else replace(block, gap=True))
        for number, own in enumerate(files.values(), 1):
            self._shelf.put(_alarm_folder(seq) / _file_name(str(number), own[0], own[0].names[0]), own)

    def _file(self, source: str) -> None:
        blocks = self._reels.pop(source).blocks
        self._number += 1  # By number first: the clock may step back.
        if not self._shelf.put(Path(STREAM, _file_name(f"{self._number:09}", blocks[0], source)), blocks):
            self._torn.add(source)


def _layout(block: Block) -> object:
    return block.names, block.units, block.rate_hz


def _bytes(captures: Iterable[list[Block]]) -> int:
    return sum(block.samples.nbytes for blocks in captures for block in blocks)


def _alarm_folder(seq: int) -> Path:
    return Path(ALARMS, f"{seq:06}")


def _file_name(number: str, first: Block, label: str) -> str:
    moment = re.sub("[-:]", "", iso_time(first.start_s))
    return f"{number}_{moment}_{re.sub(r'[^A-Za-z0-9_-]+', '_', label)[:40]}.npz"
