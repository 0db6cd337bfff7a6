"""Opening serial ports and TCP connections, with errors that say what to do."""

import errno
import os
import socket
import termios
from pathlib import Path
from typing import Any

import serial

from nacellewatch.sources.base import OpenError

_CONNECT_S = 3.0
BUSY = "another program has it open; is the agent running?"
_CAUSES = {
    errno.EAGAIN: BUSY,
    errno.EBUSY: BUSY,
    errno.EACCES: "permission denied; this user must be in the group that owns the device",
}


class _Port(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """Keep the bytes that wait as the port opens, which pyserial would drop: they are samples."""


def cause(error: BaseException) -> str:
    number = getattr(error, "errno", None) or 0
    if number > 0:
        return _CAUSES.get(number) or os.strerror(number)
    return getattr(error, "strerror", None) or str(error)


def open_serial(path: Path, baud: int, **settings: Any) -> serial.Serial:
    try:
        # Exclusive, because two readers of one port would each get half of the bytes.
        return _Port(str(path), baud, exclusive=True, **settings)
    except (OSError, ValueError, termios.error) as error:
        raise OpenError(f"cannot open {path}: {cause(error)}") from error


def open_tcp(host: str, port: int) -> socket.socket:
    try:
        return socket.create_connection((host, port), _CONNECT_S)
    except (OSError, UnicodeError) as error:
        raise OpenError(f"cannot connect to {host}:{port}: {cause(error)}") from error
