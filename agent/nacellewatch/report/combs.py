"""The table of each bearing element's best comb."""

from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.report.parts import PageTable

NAMES = {"inner": "Inner race", "outer": "Outer race", "ball": "Rolling element", "cage": "Cage"}
NO_ELEMENT = "No element"


def comb_table(result: Diagnosis, lines: str) -> PageTable:
    """`lines` names what a comb's `harmonics` count."""
    combs = dict(result.combs)
    if result.comb and not result.element:
        combs[NO_ELEMENT] = result.comb
    rows = tuple(
        (
            NAMES.get(element, element),
            f"{comb.severity:.2f}",
            f"{comb.order:.3f}",
            "" if element == NO_ELEMENT else f"{comb.fi_percent:.1f}",
            f"{comb.score:.1f}",
            f"{comb.depth:.2f}",
            str(comb.harmonics),
            f"{comb.band.low_hz:,.0f} to {comb.band.high_hz:,.0f}",
        )
        for element, comb in sorted(combs.items(), key=lambda item: -item[1].severity)
    )
    header = (
        "Element",
        "Severity",
        "Order",
        "FI, %",
        "Score",
        "Depth",
        lines,
        "Band, Hz",
    )
    note = (
        "A defect is named from severity 1, which takes both a high score (unlikely to be noise) and depth (large "
        "enough to matter). FI says how near the order lies to theory; noise scores high on it too."
    )
    return PageTable("Each element's best match", header, rows, note, numeric=True)
