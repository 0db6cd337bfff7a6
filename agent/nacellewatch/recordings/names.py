"""Column names: their units, which of them mean time, and how a signal finds its channel."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from nacellewatch.core.reading import SECONDS_IN

_BASE = (
    r"(?:[pnuµμmckMGhd]?(?:m|s|g|V|A|W|Wh|VA|VAr|VAR|var|N|Nm|Pa|bar|Hz|l|L|J|K|rad|ε|Ω|strain)"
    r"|(?i:[°º]\s?[CF]?|deg(?:rees?)?\s?[CF]?|celsius|kelvin|rpm|r/min|u|rev|min|h|hr|hours?|sec|secs|(?:milli|micro)?seconds?"
    r"|msec|usec|volts?|amps?|newtons?|counts?|ohms?|psi|db|ips|in|kw|kwh|kn|knm|hz|ue|microstrain|unitless|pu|eu|utc)"
    r"|℃|%|C|F|G)(?:(?:\^-?|-)[123]|(?<=[ms])[23]|[²³])?"
)
_UNIT = re.compile(rf"(?:1/)?{_BASE}(?:\s?[/*·.-]\s?{_BASE})*(?:[ _]?(?i:rms|pk|peak))?")
_NO_UNIT = re.compile(r"(?i)[-\u2013]*|none|n/?a|(?:yyyy|dd|mm|hh)[-ymdhsft:./ ]+")
_SUFFIX = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\)|\s(?:in|/)\s(\S+))")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_TIME_UNITS = {
    "s": "s sec secs second seconds sek",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nanos nanosecond nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_TIME_UNIT = {word: unit for unit, words in _TIME_UNITS.items() for word in words.split()}
_TIME = re.compile(
    r"(?:rel|relative|abs|absolute|elapsed|sample|unix|epoch|utc|local|log|pc|test|measurement|system)?"
    r"(?:t|ts|times?|timestamps?|datetime|date|zeit|zeitstempel|temps|tiempo|tempo|tid|tijd|czas|время|时间|時間"
    r"|elapsed|epoch|unix|xvalue)(?:utc|local|elapsed|unix|epoch|rel|relative|offset|vector|axis)?"
)
_FREQUENCY = re.compile(
    r"(?:f|freqs?|frequency|frequencies|frequenz|fréquence|frecuencia|频率)(?:k?hz|cpm)?|k?hz|orders?"
)


def squeeze(text: str) -> str:
    """The text's letters and digits, in one case."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def is_unit(text: str) -> bool:
    return bool(re.fullmatch(r"\[.*\]|\(.*\)", text) or _UNIT.fullmatch(text) or _NO_UNIT.fullmatch(text))


def clean_unit(text: object) -> str | None:
    unit = re.sub(r"^[\[(](.*)[\])]$", r"\1", str(text or "").strip()).strip()
    return None if _NO_UNIT.fullmatch(unit) else unit


def split_unit(header: str) -> tuple[str, str | None]:
    """Split a header into name and unit: `WL 1[nm]` is WL 1 in nm, but `temp(1)` and `a[0]` are names."""
    if len(header) < 300 and (match := _SUFFIX.fullmatch(header.translate(_WIDE_BRACKETS))):
        inner = (match[2] or match[3] or match[4] or "").strip()
        if _UNIT.fullmatch(inner) or (match[2] is not None and not inner.isdigit()):
            return header[: match.end(1)], clean_unit(inner)
    return header, None


def time_unit(name: str, unit: str | None) -> str | None:
    """If this names a time column, its unit as a key of SECONDS_IN, or "" if it states none."""
    word, stated = squeeze(name), _TIME_UNIT.get(squeeze(unit or ""), "")
    if unit and not stated and _UNIT.fullmatch(unit) and unit.upper() != "UTC":
        return None  # T in °C
    if _TIME.fullmatch(word) or (stated and word in ("x", "")):
        return stated
    for suffix, meaning in _TIME_UNIT.items():
        stem = word.removesuffix(suffix)
        apart = len(stem) > 2 or re.search(r"[\W_]", name)  # t_ms, but not Td or Tmin
        if stem != word and apart and _TIME.fullmatch(stem) and (len(stem) > 2 or meaning.endswith("s")):
            return stated or meaning
    if word in _TIME_UNIT and _TIME_UNIT[word].endswith("s") and len(word) > 1:
        return _TIME_UNIT[word]
    return stated if stated and re.match(r"(?i)(time|zeit)\b", name) else None


def unit_of_time(name: str, unit: str | None) -> str:
    """The unit of a column that is known to be time, whatever it is called: a key of SECONDS_IN, or empty."""
    last_word = re.split(r"[\W_]+", name.strip(" .)]"))[-1]
    return time_unit(name, unit) or _TIME_UNIT.get(squeeze(unit or last_word), "")


def seconds_in(unit: str) -> float:
    """The seconds in one `unit`; 1 for what is no unit of time."""
    return SECONDS_IN[_TIME_UNIT.get(squeeze(unit), "s")]


def is_frequency(name: str, unit: str | None) -> bool:
    word = squeeze(name)
    return bool(_FREQUENCY.fullmatch(word)) or (word in ("x", "") and squeeze(unit or "") in ("hz", "khz"))


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Make names unique: the second `a` becomes `a #2`."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return tuple(result)


def are_siblings(labels: Collection[str]) -> bool:
    """Whether two or more labels differ only in their numbers, as the turbines of a farm do: `WTG 01`, `WTG 12`."""
    stems = {re.sub(r"\d+", "0", label.casefold()) for label in labels}
    return len(set(labels)) > 1 and len(stems) == 1 and bool(re.fullmatch(r"[\w #-]*0[\w #-]*", stems.pop()))


def groups_of(name: str) -> list[str]:
    """`farm` and `K1` for `farm.K1.brg` or `farm/K1/brg`."""
    return re.split(r"/|\.(?!\d)", name)[:-1]


def find(wanted: str, names: Sequence[str], units: Sequence[str | None]) -> list[int]:
    """The channels that match best: exactly, in another case, in another spelling, or without their group."""
    if exact := [i for i, name in enumerate(names) if name == wanted]:
        return exact
    if cased := [i for i, name in enumerate(names) if name.casefold() == wanted.casefold()]:
        return cased
    word = _spelling(wanted)
    full = [(_spelling(name), _spelling(f"{name} {unit or ''}")) for name, unit in zip(names, units, strict=True)]
    if word and (spelled := [i for i, forms in enumerate(full) if word in forms]):
        return spelled
    bare = {word, _spelling(split_unit(wanted)[0]), _spelling(wanted.rpartition("/")[2])} - {""}
    inner = [i for i, name in enumerate(names) if word and word == _spelling(_without_group(name))]
    return inner or [i for i, forms in enumerate(full) if forms[0] in bare and "/" not in names[i]]


def _spelling(name: str) -> str:
    # Marks between digits count: sensor 1_11 is not sensor 11_1.
    return "_".join(squeeze(part) for part in re.split(r"(?<=\d)[\W_]+(?=\d)", name))


def _without_group(name: str) -> str:
    return re.sub(r" CH=\d+$", "", re.split(r"/|\.(?!\d)", name)[-1])
