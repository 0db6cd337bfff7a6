"""Timing, tables and headlines."""

import json
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal


def cpu_s(work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.process_time) -> float:
    """The least processor time of some runs: other load on the machine hardly moves it."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def process_cpu_s(pid: int) -> float:
    """The processor time that another process has taken so far."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        for row in (header, ["---"] * len(header), *rows)
    )


def memory_mb(key: str, pid: int | str = "self") -> float:
    """A figure of a process's status, such as VmRSS, or VmHWM for its peak."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(key))


def table(title: str, method: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[Sequence[Any]]:
    """Print a section of docs/figures.md, and return its rows for a headline."""
    rows = list(rows)
    print(f"### {title}\n\n{method}\n\n{markdown_table(header, rows)}\n", flush=True)
    return rows


def span(values: Iterable[float], form: str = ".3g") -> str:
    """The least and the greatest of some figures, as "3 to 8", or as one figure where they read the same."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, form) for value in ordered[:1] + ordered[-1:])) or "none"


def headline(data: Literal["turbines", "rigs", "simulation"], what: str, found: str, false_alarms: str) -> None:
    """State a detection figure for the top of docs/figures.md. It links to the table that was printed last."""
    _state(data, what, found, false_alarms)


def weight_headline(what: str, figure: str) -> None:
    """As `headline`, for a cost."""
    _state("weight", what, figure)


def _state(*cells: str) -> None:
    print(f"<!-- headline {json.dumps(cells, ensure_ascii=False)} -->\n", flush=True)
