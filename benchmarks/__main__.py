"""Prints docs/figures.md, or only the tables of the modules named."""

import subprocess
import sys

SECTIONS = {
    "Turning bearings": ("bearings", "run_to_failure", "learning"),
    "The drivetrain": ("drivetrain",),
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
    "Weight on the gateway": ("peers", "reference", "fleet", "unit"),
    "The console": ("console",),
    "Reading and replay": ("reading", "replay"),
}

PREFACE = """# Figures

`make bench` prints this page, in about an hour. `python -m benchmarks NAME` prints the tables of one module; each is
named above its tables. Times are processor time on one core of an x86-64 server (AMD EPYC, Python 3.11), compared
within one run. **Nothing was measured on an ARM board**, where a core is several times slower.

## Data

The real recordings belong to others and are not in the repository. `NACELLEWATCH_DATA` names their folder; the
default is `shared/data` beside the checkout. No shipped model was trained on them.

| Folder | What | Creators |
| --- | --- | --- |
| `bearings/cwru` | All 60 drive-end faults at 12 kHz, and healthy record 97 | Case Western Reserve University Bearing Data Center |
| `bearings/mfpt` | 8 rig faults | Eric Bechhoefer for MFPT (CC BY-NC-SA 4.0) |
| `bearings/hit` | 6 faulty and 3 healthy records | Sensing and Measurement Lab, Harbin Institute of Technology |
| `turbine_run` | 5 of 50 daily records of a turbine's high-speed bearing | Eric Bechhoefer (CC BY-NC-SA 4.0) |
| `pronostia` | 4 rig runs to failure | Nectoux et al. 2012, FEMTO-ST |
| `run_to_failure` | IMS set 2, every twelfth file | Lee, Qiu, Yu and Lin, University of Cincinnati |
| `scada` | Turbines T01, T06 and T07 | EDP Open Data, as processed by Pablo Bort (CC BY-SA 4.0) |
| `scada/main_bearing.csv.gz` | A turbine with a cracked main bearing | WT23 of the WTD set, GitHub user zhanjun717 |
| `strain/beam` | Six gratings on a beam | GitHub user denizdora |

`bearings/labels.csv` lists each record's file, channel, rate, speed, orders and label. There is no real recording of a
pitch bearing, a varying speed or a blade's array. Limits were set with these records and the simulator in view, so no
figure here is a blind test.
"""  # noqa: E501


def print_tables(name: str) -> None:
    print(f"`python -m benchmarks {name}`\n", flush=True)
    # A process each, so that no module's libraries or memory weigh on the next.
    subprocess.run([sys.executable, "-c", f"from benchmarks.{name} import main; main()"], check=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print_tables(name)
    if not sys.argv[1:]:
        print(PREFACE)
        for title, names in SECTIONS.items():
            print(f"## {title}\n")
            for name in names:
                print_tables(name)
