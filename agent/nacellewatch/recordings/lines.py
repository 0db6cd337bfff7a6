"""A text file as batches of lines, whatever its encoding and line ends."""

import codecs
from collections.abc import Iterator
from functools import partial
from itertools import chain

from nacellewatch.errors import InputError
from nacellewatch.recordings.base import Recording
from nacellewatch.recordings.unpack import pieces

MAX_LINE_CHARACTERS = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _encoding(recording: Recording, head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if recording.options.encoding:
        return recording.options.encoding
    for name, high in (("utf-16-le", head[1:400:2]), ("utf-16-be", head[0:400:2])):
        if high.count(0) > 0.7 * len(high) and head[:400].count(0) <= len(high) + 2:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        recording.note("not UTF-8, so read as Windows-1252; if names look wrong, give --encoding")
        return "cp1252"
    return "utf-8"


def line_batches(recording: Recording) -> Iterator[list[str]]:
    """Without their ends. A last line that has no end comes as a batch of its own."""
    parts = pieces(recording.path, partial(setattr, recording, "fraction"))
    head = next(parts, b"")
    decoder = codecs.getincrementaldecoder(_encoding(recording, head))("replace")
    rest, first = "", True
    for part in chain([head], parts):
        text = rest + decoder.decode(part)
        if first and sum(c < " " and c not in "\t\n\r\f\x1a" for c in text[:2000]) > 0.02 * len(text[:2000]):
            raise InputError("this is neither text nor a binary format that can be read; see docs/formats.md")
        held = "\r" if text.endswith("\r") else ""  # Its \n may be in the next part.
        text = text.removesuffix(held).replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        *lines, rest = text.split("\n")
        rest, first = rest + held, False
        if len(rest) > MAX_LINE_CHARACTERS:
            raise InputError(f"a line is over {MAX_LINE_CHARACTERS:,} characters long; a table needs one row a sample")
        if lines:
            yield lines
    if rest:
        yield [rest.rstrip("\r")]


def first_lines(recording: Recording, count: int = 2000) -> list[str]:
    lines: list[str] = []
    for number, batch in enumerate(line_batches(recording)):
        lines += batch
        if len(lines) >= count or number >= 8:
            break
    return lines[:count]
