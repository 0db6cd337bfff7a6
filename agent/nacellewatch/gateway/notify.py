"""systemd's notification protocol: one datagram a piece of news. Without systemd it does nothing."""

import math
import os
import socket
import time
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._pause_s = int(period_us) / 4e6 if period_us.isdecimal() and ours else math.inf
        self._fed_s = -math.inf

    def send(self, news: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.settimeout(1)
                line.sendto(news.encode(errors="replace"), self._address)

    def feed_watchdog(self) -> None:
        """Only from the thread that runs the pipeline, so that a monitor that hangs gets the agent restarted."""
        if self._fed_s + self._pause_s <= time.monotonic():
            self._fed_s = time.monotonic()
            self.send("WATCHDOG=1")
