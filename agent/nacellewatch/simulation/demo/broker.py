"""An embedded MQTT broker on the loopback interface."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from nacellewatch.core.errors import require


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields its URL."""
    amqtt = require("amqtt.broker", "demo")
    for name in ("amqtt", "transitions", "asyncio"):  # It speaks 3.1.1 only, and logs each client that tries 5 first.
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": address}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()

    async def start() -> Any:
        broker = amqtt.Broker(settings, loop)  # Within the loop: it also asks for the thread's own.
        await broker.start()
        return broker

    broker = asyncio.run_coroutine_threadsafe(start(), loop).result(10)
    try:
        yield f"mqtt://{address}"
    finally:
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(_shut_down(broker), loop).result(3)
        loop.call_soon_threadsafe(loop.stop)


async def _shut_down(broker: Any) -> None:
    """Its own shutdown closes the listener at once, but may never return, and leaves its clients' tasks behind."""
    await asyncio.wait([asyncio.ensure_future(broker.shutdown())], timeout=0.2)
    for _ in range(3):  # A cancelled task may start another.
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=0.2)
