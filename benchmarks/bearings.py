"""The judge with its defaults: verdicts on real records, and false alarms and detection in simulation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from benchmarks.common import headline, span, table
from nacellewatch import Diagnosis, diagnose
from nacellewatch.dsp.combs import SIGNIFICANT
from testbed.machines import ELEMENTS, busy_turbine, outcome, regular_knocks, simulated
from testbed.records import MISTAKES, Record, adi_records, field_records, labelled_records, misstated

KINDS = ("right", "wrong", "unlocated", "missed")
_ADI = {"GoB": "ADI sound bearings", "HBF": "ADI heavy ball faults", "LBF": "ADI light ball faults"}


def _judged(record: Record) -> Diagnosis:
    return diagnose(record.samples, record.rate_hz, record.rpm, record.orders)


def _groups(record: Record) -> list[str]:
    rig = record.file.split("/")[0].upper()
    if rig == "ADI":
        return [_ADI.get(record.grade, "ADI race faults")]
    if record.truth == "healthy":
        return ["Healthy, CWRU and HIT"]
    return [f"{rig} faults", *([f"CWRU faults of grade {record.grade[0]}"] if rig == "CWRU" else [])]


def real() -> None:
    counts: dict[str, Counter[str]] = {}
    named, rigs, sound = [], dict[str, Counter[str]](), Counter[str]()
    for record in labelled_records() + adi_records():
        verdict = _judged(record).verdict
        for group in _groups(record):
            counts.setdefault(group, Counter())[outcome(record.truth, verdict)] += 1
        tally = sound if record.truth == "healthy" else rigs.setdefault(record.file.split("/")[0], Counter())
        tally[outcome(record.truth, verdict)] += 1
        if verdict == record.truth != "healthy":
            named.append(record)
    table(
        "Turning bearings, real records",
        "`diagnose` with its defaults. Data: Case Western Reserve University Bearing Data Center (CWRU), Eric "
        "Bechhoefer for MFPT, the Sensing and Measurement Lab of Harbin Institute of Technology (HIT), and Analog "
        "Devices (ADI), with their labels. Each ADI axis counts as a record, and its sound bearings run under "
        "imbalance, misalignment or a bent shaft too. "
        "Grades are Smith and Randall's (2015), by eye: Y clear, P partial, N not diagnosable.",
        ("Records", "Count", *KINDS),
        [(group, count.total(), *(count[kind] for kind in KINDS)) for group, count in sorted(counts.items())],
    )
    faults, shares = (
        sum(rigs.values(), Counter()),
        span((100 * one["right"] / one.total() for one in rigs.values()), ".0f"),
    )
    headline(
        "rigs",
        f"Bearing faults on {len(rigs)} rigs, one capture each",
        f"{faults['right']} of {faults.total()} named ({shares}% by rig), {faults['wrong']} wrongly",
        f"{sound['wrong'] + sound['unlocated']} of {sound.total()} records",
    )
    mistaken(named)


def margins() -> None:
    sound = [record for record in labelled_records() + adi_records() if record.truth == "healthy"]
    groups: dict[str, list[Diagnosis]] = {}
    for record in sound:
        rig = record.file.split("/")[0].upper()
        halves = [replace(record, samples=half) for half in np.array_split(record.samples, 2)]
        groups.setdefault(rig, []).append(_judged(record))
        groups.setdefault(f"{rig}, in halves", []).extend(map(_judged, halves))
    rows = []
    for name, results in sorted(groups.items()):
        sure = sum(any(comb.score >= SIGNIFICANT for comb in one.combs.values()) for one in results)
        severities = [one.severity for one in results]
        rows.append((name, len(results), sure, median(severities), max(severities), sum(one.faulty for one in results)))
    table(
        "Sound bearings, real: how near to the limits",
        "The healthy records above. A comb is sure if it is significant, whatever its size. Damage counts from a "
        "severity of 1.",
        ("Rig", "Count", "With a sure comb at a fault order", "Median severity", "Highest", "False alarms"),
        rows,
    )


def mistaken(named: list[Record]) -> None:
    rows = []
    for rigs, adi in (("CWRU, MFPT, HIT", False), ("ADI", True)):
        for mistake in MISTAKES:
            records = [record for record in named if record.file.startswith("adi") == adi]
            count = Counter(outcome(one.truth, diagnose(*misstated(one, mistake)).verdict) for one in records)
            rows.append((rigs, mistake, len(records), *(count[kind] for kind in KINDS)))
    table(
        "Turning bearings, real records with a wrong speed or wrong orders",
        "The faults that are named above. `missed` is a verdict of `healthy`. An element is named wrongly where the "
        "mistake puts its order on the defect's comb or on a sideband.",
        ("Rigs", "Mistake", "Count", *KINDS),
        rows,
    )


def field() -> None:
    results = {record.file.removeprefix("field/"): _judged(record) for record in field_records()}
    table(
        "Turning bearings, real turbines",
        "Three recordings by Eric Bechhoefer for MFPT, described as faults of an element that is not stated. One "
        "capture each, at the stated speed.",
        ("Record", "Verdict", "Severity"),
        [(name, result.verdict, result.severity) for name, result in results.items()],
    )
    found = sum(result.faulty for result in results.values())
    headline("turbines", "Damaged bearings, one capture each", f"{found} of {len(results)}", "no healthy record")


def look_alikes() -> list[Sequence[Any]]:
    cases = {
        "Gearbox, converter and yaw drive": [partial(busy_turbine, seed) for seed in range(300)],
        "The same, speed wanders by 5%": [partial(busy_turbine, seed, 0.05) for seed in range(300)],
        "Knocks of the shaft": [partial(regular_knocks, seed, (1, 2, 0.5)[seed % 3]) for seed in range(150)],
    }
    counts = {name: Counter(outcome("healthy", diagnose(*make()).verdict) for make in cases[name]) for name in cases}
    return table(
        "Sound bearings among look-alikes, simulated",
        "The next table's healthy machines, with all of these added: two gear meshes with six harmonics and "
        "sidebands, eleven converter tones, gusts, and in some a rectifier's spikes and up to six rattling knocks. "
        "The shaft knocks once or twice a turn, or every other turn.",
        ("Case", "Count", *KINDS[:3]),
        [(name, count.total(), *(count[kind] for kind in KINDS[:3])) for name, count in counts.items()],
    )


def simulation() -> list[Sequence[Any]]:
    rows = []
    for name, cases, element, wander in (
        ("Healthy", 1000, None, 0.0),
        ("Healthy, speed wanders by 20%", 1000, None, 0.2),
        *((element, 50, element, 0.0) for element in ELEMENTS),
        *((f"{element}, speed wanders by 20%", 50, element, 0.2) for element in ELEMENTS),
    ):
        verdicts = (diagnose(*simulated(seed, element, wander)).verdict for seed in range(cases))
        count = Counter(outcome(element or "healthy", verdict) for verdict in verdicts)
        rows.append((name.capitalize(), cases, *(count[kind] for kind in KINDS)))
    frozen = Counter()
    for seed in range(90):
        samples, rate_hz, rpm, orders = simulated(seed, ELEMENTS[seed % 3], (0.02, 0.08, 0.2)[seed // 30])
        frozen[outcome(ELEMENTS[seed % 3], diagnose(samples, rate_hz, 0.92 * rpm.mean(), orders).verdict)] += 1
    rows.append(
        (
            "Race or ball, speed wanders by 2 to 20% but is given as steady and 8% low",
            90,
            *(frozen[kind] for kind in KINDS),
        )
    )
    return table(
        "Turning bearings, simulated",
        "Captures of 2 to 5 s from random machines: white or coloured noise, resonances, stray spikes and modulated "
        "gear tones of up to 10 times the noise. A defect's impacts are 8 times the noise RMS, and slip by 1%. "
        "Some random geometries put two elements' orders within 2%, where `unlocated` is all that can be said.",
        ("Case", "Count", *KINDS),
        rows,
    )


def main() -> None:
    real()
    margins()
    field()
    busy, rows = look_alikes(), simulation()
    named = (100 * right / count for case, count, right, *_ in rows if case.split(",")[0].lower() in ELEMENTS)
    sound = (*busy, *(row for row in rows if row[0].startswith("Healthy")))
    false = (100 * (wrong + unlocated) / count for _, count, _, wrong, unlocated, *_ in sound)
    headline(
        "simulation",
        "Bearing faults, one capture each",
        f"{span(named, '.0f')}% named, by element and speed",
        f"{span(false, '.1f')}% of captures, by machine",
    )
