"""Drops an alarm's captures where the recorder's stream holds them too: a replay would judge each one twice."""

from collections import defaultdict
from pathlib import Path

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.catalog import CatalogedStream
from nacellewatch.recordings.formats import recorded

_SLACK_S = 0.1
"""A capture's start is counted in samples, and a block's follows the gateway's clock."""


def is_alarm_copy(entry: CatalogedStream) -> bool:
    return entry.path.absolute().parent.parent.name == recorded.ALARMS


def without_copies(entries: list[CatalogedStream]) -> list[CatalogedStream]:
    """Leaves out the captures that start within one of the same recorder's stream files."""
    streams: dict[Path, list[CatalogedStream]] = defaultdict(list)
    for entry in entries:
        if (folder := entry.path.absolute().parent).name == recorded.STREAM:
            streams[folder.parent].append(entry)
    return [e for e in entries if not (is_alarm_copy(e) and _within(e, streams[e.path.absolute().parents[2]]))]


def _within(copy: CatalogedStream, stream: list[CatalogedStream]) -> bool:
    before = [e for e in stream if e.start_s <= copy.start_s + _SLACK_S and set(copy.signals) <= set(e.signals)]
    if not before:
        return False
    try:
        blocks = recorded.read_blocks(max(before, key=lambda entry: entry.start_s).path)
        return any(block.last_s + _SLACK_S >= copy.start_s for block in blocks)
    except InputError:  # Folders of somebody else's that happen to have these names.
        return False
