"""What the office may send to a turbine, and the limits on it."""

import hashlib
import json
import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictInt, model_validator

from nacellewatch.config.base import Name, Table
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message, encode, topic

MAX_COMMAND_BYTES = 128 << 10
MAX_DEPTH = 12
MAX_REASON_CHARACTERS = 500
MAX_NUMBER = 2**53 - 1  # The largest whole number that every JSON reader keeps exact.

Channel = Literal["config", "request"]
"""Commands go to `<channel>/set`, and their answers to `<channel>/result`."""
CAPTURING = "capturing"
"""The one result that is not final. The final one follows within its `wait_s`."""
NUMBER_KEYS: dict[Channel, str] = {"config": "revision", "request": "id"}

Number = Annotated[StrictInt, Field(ge=1, le=MAX_NUMBER)]


class Command(Table):
    version: Literal[1] = 1
    turbine: Name | None = None
    signature: str | None = None


class Push(Command):
    """A command that changes the config, the calibration or both. What it does not name stays as it is."""

    revision: Number
    patch: dict[str, Any] = Field(default_factory=dict)
    bundle: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")] | None = None
    """SHA-256 of the archive on `config/bundle`; null for the gateway's own calibration."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.model_fields_set & {"patch", "bundle"}:
            raise ValueError("patch is missing")
        return self


class Request(Command):
    id: Number
    action: Literal["waveform", "capture", "reset_baseline"]
    seq: Number | None = None
    monitor: Name | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        key = "seq" if self.action == "waveform" else "monitor"
        if getattr(self, key) is None:
            raise ValueError(f"{key} is missing")
        return self


def digest(payload: bytes) -> str:
    """A short hash of a command, which tells it from a forgery with the same number, and a repeat from a new one."""
    return hashlib.sha256(payload).hexdigest()[:16]


def answer(
    turbine: str, channel: Channel, number: int | None, to: str | None, result: str, reason: str | None, **details: Any
) -> Message:
    """The retained result message for a command. `to` is the command's digest."""
    fields = {"result": result, "reason": reason and reason[:MAX_REASON_CHARACTERS], "digest": to}
    return Message(topic(turbine, channel, "result"), encode({NUMBER_KEYS[channel]: number} | fields | details), True)


def parse_object(payload: bytes) -> dict[str, Any]:
    """Parse a JSON object, refusing one that readers could take differently or that is too large or deep."""
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"too large: the limit is {MAX_COMMAND_BYTES:,} bytes")
    try:
        value = json.loads(payload, object_pairs_hook=_unique)
    except RecursionError:
        raise InputError(f"nested too deeply: the limit is {MAX_DEPTH} levels") from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not isinstance(value, dict):
        raise InputError("should be a JSON object")
    _check(value, MAX_DEPTH)
    return value


def number_in(payload: bytes, key: str) -> int | None:
    """The revision or id of a command that cannot be parsed, so that its sender still recognises the answer."""
    match = re.search(rb'"%s"\s*:\s*(-?\d{1,16})\s*[,}]' % key.encode(), payload)
    return int(match[1]) if match else None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(value := dict(pairs)) < len(pairs):
        raise ValueError("a key stands twice in one object")
    return value


def _check(value: Any, levels_left: int) -> None:
    if isinstance(value, dict | list):
        if not levels_left:
            raise InputError(f"nested too deeply: the limit is {MAX_DEPTH} levels")
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            _check(item, levels_left - 1)
    elif isinstance(value, float) and not math.isfinite(value):
        raise InputError("not valid JSON: a number is not finite")
    elif isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise InputError("not valid JSON: a string holds half of a surrogate pair")
