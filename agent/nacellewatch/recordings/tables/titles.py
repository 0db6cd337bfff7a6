"""What the lines above a table say of its sample rate, speed and fault orders."""

import re
from collections.abc import Iterable

from nacellewatch.recordings import names
from nacellewatch.recordings.timing.sample_rate import rate_of_step

_RATE = re.compile(
    r"(?i)(?<![a-z])(?:fs|sr|rate_hz|(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)(?:_hz)?|abtastrate|^\W*rate)"
    r"\s*(?:[\[(](k?)(?:hz|s/s)[\])])?[\s\":=,;]+(\d+(?:[., ]\d+)?(?:e[+-]?\d+)?)[\s\",;]*(k(?:hz|s/s))?"
)
_STEP = re.compile(
    r"(?i)^\W*(?:dt|delta[ _]?t|time[ _]?(?:step|increment)|sampl(?:e|ing)[ _]?(?:interval|period))"
    r"\s*(?:[\[(](\w+)[\])])?[\s\":=,;]+(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)[\s\",;]*(\w*)"
)
_NUMBERED_CHANNEL = re.compile(r"(?i)\W*(?:fs|sr|dt|rate) +\d\d?[\s\",;]*")
"""As in a header with the columns `dT 1` and `dT 2`."""
_SETTING = (
    r"(?i)((?:(?:shaft|rotation(?:al)?|rotor)[ _])?(?:rpm|speed)|bpf[io]|bsf|ftf) *(?:[\[(](rpm|hz)[\])])?"
    r"{}(\d+(?:[.,]\d+)?)(?![.,' ]?\d)[ \t\",;]*(rpm|hz)?(?![a-z/])"
)
_IN_PROSE = re.compile(_SETTING.format(r'"? *[:=][\s",;]*').replace("(?i)", r"(?i)(?:^\W*|(?<=[,;\t]) *|(?<=\d ))"))
_IN_CELLS = re.compile(_SETTING.format(r'"?[\t,;] *"?').replace("(?i)", r"(?i)^\W*") + r"\W*$")


def stated_numbers(titles: Iterable[str]) -> dict[str, float]:
    """As in `Speed: 1800 rpm` or `BPFO = 3.585`. A speed's unit becomes part of its name."""
    numbers = {}
    for line in titles:
        for match in [*_IN_PROSE.finditer(line[:300]), *_IN_CELLS.finditer(line[:300])]:
            name, unit, digits = match[1], match[2] or match[4], match[3]
            is_speed = name.lower().endswith(("speed", "rpm"))
            if not (is_speed and re.fullmatch(r"[1-9]\d?[.,]\d{3}", digits)):  # Thousands, or decimals?
                numbers[f"{name} {unit}" if unit and name.lower().endswith("speed") else name] = float(
                    digits.replace(",", ".")
                )
    return numbers


def stated_rate(line: str) -> float | None:
    match = _RATE.search(line[:300]) or _STEP.search(line[:300])
    if match is None or _NUMBERED_CHANNEL.fullmatch(match[0]):
        return None
    if match.re is _RATE:
        kilo = match[1] or match[3]
        digits = match[2] if kilo else re.sub(r"^(\d{1,3})[, ](\d{3})$", r"\1\2", match[2])
        return float(digits.split()[0].replace(",", ".")) * (1000 if kilo else 1) or None
    unit = names.unit_of_time("", match[1] or match[3] or "s")
    step_s = float(match[2].replace(",", ".")) * names.seconds_in(unit)
    return rate_of_step(step_s, digits=6) if unit and 1e-10 < step_s < 1e6 else None
