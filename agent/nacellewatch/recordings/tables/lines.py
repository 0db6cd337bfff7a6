"""A text file as batches of lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.base import Recording
from nacellewatch.recordings.unpack import pieces

MAX_LINE_CHARACTERS = 1 << 23
GUESSED_ENCODING = "encoding"
"""The kind of the note that says so."""
_CHINESE = {"GB18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]", "cp950": rb"[\xa1-\xc6]."}
"""Simplified and traditional (Big5), each with the bytes of its punctuation and its most common characters."""
_MAX_CELL_LINES = 10
_LINES_COMPARED = 48
_OPEN_CELL = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_CLOSED_CELL = re.compile(r'(?:[^"]|""){0,1000}"(?:$|[,;\t|])')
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
        name = next((name for name, common in _CHINESE.items() if _is_chinese(head, name, common)), "Windows-1252")
        recording.note(f"not UTF-8, so read as {name}; if names look wrong, give --encoding", GUESSED_ENCODING)
        return name
    return "utf-8"


def _is_chinese(head: bytes, encoding: str, common: bytes) -> bool:
    """Whether the text is valid in this code page, and what is not ASCII makes words of its common characters.

    An accent and the letter after it may pass for one such character, but seldom for two in a row.
    """
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return False
    found = set(re.findall(r"[^\x00-\x7f]", text))
    usual = sum(bool(re.fullmatch(common, character.encode(encoding, "replace"), re.DOTALL)) for character in found)
    return usual >= 0.8 * len(found) and bool(re.search("[\u4e00-\u9fff]{2}", text))


def line_batches(recording: Recording) -> Iterator[list[str]]:
    """Yield the file's lines in batches, without their ends. A last line that has no end is a batch of its own."""
    parts = pieces(recording.path, partial(setattr, recording, "fraction"))
    head = next(parts, b"")
    decoder = codecs.getincrementaldecoder(_encoding(recording, head))("replace")
    rest, first = "", True
    latest: list[str] = []
    for part in chain([head], parts):
        text = rest + decoder.decode(part)
        if first and sum(c < " " and c not in "\t\n\r\f\x1a" for c in text[:2000]) > 0.02 * len(text[:2000]):
            raise InputError("this is neither text nor a binary format that can be read; see docs/formats.md")
        held = "\r" if text.endswith("\r") else ""  # Its \n may be in the next part.
        text = text.removesuffix(held).replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        *lines, rest = text.split("\n")
        if '"' in text:
            rest = _join_quoted(lines) + rest
        rest, first = rest + held, False
        if len(rest) > MAX_LINE_CHARACTERS:
            raise InputError(f"a line is over {MAX_LINE_CHARACTERS:,} characters long; a table needs one row a sample")
        if lines:
            latest = (latest + lines[-_LINES_COMPARED:])[-_LINES_COMPARED:]
            yield lines
    *lines, last = rest.split("\n")
    if lines:
        yield lines
    if _ends_within_a_number(last, latest):
        recording.note("the last line is cut short, and was left out")
    elif last:
        yield [last.rstrip("\r")]


def _join_quoted(lines: list[str]) -> str:
    """Makes one line of a row whose quoted cell has line ends, and takes away such a row if it is not yet complete."""
    odd = [number for number, line in enumerate(lines) if line.count('"') % 2]
    while odd:
        first = odd.pop(0)
        if not _OPEN_CELL.search(lines[first][-1000:]):
            continue
        if not odd and len(lines) - first <= _MAX_CELL_LINES:
            unfinished = "\n".join(lines[first:]) + "\n"
            del lines[first:]
            return unfinished
        if odd and odd[0] - first <= _MAX_CELL_LINES and _CLOSED_CELL.match(lines[odd[0]]):
            stop = odd.pop(0) + 1  # Empty lines keep the later ones' numbers.
            lines[first:stop] = [" ".join(lines[first:stop]), *[""] * (stop - first - 1)]
    return ""


def _ends_within_a_number(last: str, before: list[str]) -> bool:
    """Whether the last line, which has no line end, has fewer decimals than those with which all others end."""

    def decimals(line: str) -> int:
        match = re.search(r"[.,](\d+)$" if "\t" in line or ";" in line else r"\.(\d+)$", line[-40:])
        return len(match[1]) if match else 0

    usual = [decimals(line) for line in before if line[-1:].isdigit()]
    regular = len(usual) > _LINES_COMPARED / 3 and len(set(usual)) == 1
    return regular and bool(re.search(r"(\d|\d\.|[\t;]-?\d+,|-)$", last[-40:])) and decimals(last) < usual[0]


def first_lines(recording: Recording, count: int = 2000) -> list[str]:
    lines: list[str] = []
    for number, batch in enumerate(line_batches(recording)):
        lines += batch
        if len(lines) >= count or number >= 8 or sum(map(len, lines)) > 2 * MAX_LINE_CHARACTERS:
            break
    return lines[:count]
