"""Runs modules side by side, and keeps what each prints."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

_STORED = re.compile(r"^<!-- module (\{.*?\}) -->\n\n[^\n]*\n\n(.*?)<!-- end -->$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Output:
    """What a module printed. As Markdown it can be read back, so the page itself holds all that a renewal needs."""

    name: str
    text: str
    exit_code: int
    run: str
    """When, at which commit and on what machine."""
    ended_s: int
    """By the clock, after the start of the run."""
    cpu_s: int

    def markdown(self) -> str:
        stamp = json.dumps({key: value for key, value in asdict(self).items() if key != "text"})
        outcome = f"**failed with exit code {self.exit_code}** after" if self.exit_code else "took"
        opening = f"`python -m benchmarks {self.name}` {outcome} {self.cpu_s:,} s of processor time."
        return f"<!-- module {stamp} -->\n\n{opening}\n\n{self.text}<!-- end -->"


def read_outputs(*paths: Path) -> dict[str, Output]:
    stored = (found for path in paths for found in _STORED.findall(path.read_text(encoding="utf-8")))
    return {one.name: one for one in (Output(text=text, **json.loads(stamp)) for stamp, text in stored)}


def command(name: str, package: str = "benchmarks") -> list[str]:
    """A process each, so that no module's libraries or memory weigh on the next."""
    return [sys.executable, "-c", f"from {package}.{name} import main; main()"]


def run_all(
    names: Sequence[str],
    waiting: Collection[str],
    folder: Path,
    cores: int,
    package: str = "benchmarks",
    timed: Collection[str] = (),
) -> dict[str, Output]:
    """Start the modules in this order, one a core. Those that are `waiting` start at once, and have priority.

    The `timed` ones have a round of their own before that, on one core.
    As a module ends, its output goes to `folder` as NAME.md. Its standard error is NAME.log.
    """
    folder.mkdir(parents=True, exist_ok=True)
    run, start_s = _describe_run(cores), time.monotonic()

    def run_one(name: str) -> Output:
        line = command(name, package) if name in waiting else ["nice", "-n", "10", *command(name, package)]
        printed, log = folder / f"{name}.out", folder / f"{name}.log"
        with printed.open("w") as out, log.open("w") as errors:
            process = subprocess.Popen(line, stdout=out, stderr=errors, env=os.environ | {"PYTHONIOENCODING": "utf-8"})
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = code = os.waitstatus_to_exitcode(status)
        ended_s, cpu_s = round(time.monotonic() - start_s), round(usage.ru_utime + usage.ru_stime)
        output = Output(name, printed.read_text(encoding="utf-8").strip() + "\n\n", code, run, ended_s, cpu_s)
        printed.with_suffix(".md").write_text(output.markdown(), encoding="utf-8")
        printed.unlink()
        outcome = f"FAILED, see {log}" if code else "done"
        print(f"{ended_s // 60:3}:{ended_s % 60:02}  {name}, {cpu_s} s: {outcome}", file=sys.stderr, flush=True)
        return output

    def run_round(own: Sequence[str], at_once: int) -> dict[str, Output]:
        with ThreadPoolExecutor(at_once) as busy, ThreadPoolExecutor(len(waiting) or 1) as beside:
            try:
                started = {name: (beside if name in waiting else busy).submit(run_one, name) for name in own}
                return {name: future.result() for name, future in started.items()}
            finally:
                busy.shutdown(cancel_futures=True)  # After Ctrl-C, start no more.

    first = run_round([name for name in names if name in timed], 1)
    return first | run_round([name for name in names if name not in timed], cores)


def _describe_run(cores: int) -> str:
    git = ["git", "-C", Path(__file__).parent, "describe", "--always", "--exclude", "*"]
    commit = subprocess.run(git, capture_output=True, text=True, check=False).stdout.strip() or "unknown"
    model = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    machine = f"{model[1]} ({platform.machine()})" if model else platform.machine()
    started = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime())
    return f"{started}, commit {commit}, {cores} at once on {machine}, Python {platform.python_version()}"
