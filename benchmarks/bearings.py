"""The judge with its defaults: verdicts on real records, and false alarms and detection in simulation."""

from collections import Counter

from benchmarks.common import table
from nacellewatch import diagnose
from testbed.machines import ELEMENTS, outcome, simulated
from testbed.records import labelled_records


def real() -> None:
    counts: dict[str, Counter[str]] = {}
    for record in labelled_records():
        verdict = diagnose(record.samples, record.rate_hz, record.rpm, record.orders).verdict
        rig = record.file.split("/")[0].upper()
        groups = [f"{rig} faults"] if record.truth != "healthy" else ["Healthy, all rigs"]
        if groups == ["CWRU faults"]:
            groups.append(f"CWRU faults of grade {record.grade[0]}")
        for group in groups:
            counts.setdefault(group, Counter())[outcome(record.truth, verdict)] += 1
    kinds = ("right", "wrong", "unlocated", "missed")
    table(
        "Turning bearings, real records",
        "`diagnose` with its defaults. Data: Case Western Reserve University Bearing Data Center (CWRU), Eric "
        "Bechhoefer for MFPT, and the Sensing and Measurement Lab of Harbin Institute of Technology (HIT), with their "
        "labels. Grades are Smith and Randall's (2015), by eye: Y clear, P partial, N not diagnosable.",
        ("Records", "Count", *kinds),
        [(group, count.total(), *(count[kind] for kind in kinds)) for group, count in sorted(counts.items())],
    )


def simulation() -> None:
    rows = []
    for name, cases, element, wander in (
        ("Healthy", 1000, None, 0.0),
        ("Healthy, speed wanders by 20%", 200, None, 0.2),
        *((element, 50, element, 0.0) for element in ELEMENTS),
        *((f"{element}, speed wanders by 20%", 50, element, 0.2) for element in ELEMENTS),
    ):
        verdicts = (diagnose(*simulated(seed, element, wander)).verdict for seed in range(cases))
        count = Counter(outcome(element or "healthy", verdict) for verdict in verdicts)
        rows.append((name.capitalize(), cases, *(count[kind] for kind in ("right", "wrong", "unlocated", "missed"))))
    table(
        "Turning bearings, simulated",
        "Captures of 2 to 5 s from random machines: white or coloured noise, resonances, stray spikes and modulated "
        "gear tones of up to 10 times the noise. A defect's impacts are 8 times the noise RMS, and slip by 1%. "
        "Some random geometries put two elements' orders within 2%, where `unlocated` is all that can be said.",
        ("Case", "Count", "right", "wrong", "unlocated", "missed"),
        rows,
    )


def main() -> None:
    real()
    simulation()
