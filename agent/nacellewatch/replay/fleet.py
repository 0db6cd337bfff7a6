"""One turbine of a fleet as a task for the executor. Workers write no file: all output comes back as the result."""

import gzip
import io
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.replay.indicators import csv_rows
from nacellewatch.replay.members import Member
from nacellewatch.replay.outcome import Outcome
from nacellewatch.replay.turbine import Replay

if TYPE_CHECKING:
    from nacellewatch.report.parts import Section


@dataclass(frozen=True)
class Wishes:
    reading: ReadOptions
    messages: bool = False
    indicators: bool = False
    report: bool = False
    publish: bool = False


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    messages: bytes = b""
    """JSON lines, gzipped."""
    indicators: bytes = b""
    """CSV rows, gzipped."""
    sections: "tuple[Section, ...]" = ()


def replay_member(wishes: Wishes, member: Member) -> Result:
    """Never raises: whatever is wrong with one turbine, the others are still wanted."""
    if member.error:
        return Result(Outcome(member.name, error=member.error))
    try:
        return _replay(wishes, member)
    except Exception as error:
        return Result(Outcome(member.name, error=str(error) if isinstance(error, InputError) else f"a bug: {error!r}"))


def _replay(wishes: Wishes, member: Member) -> Result:
    replay = Replay(member.config(), member.paths, wishes.reading, lambda _: None, wishes.report)
    messages, indicators = io.BytesIO(), io.BytesIO()
    with gzip.open(messages, "wb") as lines, gzip.open(indicators, "wb") as rows:
        for step in replay.steps(wishes.publish):
            if wishes.messages:
                lines.writelines(f"{message.json_line()}\n".encode() for message in step.messages)
            if wishes.indicators:
                rows.write(csv_rows(member.name, step.findings))
    outcome = replay.outcome()
    sections: tuple[Section, ...] = ()
    if wishes.report:
        from nacellewatch.report.sections import monitor_section

        troubled = sorted((one for one in outcome.monitors if one.concerns or one.cleared), key=lambda one: one.urgency)
        sections = tuple(monitor_section(replay.history, monitor) for monitor in troubled)
    return Result(outcome, messages.getvalue(), indicators.getvalue(), sections)
