"""A day's messages through the agent's sender and TLS to a Mosquitto, counted by the kernel at a relay between them."""

import select
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import mkdtemp
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.reference_runs import secure_broker
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message, topic
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.sender import MqttSender
from nacellewatch.gateway.status import Status
from nacellewatch.gateway.store import Store
from nacellewatch.mqtt.commands import NUMBER_KEYS
from testbed.relay import Relay
from testbed.rig import wait_for

SEGMENT_BYTES = 1400
HEADER_BYTES = 52
"""IPv4, and TCP with time stamps."""
_STEP_S = 60
_TURBINE = "reference"


class Traffic(NamedTuple):
    tls_bytes: int
    packets: int

    @property
    def wire_bytes(self) -> int:
        return self.tls_bytes + HEADER_BYTES * self.packets


class _SteppedClock:
    """Paho's clock, by which it sends keep-alives. Its loop is made to look at it every millisecond."""

    def __init__(self) -> None:
        self.now_s, self._looked = time.monotonic(), threading.Event()

    @contextmanager
    def installed(self) -> Iterator[None]:
        with patch.multiple(
            "paho.mqtt.client", time_func=lambda: self.now_s, select=SimpleNamespace(select=self._select)
        ):
            yield

    def step(self) -> None:
        """Returns when a keep-alive that is due has been sent."""
        self.now_s += _STEP_S
        for _ in range(3):
            self._looked.clear()
            assert self._looked.wait(60), "the connection has ended"

    def _select(self, readers: Any, writers: Any, others: Any, timeout_s: float) -> Any:
        self._looked.set()
        return select.select(readers, writers, others, min(timeout_s, 0.001))


def day_on_the_wire(folder: Path, hours: Sequence[Sequence[Message]]) -> dict[str, Traffic]:
    """By cause: `connection`, `keep-alives`, and the topics' third level.

    Each message goes alone, and at the start of its hour, where it saves the fewest keep-alives.
    """
    clock, problems, totals = _SteppedClock(), Problems(), dict[str, Traffic]()
    with (
        secure_broker(folder) as (broker, mqtt),
        closing(Relay(broker, port=MqttConfig(**mqtt).address[1], segment_bytes=SEGMENT_BYTES)) as relay,
        closing(Store(Path(mkdtemp(dir=folder)), 4_000_000, problems)) as store,
        clock.installed(),
    ):
        config, status = MqttConfig(**mqtt | {"url": f"mqtts://127.0.0.1:{relay.port}"}), Status(_TURBINE)
        sender = MqttSender(config, f"nacellewatch-{_TURBINE}", status.will, store, problems)
        sender.listen([topic(_TURBINE, channel, "set") for channel in NUMBER_KEYS], lambda _: None)
        sender.set_status(status.message("up", {}))
        sender.start()
        wait_for(lambda: sender.retained.read_backs, "the check of what is retained")
        time.sleep(0.5)
        (link,) = relay.links
        counted = link.tcp_counts()._replace(bytes_to_client=0, bytes_from_client=0, segments=0)

        def count(cause: str, sent: bool = True) -> None:
            """Once the broker has answered, and the gateway's kernel has acknowledged that."""
            nonlocal counted
            if sent or link.tcp_counts().bytes_from_client > counted.bytes_from_client:
                wait_for(lambda: link.tcp_counts().bytes_to_client > counted.bytes_to_client, "an acknowledgement")
                before, counted = counted, link.tcp_counts()
                _, down, up, packets = (new - old for new, old in zip(counted, before, strict=True))
                total = totals.get(cause, Traffic(0, 0))
                totals[cause] = Traffic(total.tls_bytes + down + up, total.packets + packets)

        count("connection")
        for messages in hours:
            for message in messages:
                if (level := message.topic.split("/")[2]) == "status":
                    sender.set_status(Message(message.topic, message.payload, retain=True))
                else:
                    store.commit({}, [message], durable=False)
                    sender.wake()
                count(level)
            for _ in range(3600 // _STEP_S):
                clock.step()
                count("keep-alives", sent=False)
        assert len(relay.links) == 1 and not problems.shown()
        sender.stop(status.will)
    return totals
