"""From a file on disk to a checked Config."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from nacellewatch.config.base import validate
from nacellewatch.config.turbine import Config
from nacellewatch.errors import InputError

MAX_CONFIG_BYTES = 1 << 20


def load_config(path: Path) -> Config:
    return parse_config(read_toml(path), path)


def parse_config(data: dict[str, Any], path: Path) -> Config:
    """Check `data` as the content of the file at `path`."""
    return validate(Config, data, str(path), path.absolute().parent)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"{path}: a config may have at most {MAX_CONFIG_BYTES:,} bytes")
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except RecursionError:
        raise InputError(f"{path}: tables or arrays are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
