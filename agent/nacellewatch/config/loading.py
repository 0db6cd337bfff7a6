"""From a file on disk to a checked Config."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from nacellewatch.config.base import validate
from nacellewatch.config.turbine import Config
from nacellewatch.core.errors import InputError

MAX_CONFIG_BYTES = 1 << 20
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_COMMENT_BEGUN = re.compile(r"""(?:[^"'#]|"(?:[^"\\]|\\.)*"|'[^']*')*#""")
_SLIPS = {
    "[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes: "',
    "[\u00a0\u200b\ufeff]": "the line holds an invisible character, such as a no-break space",
    r'"[^"]*\\': "write a path with backslashes in single quotes",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"^[^=]*=\s*[A-Za-z/][^\"']*$": "put text in quotes",
}


def load_config(path: Path) -> Config:
    return parse_config(read_toml(path), path)


def parse_config(data: dict[str, Any], path: Path) -> Config:
    """Check `data` as the content of the file at `path`."""
    return validate(Config, data, str(path), path.absolute().parent)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, "config")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: tables or arrays are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def read_text(path: Path, what: str) -> str:
    """As any editor may have saved it: with a byte-order mark, in UTF-16, with any line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"{path}: a {what} may have at most {MAX_CONFIG_BYTES:,} bytes")
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    text = re.sub("\r+\n?", "\n", raw.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace"))
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if found := _NOT_UTF8.search(line):
            # Which code page a comment is in does not matter. In a name or a unit it would be a guess.
            if not _COMMENT_BEGUN.match(line, 0, found.start()):
                raise InputError(f"{path}: line {number} is not UTF-8; save the file as UTF-8")
            lines[number - 1] = _NOT_UTF8.sub("?", line)
    return "\n".join(lines)


def _hint(text: str, error: str) -> str:
    """For the slips that tomllib describes only by their position."""
    found = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1] if found else text.rpartition("\n")[2]
    return next((f"; {hint}" for pattern, hint in _SLIPS.items() if re.search(pattern, line)), "")
