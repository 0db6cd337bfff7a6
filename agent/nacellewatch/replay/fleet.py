"""One turbine of a fleet as a task for the executor. Workers write no file: all output comes back as the result."""

import gzip
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.replay.history import History
from nacellewatch.replay.indicators import csv_rows
from nacellewatch.replay.members import Member
from nacellewatch.replay.outcome import MonitorOutcome, Outcome
from nacellewatch.replay.turbine import Replay


@dataclass(frozen=True)
class ReplayOptions:
    reading: ReadOptions
    messages: bool = False
    indicators: bool = False
    draw: Callable[[History, MonitorOutcome], Any] | None = None
    """Makes a monitor's section of the report, if one is wanted."""
    publish: bool = False
    events: Path | None = None


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    messages: bytes = b""
    """JSON lines, gzipped."""
    indicators: bytes = b""
    """CSV rows, gzipped."""
    sections: tuple[Any, ...] = ()


def replay_member(options: ReplayOptions, member: Member) -> Result:
    """Never raises: whatever is wrong with one turbine, the others are still wanted."""
    if member.error:
        return Result(Outcome(member.name, error=member.error))
    try:
        return _replay(options, member)
    except Exception as error:
        return Result(Outcome(member.name, error=str(error) if isinstance(error, InputError) else f"a bug: {error!r}"))


def _replay(options: ReplayOptions, member: Member) -> Result:
    replay = Replay(member.config(), member.paths, options.reading, lambda _: None, bool(options.draw))
    if options.events:
        replay.read_events(options.events, by_name=True)
    messages, indicators = io.BytesIO(), io.BytesIO()
    with gzip.open(messages, "wb") as lines, gzip.open(indicators, "wb") as rows:
        for step in replay.steps(options.publish):
            if options.messages:
                lines.writelines(f"{message.json_line()}\n".encode() for message in step.messages)
            if options.indicators:
                rows.write(csv_rows(member.name, step.findings))
    outcome = replay.outcome()
    sections: tuple[Any, ...] = ()
    if options.draw:
        troubled = sorted((one for one in outcome.monitors if one.concerns or one.cleared), key=lambda one: one.urgency)
        sections = tuple(options.draw(replay.history, monitor) for monitor in troubled)
    return Result(outcome, messages.getvalue(), indicators.getvalue(), sections)
