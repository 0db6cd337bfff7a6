"""docs/figures.md, put together from what the modules printed."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from benchmarks.common import markdown_table
from benchmarks.runner import Output

_GROUPS = {
    "turbines": ("Real turbines", "Found", "False alarms"),
    "rigs": ("Real rigs", "Found", "False alarms"),
    "simulation": ("Simulation", "Found", "False alarms"),
    "weight": ("Weight", "Figure"),
}

_OPENING = """# Figures

Limits were set with these records and simulators in view, so **no figure is a blind test**. **Nothing was measured on
an ARM board**, where a core is several times slower. Each line links to its table and method."""

_METHOD = """## How this page is made

`make bench` writes all of it, the headlines too. Each module is a process with one thread. Those that weigh the gateway
and `diagnose` run first, one at a time. Of the others, as many run at once as there are cores. Those that mostly wait
run beside them, with priority. Times are therefore processor time unless a table says otherwise, and are to be compared
only within a table. A module's own time leaves out processes that it does not wait for, such as the soak's agents.

| Command | Effect |
| --- | --- |
| `python -m benchmarks NAME` | prints one module's tables |
| `python -m benchmarks --renew NAME` | replaces that module's tables and headlines on this page |
| `python -m benchmarks --resume` | runs what failed or did not finish, takes the rest from `build/bench/`, and writes the page |"""  # noqa: E501

_DATA = """## Data

The real recordings belong to others and are not in the repository. `NACELLEWATCH_DATA` names their folder; the
default is `shared/data` beside the checkout. No shipped model was trained on them.

| Folder | What | Creators |
| --- | --- | --- |
| `bearings/cwru` | All 60 drive-end faults at 12 kHz, and healthy record 97 | Case Western Reserve University Bearing Data Center |
| `bearings/mfpt` | 8 rig faults | Eric Bechhoefer for MFPT (CC BY-NC-SA 4.0) |
| `bearings/hit` | 6 faulty and 3 healthy records | Sensing and Measurement Lab, Harbin Institute of Technology |
| `bearings/adi` | 52 rig records of three axes, 28 of them with a sound bearing | Analog Devices |
| `bearings/field` | Three wind-turbine bearings | Eric Bechhoefer for MFPT (CC BY-NC-SA 4.0) |
| `turbine_run` | 5 of 50 daily records of a turbine's high-speed bearing | Eric Bechhoefer (CC BY-NC-SA 4.0) |
| `pronostia` | 4 rig runs to failure | Nectoux et al. 2012, FEMTO-ST |
| `run_to_failure` | IMS set 2, every twelfth file | Lee, Qiu, Yu and Lin, University of Cincinnati |
| `scada` | Turbines T01, T06 and T07 | EDP Open Data, as processed by Pablo Bort (CC BY-SA 4.0) |
| `scada/main_bearing.csv.gz` | A turbine with a cracked main bearing | WT23 of the WTD set, GitHub user zhanjun717 |
| `strain/beam` | Six gratings on a beam | GitHub user denizdora |

`bearings/labels.csv` lists each record's file, channel, rate, speed, orders and label. There is no real recording of a
pitch bearing, a gear fault, a widely varying speed or a blade's array."""  # noqa: E501


def anchor(title: str) -> str:
    """As GitHub derives it from a heading."""
    return re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")


def page(sections: Mapping[str, Sequence[str]], outputs: Mapping[str, Output]) -> str:
    names = [name for section in sections.values() for name in section]
    shown = [outputs[name] for name in names if name in outputs]
    parts = [_OPENING]
    if lacking := [f"`{name}`" for name in names if name not in outputs or outputs[name].exit_code]:
        parts.append(f"**This page is incomplete. Failed or not run: {', '.join(lacking)}.**")
    parts += [*_headlines(shown), _METHOD, _runs(shown), _DATA]
    for title, section in sections.items():
        parts += [f"## {title}", *(outputs[name].markdown() for name in section if name in outputs)]
    return "\n\n".join(parts) + "\n"


def _headlines(outputs: Sequence[Output]) -> Iterator[str]:
    rows: dict[str, list[Sequence[str]]] = {group: [] for group in _GROUPS}
    for output in outputs:
        target = ""
        for title, stated in re.findall(r"^### (.+)$|^<!-- headline (.+) -->$", output.text, re.MULTILINE):
            if title:
                target = anchor(title)
            else:
                group, what, *figures = json.loads(stated)
                rows[group].append((f"[{what}](#{target})", *figures))
    for group, header in _GROUPS.items():
        if rows[group]:
            yield markdown_table(header, rows[group])


def _runs(outputs: Sequence[Output]) -> str:
    runs: dict[str, list[Output]] = {}
    for output in outputs:
        runs.setdefault(output.run, []).append(output)
    rows = []
    for run, own in sorted(runs.items(), key=lambda item: -len(item[1])):
        which = (
            ", ".join(f"`{one.name}`" for one in own) if rows else "all" if len(runs) == 1 else "all but those below"
        )
        minutes = max(one.ended_s for one in own) / 60, sum(one.cpu_s for one in own) / 60
        rows.append((which, run, *(f"{value:.0f}" for value in minutes)))
    return markdown_table(("Modules", "Run", "Minutes", "Processor minutes"), rows)
