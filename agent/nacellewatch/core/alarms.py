"""Persistence and hysteresis: many findings in, one announcement a change of state."""

from dataclasses import dataclass, replace
from typing import Protocol

from nacellewatch.core.findings import LEVELS, Finding, Level

_rank = LEVELS.index
_UNLOCATED = "unlocated"
_VAGUE = (_UNLOCATED, "growth")  # These name no part, so they give way to any fault that does.


class Persistence(Protocol):
    """A level is raised by `raise_after` of the last `window` findings, and lowered by `clear_after` in a row."""

    @property
    def raise_after(self) -> int: ...
    @property
    def window(self) -> int: ...
    @property
    def clear_after(self) -> int: ...


@dataclass(frozen=True)
class AlarmState:
    """What was last announced for one topic, and the votes cast since."""

    level: Level = "ok"
    fault: str | None = None
    votes: tuple[tuple[Level, str | None], ...] = ()
    """Level and fault of the latest findings, oldest first."""
    calm: int = 0
    """Findings in a row that did not hold the standing level."""
    calm_level: Level = "ok"
    """The highest level that those findings did hold."""


def advance(state: AlarmState, finding: Finding, config: Persistence) -> tuple[AlarmState, Finding | None]:
    """The next state, and the finding to announce if there is a change to tell."""
    if finding.level is None:
        return state, None
    if finding.settled:
        new = AlarmState(finding.level, None if finding.level == "ok" else finding.fault)
    else:
        new = _vote(state, finding, finding.level, config)
    if (new.level, new.fault) != (state.level, state.fault):
        return new, replace(finding, level=new.level, fault=new.fault)
    renewed = finding.renew and finding.level == new.level != "ok"
    return new, finding if renewed else None


def _vote(state: AlarmState, finding: Finding, level: Level, config: Persistence) -> AlarmState:
    votes = (*state.votes, *[(level, finding.fault)] * finding.votes)[-max(config.window, config.raise_after) :]
    if all(vote == "ok" for vote, _ in votes):
        votes = ()  # A healthy bearing's state then never changes, so nothing is written to flash.

    agreed = sum(fault == finding.fault for _, fault in votes) >= config.raise_after
    named = level != "ok" and agreed and finding.fault not in _VAGUE
    for higher in reversed(LEVELS[_rank(state.level) + 1 : _rank(level) + 1]):
        if sum(_rank(vote) >= _rank(higher) for vote, _ in votes) >= config.raise_after:
            return AlarmState(higher, finding.fault if named else state.fault or _name(votes, finding), votes)

    held = max(level, finding.holds, key=_rank)
    if _rank(held) >= _rank(state.level):
        # Two defects that take turns must not flap the alarm: the old name stands while it gets any vote.
        outvoted = named and all(fault != state.fault for _, fault in votes[-config.raise_after :])
        renamed = outvoted and (state.fault in _VAGUE or all(fault != state.fault for _, fault in votes))
        return AlarmState(state.level, finding.fault if renamed else state.fault, votes)

    calm_level = max(state.calm_level, held, key=_rank)
    if state.calm + 1 < config.clear_after:
        return AlarmState(state.level, state.fault, votes, state.calm + 1, calm_level)
    return AlarmState(calm_level, None if calm_level == "ok" else state.fault)


def _name(votes: tuple[tuple[Level, str | None], ...], finding: Finding) -> str | None:
    """The one fault that the votes name, or `unlocated` if they disagree. A sensor's is the latest."""
    if finding.subject == "sensor":
        return finding.fault
    names = {fault for level, fault in votes if level != "ok"}
    return finding.fault if (names - {*_VAGUE} or names) == {finding.fault} else _UNLOCATED
