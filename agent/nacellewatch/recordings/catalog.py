"""Catalogs files: which of the config's signals each holds, at what rate, and from when."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nacellewatch.config import Config
from nacellewatch.config.source import SourceConfig
from nacellewatch.core.errors import InputError, listed
from nacellewatch.recordings.base import DateOrderError, Recording, SeveralTurbinesError, Stream
from nacellewatch.recordings.channels import matches
from nacellewatch.recordings.names import are_siblings, groups_of, squeeze
from nacellewatch.recordings.opening import offset_s, open_recording
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.pulses import pulse_stream

MAX_FILES = 500_000
_NOT_RECORDINGS = re.compile(
    r"(?i)^[.~]|^(readme|licen[cs]e|thumbs\.db|desktop\.ini|__macosx)"
    r"|\.(toml|json|ya?ml|md|html?|pdf|png|jpe?g|svg|py|m|ipynb|onnx|tdms_index|pridb|trfdb|tmp|part|sqlite3?|db)$"
)


@dataclass(frozen=True)
class CatalogedStream:
    """The wanted channels of one stream of one file, with their signal names, rate and start."""

    path: Path
    options: ReadOptions
    stream: int
    rows: tuple[int, ...]
    signals: tuple[str, ...]
    units: tuple[str | None, ...]
    rate_hz: float | None
    start_s: float
    """By the stream's own clock."""
    offset_s: float | None
    """From that clock to Unix time, if known."""
    size: int
    low_cut_hz: float = 0.0
    """Of the config's source for these signals."""
    pulses: bool = False
    """The one row lists the times of a tacho's pulses."""

    def stream_in(self, recording: Recording) -> Stream:
        stream = recording.streams[self.stream]
        return (pulse_stream(recording, stream, self.rows[0]) if self.pulses else None) or stream


def list_files(paths: Sequence[Path]) -> list[Path]:
    """The files, and those within the folders that may be recordings, each once."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        for file in _walk(path, set()) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)
            if len(files) > MAX_FILES:
                raise InputError(f"{path}: over {MAX_FILES:,} files are too many for one run")
    if not files:
        raise InputError(f"there are no recordings in {', '.join(map(str, paths))}")
    return list(files.values())


def _walk(folder: Path, above: set[Path]) -> Iterator[Path]:
    try:
        children = sorted(folder.iterdir(), key=natural_order)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    for child in children:
        if _NOT_RECORDINGS.search(child.name):
            continue
        if child.is_dir() and child.resolve() not in above:
            yield from _walk(child, above | {folder.resolve()})
        elif child.is_file():
            yield child


def natural_order(path: Path) -> list[int | str]:
    """A sort key under which `2.csv` comes before `10.csv`."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))]


class Catalog:
    def __init__(self, config: Config, options: ReadOptions) -> None:
        self._config, self._options = config, options
        self.wanted = tuple(dict.fromkeys(s for monitor in config.monitors.values() for s in monitor.read_signals))
        self._tachos = {getattr(monitor, "tacho_signal", None) for monitor in config.monitors.values()}
        self._aliases = {a.strip(): b.strip() for a, _, b in (alias.partition("=") for alias in options.aliases)}
        self.seen_channels: dict[str, None] = {}
        """The names of all channels seen."""
        self.date_orders: set[str] = set()
        """Those that any file proved."""

    def scan(self, path: Path, date_order: str | None = None) -> tuple[list[CatalogedStream], list[str]]:
        """The streams of a file that hold wanted signals, and the reader's notes."""
        options = replace(self._options, date_order=self._options.date_order or date_order)
        with open_recording(path, options) as recording:
            entries, hint_hz = self._entries(recording)
        if hint_hz and not options.rate_hz:  # The source's rate may settle what the time column leaves open.
            with open_recording(path, replace(options, rate_hz=hint_hz)) as recording:
                entries, _ = self._entries(recording)
        return entries, list(recording.notes.values())

    def _entries(self, recording: Recording) -> tuple[list[CatalogedStream], float | None]:
        entries, hint_hz = [], None
        self.date_orders.update(filter(None, [recording.date_order]))
        found = self._by_name(recording)
        for number, stream in enumerate(recording.streams):
            rows = {signal: row for signal, (owner, row) in found.items() if owner is stream}
            by_position = not found and len(recording.streams) == 1 and (not stream.named or self._options.source)
            if by_position:
                rows = self._by_position(recording, stream)
            if not self.wanted and not rows:
                rows = {name: row for row, name in enumerate(stream.names)}
            self.seen_channels.update(dict.fromkeys([*rows] if by_position and rows else stream.names))
            rows = {signal: row for signal, row in rows.items() if signal in self.wanted or not self.wanted}
            if not rows:
                continue
            if stream.date_doubt:
                raise DateOrderError(f"{recording.origin}: {stream.date_doubt}")
            for signal in [signal for signal in rows if signal in self._tachos]:
                if pulses := pulse_stream(recording, stream, rows[signal]):
                    entry = self._entry(recording, number, pulses, {signal: 0}, None)
                    entries.append(replace(entry, rows=(rows.pop(signal),), pulses=True))
            if not rows:
                continue
            source = self._source_of(list(rows))
            if source and (stream.has_slower or (stream.stamped and (stream.unit_assumed or stream.rate_hz is None))):
                hint_hz = source.rate_hz
            entries.append(self._entry(recording, number, stream, rows, source))
        return entries, hint_hz

    def _entry(
        self, recording: Recording, number: int, stream: Stream, rows: dict[str, int], source: SourceConfig | None
    ) -> CatalogedStream:
        source_units = dict(zip(source.channels, source.units, strict=True)) if source else {}
        return CatalogedStream(
            recording.origin,
            recording.options,
            number,
            tuple(rows.values()),
            tuple(rows),
            tuple(stream.units[row] or source_units.get(signal) for signal, row in rows.items()),
            self._rate_hz(recording, stream, source),
            stream.start_s or 0.0,
            offset_s(recording, stream),
            recording.origin.stat().st_size,
            max(
                (s.low_cut_hz for s in self._config.sources.values() if not rows.keys().isdisjoint(s.channels)),
                default=0,
            ),
        )

    def _by_name(self, recording: Recording) -> dict[str, tuple[Stream, int]]:
        found = {}
        source_channels = {channel for source in self._config.sources.values() for channel in source.channels}
        exact = {*self.wanted, *source_channels}
        for signal in self.wanted:
            alias = self._aliases.get(signal)
            candidates = matches(recording, alias or signal)
            if not alias:  # Neither another signal's own channel, nor a column number where a source gives names.
                candidates = [(s, row) for s, row in candidates if s.names[row] == signal or s.names[row] not in exact]
                candidates = [
                    (s, row) for s, row in candidates if s.named or not (signal in source_channels and signal.isdigit())
                ]
            candidates = self._of_own_turbine(recording, alias or signal, candidates)
            if len(candidates) > 1:
                labels = [stream.names[row] for stream, row in candidates]
                text = f"{recording.origin}: {signal!r} fits several channels ({listed(labels)}); "
                text += f"choose with --map '{signal}=CHANNEL'"
                differing = [parts for parts in zip(*map(groups_of, labels), strict=False) if len(set(parts)) > 1]
                if len(differing) == 1 and are_siblings(differing[0]):
                    raise SeveralTurbinesError(f"{text}, or replay all with --fleet").naming(differing[0])
                raise InputError(text)
            if candidates:
                found[signal] = candidates[0]
        return found

    def _of_own_turbine(
        self, recording: Recording, name: str, candidates: list[tuple[Stream, int]]
    ) -> list[tuple[Stream, int]]:
        """Where channels are named like `K1.brg` and the config's turbine is among them, only its own or nobody's."""
        turbine = (self._options.turbine or "").casefold()
        if any(stream.names[row] == name for stream, row in candidates):
            return candidates
        if not any(turbine in groups_of(label.casefold()) for s in recording.streams for label in s.names):
            return candidates
        groups = [groups_of(stream.names[row].casefold()) for stream, row in candidates]
        own = [candidate for candidate, parts in zip(candidates, groups, strict=True) if turbine in parts]
        others = [any(are_siblings([turbine, part]) for part in parts) for parts in groups]
        return own or [candidate for candidate, other in zip(candidates, others, strict=True) if not other]

    def _by_position(self, recording: Recording, stream: Stream) -> dict[str, int]:
        sources, count = self._config.sources, len(stream.names)
        if not sources:
            if count == 1 and len(self.wanted) == 1:
                return {self.wanted[0]: 0}
            if not self.wanted:
                return {}
            raise InputError(
                f"{recording.origin}: its {count} channel(s) have no names; give the config a source whose channels "
                f"name them, or use --map '{self.wanted[0]}={stream.names[0]}'"
            )
        name = self._options.source or self._likely_source(recording.origin, count)
        channels = sources[name].channels
        if len(channels) == count:
            if stream.named:
                recording.note(f"{', '.join(stream.names)} taken as {', '.join(channels)} of the source {name!r}")
            return {channel: row for row, channel in enumerate(channels)}
        if stream.named:
            return {}
        raise InputError(
            f"{recording.origin}: it has {count} channel(s) without names, and the source {name!r} has "
            f"{len(channels)} ({listed(channels, 20)}); name another --source, or use --map '{channels[0]}=1'"
        )

    def _likely_source(self, path: Path, count: int) -> str:
        sources = self._config.sources
        words = (squeeze(path.name), squeeze(path.parent.name))
        by_path = [name for name in sources if words[0].startswith(squeeze(name)) or words[1] == squeeze(name)]
        for fitting in (list(sources), by_path):
            if len(fitting) == 1:
                return fitting[0]
        raise InputError(f"{path}: its {count} channel(s) have no names; give --source, one of {', '.join(sources)}")

    def _source_of(self, signals: list[str]) -> SourceConfig | None:
        sources = self._config.sources
        owners = [source for source in sources.values() if not set(signals).isdisjoint(source.channels)]
        own = max(owners, key=lambda source: source.rate_hz, default=None)
        return own or sources.get(self._options.source or (next(iter(sources)) if len(sources) == 1 else ""))

    def _rate_hz(self, recording: Recording, stream: Stream, source: SourceConfig | None) -> float | None:
        if stream.rate_hz or stream.stamped or stream.continues is not None:
            return stream.rate_hz
        if rate_hz := self._options.rate_hz or (source and source.rate_hz):
            return rate_hz
        raise InputError(
            f"{recording.origin}: it states neither times nor a sample rate; "
            "give --rate, or a --source in the config that has rate_hz"
        )
