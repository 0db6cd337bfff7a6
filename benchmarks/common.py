"""Timing and tables."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def cpu_s(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of some runs: other load on the machine hardly moves it."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def process_cpu_s(pid: int) -> float:
    """The processor time that another process has taken so far."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def table(title: str, method: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a section of docs/figures.md."""
    print(f"### {title}\n\n{method}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)
