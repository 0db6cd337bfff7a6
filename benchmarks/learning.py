"""False warnings of the learned limits in simulated years, and when a slow fault is told."""

from benchmarks.common import headline, span, table
from testbed.years import BEARINGS, warnings_of_a_year, waveform_error_db


def main() -> None:
    rows: list[tuple[object, ...]] = []
    for every_s, years in ((600, 20), (7200, 20)):
        raised = [one for seed in range(years) for one in warnings_of_a_year(seed, every_s)]
        lines = sum(one.fault == "lines" for one in raised)
        rows.append((every_s, years, lines, len(raised) - lines, len(raised) / years))
    slow = {one.bearing: one.day for one in reversed(list(warnings_of_a_year(0, 7200, growth_db=12)))}
    table(
        "Healthy years, simulated",
        f"A turbine of {BEARINGS} bearings with gusts, seasons, load, run-in, two greasings a year and stray knocks in "
        "one capture of ten; every other bearing has a faint comb, and every other year a power signal. The readings "
        "are those of 500 simulated waveforms, with the slow effects added in dB, which for the levels is within "
        f"{waveform_error_db():.3f} dB of shaping the waveforms. Fixed limits are not counted. With lines that "
        f"grow by 12 dB in the year, {len(slow)} of {BEARINGS} bearings are told, from day {min(slow.values()):.0f} to "
        f"{max(slow.values()):.0f}.",
        ("`every_s`", "Years", "Warnings from lines", "From the catch-all", "A turbine and year"),
        rows,
    )
    headline(
        "simulation",
        "Lines that grow by 12 dB in a year",
        f"{len(slow)} of {BEARINGS} bearings, on day {span(slow.values(), '.0f')}",
        f"{span(row[-1] for row in rows)} a turbine-year, by schedule",
    )
