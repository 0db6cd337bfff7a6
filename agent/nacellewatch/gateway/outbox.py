"""Messages that the broker has not yet accepted, within a cap."""

from collections import OrderedDict
from collections.abc import Container
from itertools import chain, islice

from nacellewatch.core.messages import Message

Row = tuple[int, Message]

_ROW_OVERHEAD_BYTES = 48


def _size(message: Message) -> int:
    return len(message.topic.encode()) + len(message.payload) + _ROW_OVERHEAD_BYTES


class Outbox:
    """When full it drops the oldest trend values; only then the oldest alarms that a newer one has superseded.

    The newest alarm of a topic is never dropped, so the broker always ends with the true state.
    """

    def __init__(self, max_bytes: int) -> None:
        self.bytes = 0
        self._max_bytes = max_bytes
        self._urgent: OrderedDict[int, Message] = OrderedDict()
        self._trend: OrderedDict[int, Message] = OrderedDict()
        self._newest: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._urgent) + len(self._trend)

    def is_waiting(self, topic: str) -> bool:
        return self._newest.get(topic) in self._urgent

    def add(self, row: int, message: Message) -> list[int]:
        """Returns the rows that were dropped to make room. Row numbers must rise."""
        (self._trend if message.expendable else self._urgent)[row] = message
        self._newest[message.topic] = row
        self.bytes += _size(message)
        dropped = []
        while self.bytes > self._max_bytes:
            superseded = (old for old, waiting in self._urgent.items() if self._newest[waiting.topic] != old)
            if (victim := next(chain(self._trend, superseded), None)) is None:
                break
            self.remove(victim)
            dropped.append(victim)
        return dropped

    def remove(self, row: int) -> None:
        if message := self._urgent.pop(row, None) or self._trend.pop(row, None):
            self.bytes -= _size(message)

    def waiting(self, limit: int | None = None, but: Container[int] = (), held: Container[str] = ()) -> list[Row]:
        """Alarms before trend values, each oldest first; without the rows in `but` and the topics in `held`."""
        rows = chain(self._urgent.items(), self._trend.items())
        return list(islice(((row, sent) for row, sent in rows if row not in but and sent.topic not in held), limit))
