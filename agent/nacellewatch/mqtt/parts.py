"""Archives in parts that a broker takes: a waveform always, and a bundle where one message would be too large."""

import re

from nacellewatch.core.messages import Message
from nacellewatch.mqtt.connection import MAX_PAYLOAD_BYTES, Limits

PART_BYTES = 60 << 10
"""An alarm waits for at most one part. Azure Event Grid retains at most 64 KB."""
_MAX_PARTS = 20_000
_PARTS_AT_ONCE = 4
_INDEX = re.compile(rb'\s*\{\s*"parts"\s*:\s*(\d{1,5})\s*\}\s*')


def in_parts(root: str, archive: bytes, limits: Limits, retain: bool = False) -> list[Message]:
    """The archive on `root/0`, `root/1` and so on."""
    size = max(min(PART_BYTES, limits.payload_bytes(f"{root}/{_MAX_PARTS}")), 1)
    firsts = range(0, len(archive), size)
    return [Message(f"{root}/{number}", archive[first : first + size], retain) for number, first in enumerate(firsts)]


def bundle_messages(root: str, archive: bytes, limits: Limits) -> list[Message]:
    """The archive on `root`, which every release reads. If that is too large, its parts and their count."""
    if len(archive) <= limits.payload_bytes(root):
        return [Message(root, archive, retain=True)]
    parts = in_parts(root, archive, limits, retain=True)
    return [*parts, Message(root, b'{"parts":%d}' % len(parts), retain=True)]


class BundleDownload:
    """Gathers what `bundle_messages` has made, by exact topics, a few at a time. Parts outlast a lost connection."""

    def __init__(self, root: str) -> None:
        self.archive: bytes | None = None
        """Set once all has come, or too much. The caller checks it against its checksum."""
        self._root = root
        self._parts: dict[str, bytes | None] = {}
        self._bytes = 0

    def wanted(self) -> list[str]:
        """The topics to be subscribed to now."""
        if self.archive is not None:
            return []
        return [topic for topic, part in self._parts.items() if part is None][:_PARTS_AT_ONCE] or [self._root]

    def take(self, message: Message) -> bool:
        """False if the message is not one that was wanted."""
        if not message.payload or message.topic not in self.wanted():
            return False
        if message.topic != self._root:
            self._parts[message.topic] = message.payload
            self._bytes += len(message.payload)
            if None not in self._parts.values() or self._bytes > MAX_PAYLOAD_BYTES:
                self.archive = b"".join(filter(None, self._parts.values()))
        elif (index := _INDEX.fullmatch(message.payload)) and 0 < int(index[1]) <= _MAX_PARTS:
            self._parts = {f"{self._root}/{number}": None for number in range(int(index[1]))}
        else:
            self.archive = message.payload
        return True
