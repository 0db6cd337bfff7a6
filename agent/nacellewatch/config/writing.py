"""A config as TOML text, for the commands that make one."""

import json
import re
from collections.abc import Mapping
from typing import Any


def to_toml(config: Mapping[str, Any]) -> str:
    tables = {key: value for key, value in config.items() if isinstance(value, Mapping)}
    parts = [_pairs({key: value for key, value in config.items() if key not in tables})]
    for key, table in tables.items():
        if key in ("sources", "monitors"):
            parts += [f"[{key}.{_key(name)}]\n{_pairs(entry)}" for name, entry in table.items()]
        else:
            parts.append(f"[{key}]\n{_pairs(table)}")
    return "\n".join(parts)


def _pairs(table: Mapping[str, Any]) -> str:
    return "".join(f"{_key(key)} = {_value(value)}\n" for key, value in table.items())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
