"""Many recordings as one stream of Blocks in time order, as `replay` and `calibrate` take them."""

import heapq
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from nacellewatch.blocks import Block
from nacellewatch.config import Config
from nacellewatch.errors import InputError
from nacellewatch.recordings import open_recording
from nacellewatch.recordings.base import Stream

_TIME_IN_NAME = re.compile(r"(\d{4})\D?(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)")


def read_blocks(paths: Sequence[Path], config: Config, source: str | None = None) -> Iterator[Block]:
    """Files and folders, merged by time. A file with no names or no rate takes them from the config's `source`."""
    files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    files = [file for file in files if file.suffix not in (".toml", ".json") and not file.is_dir()]
    streams = [_blocks(file, stream, config, source) for file in files for stream in open_recording(file)]
    return heapq.merge(*streams, key=lambda block: block.start_s)


def _blocks(path: Path, stream: Stream, config: Config, source: str | None) -> Iterator[Block]:
    fallback = config.sources.get(source or next(iter(config.sources), ""))
    names, units = (stream.names, stream.units) if stream.named or not fallback else (fallback.channels, fallback.units)
    match = _TIME_IN_NAME.search(path.name)
    by_name = datetime.strptime("".join(match.groups()), "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp() if match else 0
    start_s, count = stream.start_s or by_name, 0
    for samples, times_s in stream.chunks():
        if times_s is not None:
            yield Block(samples, names, units, float(times_s[0]), times_s=times_s, gap=not count)
        elif rate_hz := stream.rate_hz or (fallback and fallback.rate_hz):
            yield Block(samples, names, units, start_s + count / rate_hz, rate_hz, gap=not count)
        else:
            raise InputError(f"{path}: the file states no rate; name its source with --source")
        count += samples.shape[1]
