"""Writes docs/figures.md, or prints the tables of the modules named."""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.page import page
from benchmarks.runner import command, read_outputs, run_all

SECTIONS = {
    "Turning bearings": ("bearings", "run_to_failure", "learning", "learning_limits"),
    "The drivetrain": ("drivetrain", "drivetrain_methods", "drivetrain_cost"),
    "Methods side by side": (
        "methods",
        "tcn",
        "tcn_pitch",
        "method_choice",
        "tcabs",
        "sbal_window",
        "aphsr",
        "aphsr_detection",
        "aphsr_healthy",
    ),
    "Pitch bearings": ("pitch", "pitch_service"),
    "Sensor votes": ("sensor_votes", "sensor_rivals"),
    "Temperature": ("temperature",),
    "Alarms through a broker": ("soak",),
    "Weight on the gateway": ("peers", "reference", "reference_growth", "reference_scaling", "fleet", "unit"),
    "ARM": ("arm",),
    "The console": ("console",),
    "Reading and replay": ("reading", "replay"),
}
# These start first, in this order, so that no core is left alone with a long one at the end.
LONGEST = (
    *("drivetrain", "pitch_service", "learning", "pitch", "tcn", "method_choice", "sensor_votes"),
    *("temperature", "aphsr_detection", "console", "arm", "bearings", "aphsr_healthy", "reading", "methods"),
    *("drivetrain_methods", "learning_limits", "tcn_pitch", "sbal_window", "sensor_rivals"),
)
# These mostly wait, so they take no core's turn. Their deadlines are by the clock, so they have priority.
WAITING = ("soak",)
# These have targets in FFTs or against a peer. Vector code slows more than an FFT beside a busy core, so they go first.
TIMED = ("reference", "reference_growth", "reference_scaling", "drivetrain_cost", "peers")

_ROOT = Path(__file__).parents[1]


def main(
    arguments: Sequence[str],
    sections: Mapping[str, Sequence[str]] = SECTIONS,
    root: Path = _ROOT,
    package: str = "benchmarks",
) -> int:
    target, kept = root / "docs" / "figures.md", root / "build" / "bench"
    known = [name for section in sections.values() for name in section]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__, epilog=f"Modules: {', '.join(known)}")
    parser.add_argument("names", nargs="*", metavar="NAME")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--renew", action="store_true", help="replace these modules' parts of the page")
    mode.add_argument("--resume", action="store_true", help="run only what the last run did not finish")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no module {', '.join(unknown)}; see --help")
    if (options.renew and not options.names) or (options.resume and options.names):
        parser.error("--renew needs a module's name, and --resume takes none")

    if options.renew:
        outputs = read_outputs(target) if target.exists() else {}
        if not outputs:
            parser.error(f"{target} has no parts to renew; run the whole bench first")
    elif options.names:
        return int(any([subprocess.call(command(name, package)) for name in options.names]))  # noqa: C419
    else:
        if not options.resume:
            shutil.rmtree(kept, ignore_errors=True)
        outputs = {name: one for name, one in read_outputs(*kept.glob("*.md")).items() if not one.exit_code}

    due = options.names or [name for name in known if name not in outputs]
    ordered = [name for name in dict.fromkeys((*LONGEST, *due)) if name in due]
    fresh = run_all(ordered, WAITING, kept, len(os.sched_getaffinity(0)), package, TIMED)
    failed = [name for name, one in fresh.items() if one.exit_code]
    outputs |= {name: one for name, one in fresh.items() if name not in failed or name not in outputs}
    target.write_text(page(sections, outputs), encoding="utf-8")
    print(f"Wrote {target}." + (f" Failed: {', '.join(failed)}." if failed else ""), file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
