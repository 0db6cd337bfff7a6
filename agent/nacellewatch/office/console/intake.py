"""Puts the broker's messages into the database, within limits on their size, count and rate."""

import json
import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from nacellewatch.core.display import printable
from nacellewatch.core.messages import Message
from nacellewatch.office.console import alarms, payloads, trends, webhook
from nacellewatch.office.console.database import DAY_S, Db
from nacellewatch.office.console.payloads import SkippedMessageError

log = logging.getLogger(__name__)

FILTERS = tuple(
    f"nacellewatch/+/{tail}" for tail in ("status", "alarm/#", "indicators/+", "config/result", "request/result")
)
MAX_TURBINES = 10_000
# Messages at once, and a second after that. The first must take a gateway's full outbox, after weeks offline.
TREND_RATE = (100_000, 20.0)
OTHER_RATE = (10_000, 1.0)
SKIP_REASONS = ("malformed", "too_large", "too_many", "too_fast")

_MAX_HELD_BYTES = 16 << 20
_AHEAD_S = 366 * DAY_S  # A value from further ahead would outlast the retention.
_LOG_EVERY_S = 60.0


@dataclass
class Tally:
    """Since the console started."""

    received: int = 0
    skipped: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(SKIP_REASONS, 0)))
    last_skipped: str = ""


class Intake:
    def __init__(self, notify: bool = False) -> None:
        """With `notify`, new alarms are queued for the webhook."""
        self.tally, self._notify = Tally(), notify
        self._allowances: dict[tuple[str, bool], tuple[float, float]] = {}
        self._held: dict[str, Message] = {}
        """The newest of the messages that came too fast, by topic: the last word on an alarm must not be lost."""
        self._held_bytes, self._logged_s = 0, -_LOG_EVERY_S

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def take(self, db: Db, messages: Iterable[Message], now_s: float) -> None:
        for message in messages:
            self.tally.received += 1
            self._try(db, message, now_s)

    def release(self, db: Db, now_s: float) -> None:
        """Take what was held back, as far as the rate allows by now."""
        for message in list(self._held.values()):
            if self._allowance((payloads.address(message)[0], False), now_s) >= 1:
                self._try(db, message, now_s)

    def _try(self, db: Db, message: Message, now_s: float) -> None:
        db.execute("SAVEPOINT message")
        try:
            self._take(db, message, now_s)
        except SkippedMessageError as error:
            db.execute("ROLLBACK TO message")
            self._skip(message, error)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            # Were it left to the broker to send again, this one message would block all others for ever.
            db.execute("ROLLBACK TO message")
            self._skip(message, SkippedMessageError(repr(error)))
        db.execute("RELEASE message")

    def _skip(self, message: Message, error: SkippedMessageError) -> None:
        self.tally.skipped[error.reason] += 1
        self.tally.last_skipped = printable(f"{message.topic[:120]}: {error}")
        if time.monotonic() - self._logged_s >= _LOG_EVERY_S:
            self._logged_s = time.monotonic()
            log.warning("skipped a message on %s", self.tally.last_skipped)

    def _take(self, db: Db, message: Message, now_s: float) -> None:
        turbine, (kind, *levels) = payloads.address(message)
        if db.execute("SELECT 1 FROM turbines WHERE name = ?", (turbine,)).fetchone():
            self._spend((turbine, kind == "indicators"), message, now_s)
        elif not message.payload:
            return
        elif db.execute("SELECT count(*) FROM turbines").fetchone()[0] < MAX_TURBINES:
            db.execute("INSERT INTO turbines (name, status) VALUES (?, '{}')", (turbine,))
        else:
            raise SkippedMessageError(f"the console has {MAX_TURBINES:,} turbines already", "too_many")
        if kind == "status" and not levels:
            _status(db, turbine, message, now_s)
        elif kind == "alarm" and levels:
            self._alarm(db, (turbine, levels[0], "".join(levels[1:])), message, now_s)
        elif kind == "indicators" and len(levels) == 1:
            self._indicators(db, turbine, levels[0], message, now_s)
        elif kind in ("config", "request") and levels == ["result"]:
            answer = payloads.content(message) if message.payload else {}
            db.execute(f"UPDATE turbines SET {kind}_result = ? WHERE name = ?", (json.dumps(answer), turbine))
        else:
            raise SkippedMessageError("no gateway uses this topic")

    def _allowance(self, key: tuple[str, bool], now_s: float) -> float:
        most, a_second = TREND_RATE if key[1] else OTHER_RATE
        left, then_s = self._allowances.get(key, (most, now_s))
        return min(left + max(now_s - then_s, 0) * a_second, most)

    def _spend(self, key: tuple[str, bool], message: Message, now_s: float) -> None:
        if earlier := self._held.pop(message.topic, None):
            self._held_bytes -= len(earlier.topic) + len(earlier.payload)
        if (left := self._allowance(key, now_s)) >= 1:
            self._allowances[key] = left - 1, now_s
            return
        if not key[1] and self._held_bytes < _MAX_HELD_BYTES:
            self._held[message.topic] = message
            self._held_bytes += len(message.topic) + len(message.payload)
        raise SkippedMessageError("its turbine sends too many messages", "too_fast")

    def _alarm(self, db: Db, where: alarms.Topic, message: Message, now_s: float) -> None:
        if not message.payload:
            alarms.end(db, where)
            return
        alarm = payloads.alarm(message)
        news = alarms.take(db, where, alarm, message.retain, now_s)
        limits = [limit for key in ("warning", "alarm") if (limit := payloads.number(alarm.figures.get(key)))]
        if len(limits) == 2 and news:  # All that an earlier release tells of a broadband level's limits.
            trends.set_limits(db, *where, limits)
        if news and self._notify:
            webhook.queue(db, where, news, now_s)

    def _indicators(self, db: Db, turbine: str, monitor: str, message: Message, now_s: float) -> None:
        time_s, values, limits = payloads.indicators(message)
        if time_s > now_s + _AHEAD_S:
            raise SkippedMessageError("its time is more than a year ahead")
        for name, value in values.items():
            trends.add(db, turbine, monitor, name, [(time_s, value)])
        for name, own in limits.items():
            trends.set_limits(db, turbine, monitor, name, own)
        _heard(db, turbine, min(time_s, now_s))
        for alarm in alarms.outgrown(db, turbine, monitor, now_s):
            if self._notify:
                webhook.queue(db, (turbine, monitor, alarm["component"]), "worsened", now_s)


def _status(db: Db, turbine: str, message: Message, now_s: float) -> None:
    if not message.payload:
        db.execute("UPDATE turbines SET status = NULL WHERE name = ?", (turbine,))
        return
    new = payloads.status(message)
    stored = db.execute("SELECT status FROM turbines WHERE name = ?", (turbine,)).fetchone()[0]
    old: dict[str, Any] = json.loads(stored or "{}")
    if new.keys() == {"state"} and new["state"] == "down":  # The last will, which has no time and says no more.
        new, time_s = old | new, None if message.retain else now_s
    elif new == old and message.retain:
        return
    else:
        # By its own date: it may have lain at the broker for days. But a clock that is ahead proves no later life.
        stated_s = payloads.seconds(new.get("time"))
        _heard(db, turbine, time_s := now_s if stated_s is None else min(stated_s, now_s))
    db.execute("UPDATE turbines SET status = ? WHERE name = ?", (json.dumps(new), turbine))
    if new["state"] != old.get("state"):
        db.execute("UPDATE turbines SET state_since_s = ? WHERE name = ?", (time_s, turbine))


def _heard(db: Db, turbine: str, time_s: float) -> None:
    db.execute("UPDATE turbines SET heard_s = max(coalesce(heard_s, 0), ?) WHERE name = ?", (time_s, turbine))
