"""The time zone that a table states, in a title or in its time column's header."""

import re
from collections.abc import Iterable
from dataclasses import replace

from nacellewatch.core.reading import zone_named
from nacellewatch.recordings.base import Recording
from nacellewatch.recordings.timing.dates import ZONES_H

ZONE_LABEL = r"time[ _-]?zone|zeitzone|tz|utc[ _]?offset|fuseau horaire|zona horaria|fuso hor[aá]rio|时区"
_IN_TITLE = re.compile(
    rf"(?i)(?:^\W*(?:{ZONE_LABEL})\b|\b(?:{ZONE_LABEL})\"?\s*[:=\uff1a]"
    r"|\b(?:times|time ?stamps)(?: are)?(?: given)? in\b)"
    r"[\s\":=\uff1a,;|]*([^\t\";|]+)"
)
_PLACE = re.compile(r"[A-Z][a-z]+/[A-Z][\w/+-]+")
_OFFSET = re.compile(r"(?i)(?:UTC|GMT|^) ?[+-] ?\d\d?(?::?\d\d)?(?!\d)")
_ABBREVIATION = re.compile(rf"(?i)(?<![a-z])({'|'.join(name for name in ZONES_H if name != 'z')})(?![a-z])")
_WITH_SUMMER_TIME = {"cet": "Europe/Paris", "mez": "Europe/Berlin", "wet": "Europe/Lisbon", "eet": "Europe/Athens"}


def adopt_zone_of_titles(recording: Recording, titles: Iterable[str]) -> None:
    for line in titles:
        if match := _IN_TITLE.search(line[:300]):
            text = match[1].strip(" ,.")
            if not adopt_zone(recording, text) and recording.options.time_zone is None:
                recording.note(f"its time zone {text[:60]!r} is not known, so UTC was assumed; give --time-zone")
            return


def adopt_zone(recording: Recording, text: str) -> bool:
    """Read the recording's times in the zone that `text` names, if it names one.

    A place or an offset goes before --time-zone. A name that leaves summer time open gives way to it.
    """
    name, certain = _zone_in(text.replace("\u2212", "-"))
    given = recording.options.time_zone
    if name is None or (zone := zone_named(name)) is None:
        return False
    if certain and given is not None and zone != zone_named(given):
        recording.note(f"it states the time zone {name}, which was used instead of {given}")
    elif not certain and given is None:
        recording.note(f"{text.strip()[:60]!r} was taken as the time zone {name}; if it is not, give --time-zone")
    if certain or given is None:
        recording.options = replace(recording.options, time_zone=name)
    return True


def _zone_in(text: str) -> tuple[str | None, bool]:
    """A name for `zone_named`, and whether it settles summer time too."""
    if (place := _PLACE.search(text)) and zone_named(place[0]):
        return place[0], True
    # Windows lists `(UTC+01:00) Amsterdam, Berlin`, and means those cities' summer time as well.
    cities = bool(re.search(r"^\((?:UTC|GMT).*\) *(?!Coordinated)\w", text))
    if offset := _OFFSET.search(text):
        return offset[0].strip(), not cities
    if (match := _ABBREVIATION.search(text)) is None or match[1] == "West":
        return None, False
    word = match[1].lower()
    if word in ("utc", "gmt"):
        return "UTC", not cities and not re.search("(?i)standard|bst|local", text)
    return _WITH_SUMMER_TIME.get(word, f"UTC{ZONES_H[word]:+}"), False
