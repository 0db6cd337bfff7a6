"""Many recordings as one stream of Blocks in time order, as `replay` and `calibrate` take them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nacellewatch.config import Config
from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.errors import InputError, choices
from nacellewatch.recordings.base import DateOrderError, Recording, as_float32
from nacellewatch.recordings.catalog import Catalog, CatalogedStream, list_files, natural_order
from nacellewatch.recordings.copies import is_alarm_copy, without_copies
from nacellewatch.recordings.opening import open_recording
from nacellewatch.recordings.options import ReadOptions

NO_SIGNAL = "it has no signal that a monitor reads"
_RECORDER_SLACK_S = 2.0
"""A live source's clock is steered, so its files do not join to the sample."""


def read_blocks(
    paths: Sequence[Path], config: Config, options: ReadOptions | None = None, warn: Callable[[str], None] | None = None
) -> Iterator[Block]:
    """The Blocks of a Timeline, for callers that need neither its progress nor its skipped files."""
    return iter(Timeline(paths, config, options, warn))


class Timeline:
    """The Blocks of the signals that the config's monitors read, or of all if it has none, in time order.

    It can be iterated again and again. `warn` is told what was assumed or left out, and with it a bad file among good
    ones is skipped. Without it, a bad file raises.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        config: Config,
        options: ReadOptions | None = None,
        warn: Callable[[str], None] | None = None,
        names_unread: bool = True,
    ) -> None:
        """Without `names_unread`, nothing is said of a file that has none of the signals."""
        options = (options or ReadOptions()).with_config(config)
        if options.source is not None and options.source not in config.sources:
            raise InputError(f"--source {options.source!r}: {choices(options.source, config.sources, 'sources')}")
        self.skipped: dict[Path, str] = {}
        """Files that could not be read, or not to their end, and why."""
        self.unread: list[Path] = []
        """Files with none of the signals."""
        self._warn, self._warned = warn, set[str]()
        self._done: dict[CatalogedStream, float] = {}
        self._ends_s: dict[Path, float] = {}
        """How far any stream of each file has been read."""
        self._moved_s: dict[Path, float] = {}
        """The offset of each file that has no date of its own, so that its streams stay together."""
        self._entries = self._catalog_files(list_files(paths), config, options)
        for path in self.unread[:1] if names_unread else ():
            self._warn_once(path, NO_SIGNAL)
        self.files = list(dict.fromkeys(entry.path for entry in self._entries))
        self._with_pulses = {entry.path for entry in self._entries if entry.pulses}
        self._size = sum(entry.size for entry in self._entries)
        self._finished = 0
        # So that each of several undated snapshots gets its scheduled capture.
        self._spacing_s = max((getattr(monitor, "every_s", 0) or 0 for monitor in config.monitors.values()), default=0)

    @property
    def fraction(self) -> float:
        """How much has been read, from 0 to 1."""
        return (self._finished + sum(entry.size * part for entry, part in self._done.items())) / self._size

    def rates_hz(self, signal: str) -> set[float]:
        """The steady rates at which the files hold a signal."""
        return {entry.rate_hz for entry in self._entries if signal in entry.signals and entry.rate_hz}

    def __iter__(self) -> Iterator[Block]:
        self._finished, self._done, self._ends_s, self._moved_s = 0, {}, {}, {}
        all_series: dict[frozenset[str], list[CatalogedStream]] = defaultdict(list)
        for entry in self._entries:
            all_series[frozenset(entry.signals)].append(entry)
        origin_s = min((e.start_s + e.offset_s for e in self._entries if e.offset_s is not None), default=0.0)
        return _merge_by_time([self._read_series(entries, origin_s) for entries in all_series.values()])

    def _catalog_files(self, files: list[Path], config: Config, options: ReadOptions) -> list[CatalogedStream]:
        catalog, entries = Catalog(config, options), list[CatalogedStream]()
        errors: dict[Path, InputError] = {}
        notes: list[tuple[Path, str]] = []
        self.unread = []

        def scan(path: Path, date_order: str | None = None) -> None:
            try:
                found, file_notes = catalog.scan(path, date_order)
            except InputError as error:
                errors[path] = error
                return
            errors.pop(path, None)
            entries.extend(found)
            notes.extend((path, text) for text in file_notes if found)
            self.unread += [] if found else [path]

        for path in files:
            scan(path)
        for path in [path for path, error in errors.items() if isinstance(error, DateOrderError)]:
            if len(catalog.date_orders) == 1:  # One logger wrote them all, and another day's file settles it.
                scan(path, next(iter(catalog.date_orders)))
            if isinstance(errors.get(path), DateOrderError):
                raise errors[path]
        held = {signal for entry in entries for signal in entry.signals}
        lacking = {
            name: f"monitors.{name}: the logs have no signal {absent[0]!r}; "
            + choices(absent[0], catalog.seen_channels, "they have")
            for name, monitor in config.monitors.items()
            if (absent := [signal for signal in monitor.all_signals if signal not in held])
        }
        variables = len(config.sources) == 1 and all(path.suffix.lower() == ".mat" for path in files)
        if variables and not (
            entries or errors or options.source
        ):  # Their names are often defaults, such as `VarName5`.
            return self._catalog_files(files, config, replace(options, source=next(iter(config.sources))))
        useless = not entries or (lacking and len(lacking) == len(config.monitors))
        unread = (set(catalog.seen_channels) & set(catalog.wanted)) - held  # Found by name, in a file that was refused.
        if errors and (self._warn is None or (useless and (unread or not catalog.seen_channels))):
            raise next(iter(errors.values()))
        if useless:
            hint = "If a channel has another name there, give --map SIGNAL=CHANNEL"
            raise InputError("\n".join([*map(str, list(errors.values())[:3]), *list(lacking.values())[:3], hint]))
        for path, error in errors.items():
            self._skip(path, error)
        for path, text in notes:
            self._warn_once(path, text)
        for text in lacking.values():
            self._warn_once(None, text)
        return without_copies(entries)

    def _warn_once(self, path: Path | None, text: str) -> None:
        if self._warn and text not in self._warned:  # Once will do for a thousand files of one kind.
            self._warned.add(text)
            self._warn(f"{path}: {text}" if path else text)

    def _skip(self, path: Path, error: InputError) -> None:
        self.skipped[path] = str(error)
        self._warn_once(None, f"skipped {error}")

    def _read_series(self, entries: list[CatalogedStream], origin_s: float) -> Iterator[Block]:
        """Yield the blocks of files that hold the same signals, one file after the other."""
        entries = sorted(
            entries, key=lambda e: (e.offset_s is None, e.start_s + (e.offset_s or 0), natural_order(e.path))
        )
        last: Block | None = None
        before = entries[0].path
        for entry in entries:
            try:
                with open_recording(entry.path, entry.options) as recording:
                    for block in self._joined(recording, entry, last, before, origin_s):
                        self._done[entry] = recording.fraction
                        self._ends_s[entry.path] = max(self._ends_s.get(entry.path, -math.inf), block.last_s)
                        yield block
                        last, before = block, entry.path
                    for text in recording.notes.values():
                        self._warn_once(entry.path, text)
            except InputError as error:
                if self._warn is None or {*self.skipped, entry.path} >= set(self.files):
                    raise
                self._skip(entry.path, error)
            self._done.pop(entry, None)
            self._finished += entry.size

    def _joined(
        self, recording: Recording, entry: CatalogedStream, last: Block | None, before: Path, origin_s: float
    ) -> Iterator[Block]:
        """One file's blocks, placed after `last`."""
        stream, offset_s = entry.stream_in(recording), entry.offset_s
        step_s = 1 / entry.rate_hz if entry.rate_hz else 0.0
        end_s = -math.inf if last is None else last.last_s
        if offset_s is None:
            offset_s = origin_s
            self._warn_once(
                entry.path, f"neither its data nor its name give a date, so times count from {iso_time(origin_s)}"
            )
        if not stream.dated and entry.start_s + offset_s <= end_s:
            wait_s = self._spacing_s if entry.offset_s is None or end_s - entry.start_s - offset_s > 1 else 0
            offset_s = self._moved_s.get(entry.path, -math.inf)
            if entry.start_s + offset_s <= end_s:
                # Pulses of the file before must not pass for this one's.
                pause_s = 1 if entry.path in self._with_pulses else step_s or 1
                offset_s = self._ends_s[before] + pause_s + wait_s - entry.start_s
                self._moved_s[entry.path] = offset_s
            end_s = math.nan  # Nothing says that it follows without a gap.
        first = True
        for block in _blocks(recording, entry, offset_s):
            if first and (stream.continues is None or is_alarm_copy(entry)) and block.start_s <= end_s + step_s / 2:
                self._warn_once(
                    entry.path, f"up to {iso_time(end_s)} it covers the same time as {before}; that was left out"
                )
                fresh = int(np.searchsorted(block.times(), end_s + step_s / 2, "right"))
                if fresh == len(block):
                    continue
                block = block.cut(fresh, len(block))
            if first:
                late_s = abs(block.start_s - end_s - step_s)
                if stream.continues is None:
                    joins = late_s <= step_s / 2 + 1e-6 if step_s else last is not None and _follows(last, block)
                else:
                    joins = stream.continues and (late_s <= _RECORDER_SLACK_S + step_s or not step_s)
                block, first = replace(block, gap=last is None or not joins), False
            yield block


def _follows(last: Block, block: Block) -> bool:
    return len(last) > 1 and block.start_s - last.last_s <= 2 * float(np.median(np.diff(last.times())))


def _blocks(recording: Recording, entry: CatalogedStream, offset_s: float) -> Iterator[Block]:
    start_s, count = entry.start_s, 0
    for chunk in entry.stream_in(recording).chunks(entry.rows):
        samples = as_float32(chunk.samples)
        if chunk.times_s is not None:
            times_s = chunk.times_s + offset_s
            yield Block(samples, entry.signals, entry.units, float(times_s[0]), None, times_s, chunk.gap)
            continue
        assert entry.rate_hz is not None
        if chunk.start_s is not None:
            start_s, count = chunk.start_s, 0
        time_s = offset_s + start_s + count / entry.rate_hz
        yield Block(
            samples,
            entry.signals,
            entry.units,
            time_s,
            entry.rate_hz,
            None,
            chunk.gap,
            chunk.measured_hz,
            chunk.low_cut_hz or entry.low_cut_hz,
        )
        count += samples.shape[1]


def _merge_by_time(all_series: Iterable[Iterator[Block]]) -> Iterator[Block]:
    """Merge series of blocks in time order, cutting blocks so that no series runs ahead.

    One block of SCADA rows spans weeks, one of vibration a second.
    """
    heads = {series: block for series in all_series if (block := next(series, None)) is not None}
    while heads:
        horizon_s = min(max(block.start_s, block.last_s) for block in heads.values())
        for series, block in sorted(heads.items(), key=lambda item: item[1].start_s):
            if block.start_s > horizon_s:
                break
            if block.last_s > horizon_s and (stop := _count_until(block, horizon_s)) < len(block):
                yield block.cut(0, stop)
                heads[series] = block.cut(stop, len(block))
                continue
            yield block
            if (following := next(series, None)) is None:
                del heads[series]
            else:
                heads[series] = following


def _count_until(block: Block, time_s: float) -> int:
    if block.rate_hz is not None:
        return int((time_s - block.start_s) * block.rate_hz + 0.01) + 1
    return max(int(np.searchsorted(block.times(), time_s, "right")), 1)
