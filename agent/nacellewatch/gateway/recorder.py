"""Keeps the captures behind each alarm, and if asked every sample, in files that `replay` reads."""

import re
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from nacellewatch.config import Config
from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.findings import Finding
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.recording_folder import RecordingFolder
from nacellewatch.monitors.base import Monitor, Reconstruction
from nacellewatch.monitors.companions import Companion
from nacellewatch.monitors.pipeline import AlarmKey, Step
from nacellewatch.recordings.formats.recorded import ALARMS, STREAM

_ESTIMATE = ".estimate"
_FILE_BYTES = 4 << 20
_FILE_BLOCKS = 10_000
_FILE_S = 300.0
_HELD_BYTES = 32 << 20
_LAG_S = 30.0
"""How long after a capture's end it may be judged, and still find its speed or angle here."""


@dataclass
class _FileBuffer:
    """One source's blocks on their way into a file."""

    since_s: float
    blocks: list[Block] = field(default_factory=list)
    bytes: int = 0


class Recorder:
    def __init__(self, config: Config, problems: Problems) -> None:
        self._settings, self._config = config.recorder, config
        max_bytes = int(config.recorder.max_mb * 1e6)
        self._folder = RecordingFolder(config.recorder.folder or config.state_dir / "recordings", max_bytes, problems)
        self._file_bytes = min(_FILE_BYTES, max_bytes // 8)
        self._number = self._folder.last_number()
        self._buffers: dict[str, _FileBuffer] = {}
        self._interrupted: set[str] = set()
        self._companions: dict[str, Companion] = {}
        """Signals such as speed and angle, without which a capture cannot be judged again."""
        self._suspects: dict[AlarmKey, deque[list[Block]]] = {}
        """Each alarm's latest faulty captures, each with its companions."""
        self._calm: Counter[AlarmKey] = Counter()

    def follow(self, config: Config) -> None:
        same = [key for key in self._suspects if config.monitors.get(key[0]) == self._config.monitors[key[0]]]
        self._suspects = {key: self._suspects[key] for key in same}
        self._config, keep_s = config, dict[str, float]()
        for monitor in config.monitors.values() if self._settings.alarms else ():
            capture_s = monitor.schedule.capture_s if monitor.schedule else 0
            for signal in monitor.recorded_companions:
                keep_s[signal] = max(keep_s.get(signal, 0), capture_s + _LAG_S)
        self._companions = {signal: self._companions.get(signal) or Companion(signal, 0) for signal in keep_s}
        for signal, companion in self._companions.items():
            companion.keep_s = keep_s[signal]

    def feed(self, source: str, block: Block) -> None:
        """Call with each block before the monitors get it."""
        for signal in self._companions.keys() & block.names:
            self._companions[signal].feed(block)
        if self._settings.everything:
            self._buffer(source, block)

    def attach(self, monitor: Monitor) -> Monitor:
        """Have the monitor's substituted values recorded, if that is wanted."""
        if self._settings.everything or self._settings.repaired:
            monitor.on_reconstruction = partial(self._keep_estimates, monitor.name)
        return monitor

    def _keep_estimates(self, monitor: str, rows: Reconstruction) -> None:
        """A channel for each sensor that is out, under a name that no replay takes for its readings."""
        source, out = f"{monitor}{_ESTIMATE}", np.flatnonzero(rows.substituted.all(axis=0))
        if not len(out):
            self._interrupted.add(source)
            return
        names, samples = tuple(rows.sensors[at] + _ESTIMATE for at in out), rows.values[:, out].T.astype(np.float32)
        self._buffer(source, Block(samples, names, (None,) * len(out), float(rows.times_s[0]), times_s=rows.times_s))

    def _buffer(self, source: str, block: Block) -> None:
        if source in self._buffers and _layout(self._buffers[source].blocks[0]) != _layout(block):
            self._file(source)
        buffer = self._buffers.setdefault(source, _FileBuffer(time.monotonic()))
        buffer.blocks.append(replace(block, gap=True) if source in self._interrupted else block)
        self._interrupted.discard(source)
        buffer.bytes += block.samples.nbytes
        if buffer.bytes >= self._file_bytes or len(buffer.blocks) >= _FILE_BLOCKS:
            self._file(source)

    def note(self, step: Step) -> None:
        if not self._settings.alarms:
            return
        first_seq = step.seq - len(step.announced) + 1
        due = {(sent.monitor, sent.key, sent.time_s): seq for seq, sent in enumerate(step.announced, first_seq)}
        for finding in step.findings:
            if finding.capture is None or finding.level is None:
                continue
            seq = due.get((finding.monitor, finding.key, finding.time_s))
            behind = self._suspect(finding) if finding.subject == "component" else [[finding.capture]]
            if seq and step.announced[seq - first_seq].level != "ok":
                self._file_alarm(seq, (block for blocks in behind for block in blocks))

    def tick(self) -> None:
        for source in [
            source for source, buffer in self._buffers.items() if time.monotonic() - buffer.since_s > _FILE_S
        ]:
            self._file(source)

    def files_behind(self, seq: int) -> list[Path]:
        return sorted((self._folder.path / _alarm_folder(seq)).glob("*.npz"))

    def close(self) -> None:
        for source in list(self._buffers):
            self._file(source)
        self._folder.close(5)

    def _suspect(self, finding: Finding) -> list[list[Block]]:
        """As many faulty captures as it takes to raise the alarm, so that their replay raises it too."""
        assert finding.capture is not None
        alarms, key = self._config.alarms_for(finding.monitor), (finding.monitor, finding.key)
        held = self._suspects.setdefault(key, deque())
        if finding.level == "ok":
            self._calm[key] += 1
            if self._calm[key] >= alarms.window:  # Their votes have run out.
                held.clear()
            return [*held, [finding.capture]]
        self._calm[key] = 0
        held.append([finding.capture, *self._around(finding.monitor, finding.capture)])
        room = _HELD_BYTES / sum(bool(other) for other in self._suspects.values())
        while len(held) > alarms.raise_after or (len(held) > 1 and _bytes(held) > room):
            held.popleft()
        return list(held)

    def _around(self, monitor: str, capture: Block) -> Iterable[Block]:
        """The companions' blocks from the last before the capture to the first after it."""
        for signal in self._config.monitors[monitor].recorded_companions:
            if signal not in capture.names:
                yield from self._companions[signal].blocks_around(capture.start_s, capture.last_s)

    def _file_alarm(self, seq: int, blocks: Iterable[Block]) -> None:
        files: dict[object, list[Block]] = {}
        for block in dict.fromkeys(blocks):  # Two captures in a row share a companion's block.
            earlier = files.setdefault(_layout(block), [])
            follows = bool(earlier) and abs(block.start_s - earlier[-1].last_s) < 2 / (block.rate_hz or 1)
            earlier.append(block if follows else replace(block, gap=True))
        for number, own in enumerate(files.values(), 1):
            self._folder.put(_alarm_folder(seq) / _file_name(str(number), own[0], own[0].names[0]), own)

    def _file(self, source: str) -> None:
        blocks = self._buffers.pop(source).blocks
        self._number += 1  # By number first: the clock may step back.
        if not self._folder.put(Path(STREAM, _file_name(f"{self._number:09}", blocks[0], source)), blocks):
            self._interrupted.add(source)


def _layout(block: Block) -> object:
    return block.names, block.units, block.rate_hz


def _bytes(captures: Iterable[list[Block]]) -> int:
    return sum(block.samples.nbytes for blocks in captures for block in blocks)


def _alarm_folder(seq: int) -> Path:
    return Path(ALARMS, f"{seq:06}")


def _file_name(number: str, first: Block, label: str) -> str:
    moment = re.sub("[-:]", "", iso_time(first.start_s))
    return f"{number}_{moment}_{re.sub(r'[^A-Za-z0-9_-]+', '_', label)[:40]}.npz"
