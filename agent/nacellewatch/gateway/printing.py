"""Empties the outbox to stdout, where no broker is configured."""

from collections.abc import Iterable

from nacellewatch.core.messages import Message
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.store import Store


class StdoutSender:
    def __init__(self, store: Store, problems: Problems) -> None:
        self._store, self._problems = store, problems

    def start(self) -> None:
        self.wake()

    def wake(self) -> None:
        while (rows := self._store.waiting(100)) and self._print(message for _, message in rows):
            for row, _ in rows:
                self._store.delivered(row)
            if not rows[0][1].expendable:
                self._store.flush()

    def set_status(self, status: Message) -> None:
        self._print([status])

    def stop(self, status: Message) -> None:
        self.set_status(status)

    def _print(self, messages: Iterable[Message]) -> bool:
        try:
            print(*(message.json_line() for message in messages), sep="\n", flush=True)
        except OSError as error:
            self._problems.began("publish", f"cannot write to stdout ({error.strerror}); messages wait in the outbox")
            return False
        self._problems.ended("publish")
        return True
