"""Whether APHSR invents faults."""

from benchmarks.common import table
from nacellewatch import diagnose
from testbed.machines import simulated
from testbed.records import labelled_records


def one_second(seed):
    """In a short capture noise alone can be deep enough, and only the limit on significance holds a verdict back."""
    samples, rate_hz, rpm, orders = simulated(seed)
    return samples[: int(rate_hz)], rate_hz, rpm, orders


def main():
    groups = {
        "Simulated machines, 1 s each": map(one_second, range(500)),
        "Real records": ((r.samples, r.rate_hz, r.rpm, r.orders) for r in labelled_records() if r.truth == "healthy"),
    }
    rows = []
    for group, captures in groups.items():
        results = {"aphsr": [], "auto": []}
        for capture in captures:
            for method, own in results.items():
                result = diagnose(*capture, method=method)
                own.append((result.verdict != "healthy", result.severity))
        for method, own in results.items():
            faulty, severities = zip(*own, strict=True)
            rows.append((group, f"`{method}`", len(own), sum(faulty), max(severities)))
    table(
        "APHSR: healthy bearings",
        "`diagnose` with a full search for all four elements. A defect is named from severity 1. The simulated "
        "machines have coloured noise, gear tones and stray spikes. Real data: Case Western Reserve University Bearing "
        "Data Center, and the Sensing and Measurement Lab of Harbin Institute of Technology.",
        ("Healthy", "Method", "Count", "Not called healthy", "Highest severity"),
        rows,
    )
