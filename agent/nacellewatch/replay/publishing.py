"""`replay --publish`, made so that a live agent of the same turbine cannot notice it.

The client id is a random one, there is no last will and no status, nothing is retained, and the topics lie under
`replay/`: a replay counts `seq` from 1, so on the live topics receivers would drop real alarms as duplicates.
"""

from collections.abc import Iterable

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, topic
from nacellewatch.mqtt.connection import Credentials, connect

_IN_FLIGHT = 20
_ANSWER_S = 30.0


class Publisher:
    def __init__(self, config: Config) -> None:
        if config.mqtt is None:
            raise InputError("--publish needs an [mqtt] table in the config")
        self._root = topic(config.turbine)
        self._unanswered: dict[int, str] = {}
        try:
            self._connection = connect(config.mqtt, Credentials(config.mqtt))
        except OSError as error:
            raise InputError(f"--publish: {error}") from None

    def send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            where = f"{self._root}/replay{message.topic.removeprefix(self._root)}"
            self._unanswered[self._connection.publish(Message(where, message.payload))] = where
            self.settle(_IN_FLIGHT)

    def settle(self, leave: int = 0) -> None:
        """Wait until the broker has taken all but `leave` messages."""
        while len(self._unanswered) > leave:
            event = self._connection.next_event(_ANSWER_S)
            if event is None or event.kind == "closed":
                raise InputError(f"--publish: the broker was lost: {event.detail if event else 'it does not answer'}")
            if event.kind == "denied":
                raise InputError(f"--publish: the broker refuses {self._unanswered[event.mid]}: {event.detail}")
            self._unanswered.pop(event.mid, None)

    def close(self) -> None:
        self._connection.close()
