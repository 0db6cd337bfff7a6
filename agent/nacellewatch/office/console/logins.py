"""The file of logins: a line `name:salt:hash` for each, with scrypt."""

import hashlib
import hmac
import re
import secrets
import threading
import time
from pathlib import Path

from nacellewatch.config.loading import read_text
from nacellewatch.core.disk import replacing
from nacellewatch.core.errors import InputError
from nacellewatch.core.outputs import blamed_on

MAX_USER_CHARACTERS = 64
MIN_PASSWORD_CHARACTERS = 10
FAILURES_A_MINUTE = 20
"""From one address. Beyond them, only those who are logged in already get through."""

_LINE = re.compile(r"([^:]+):([0-9a-f]{32}):([0-9a-f]{64})")
_NOBODY = (bytes(16), b"")


class TooManyTriesError(Exception):
    """An address has given too many wrong passwords."""


def _hash(password: str, salt: bytes) -> bytes:
    return hashlib.scrypt(password.encode(errors="replace"), salt=salt, n=1 << 14, r=8, p=5, dklen=32)


def _read(path: Path) -> dict[str, tuple[bytes, bytes]]:
    entries = {}
    for number, line in enumerate(read_text(path, "logins").splitlines(), 1):
        if match := _LINE.fullmatch(line.strip()):
            entries[match[1]] = bytes.fromhex(match[2]), bytes.fromhex(match[3])
        elif line.strip():
            raise InputError(f"{path}, line {number}: not a login; make one with --add-login NAME")
    return entries


def add_login(path: Path, name: str, password: str) -> None:
    """Add a login, or change its password. The file is made if there is none."""
    if not 0 < len(name) <= MAX_USER_CHARACTERS or not name.isprintable() or ":" in name or name != name.strip():
        raise InputError(f"a login's name has 1 to {MAX_USER_CHARACTERS} printable characters, and no colon")
    if len(password) < MIN_PASSWORD_CHARACTERS:
        raise InputError(f"a password has at least {MIN_PASSWORD_CHARACTERS} characters")
    salt = secrets.token_bytes(16)
    with blamed_on(path):
        entries = (_read(path) if path.exists() else {}) | {name: (salt, _hash(password, salt))}
        with replacing(path) as scratch:
            scratch.touch()
            scratch.chmod(0o600)
            lines = (f"{user}:{salt.hex()}:{digest.hex()}\n" for user, (salt, digest) in entries.items())
            scratch.write_text("".join(lines), encoding="utf-8")


class Logins:
    def __init__(self, path: Path) -> None:
        self._entries = _read(path)
        if not self._entries:
            raise InputError(f"{path} holds no login; make one with --add-login NAME")
        self._pepper, self._known = secrets.token_bytes(32), dict[str, bytes]()
        self._failures: dict[str, int] = {}
        self._minute, self._checking = 0, threading.Lock()

    def check(self, name: str, password: str, address: str) -> bool:
        """A browser sends its password with every request, so a right one is remembered. The rest are slow."""
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._failures = minute, {}
        quick = hmac.digest(self._pepper, f"{address}\n{password}".encode(errors="replace"), "sha256")
        if hmac.compare_digest(self._known.get(f"{name}:{address}", b""), quick):
            return True
        with self._checking:
            if self._failures.get(address, 0) >= FAILURES_A_MINUTE:
                raise TooManyTriesError
            salt, digest = self._entries.get(name, _NOBODY)
            if right := hmac.compare_digest(_hash(password, salt), digest):
                self._known[f"{name}:{address}"] = quick
            else:
                self._failures[address] = self._failures.get(address, 0) + 1
        return right
