"""`diagnose` beside two other open tools, and the start-up of the command line."""

import json
import resource
import subprocess
import sys
import venv
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import fft

from benchmarks.common import cpu_s, table
from nacellewatch import diagnose
from testbed.records import labelled_records

PEERS = ("predictive-maintenance-mcp==0.13.0", "openconmo==0.0.6")
_ENVIRONMENT = Path(__file__).parents[1] / ".venv-peers"


def peers_python() -> Path:
    python, stamp = _ENVIRONMENT / "bin" / "python", _ENVIRONMENT / "installed"
    if not stamp.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        stamp.touch()
    return python


def against_peers() -> None:
    records, times = labelled_records()[::4], []
    command = [peers_python(), "-P", Path(__file__).with_name("peer_worker.py")]
    with TemporaryDirectory() as folder, subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as worker:
        for record in records:
            samples, file = record.samples.astype(np.float64), f"{folder}/record.npy"
            np.save(file, samples)
            ask = {"file": file, "rate_hz": record.rate_hz, "rpm": record.rpm, "orders": record.orders}
            print(json.dumps(ask), file=worker.stdin, flush=True)
            theirs = json.loads(worker.stdout.readline())
            ours = cpu_s(partial(diagnose, samples, record.rate_hz, record.rpm, record.orders), 2)
            smooth = samples[: fft.prev_fast_len(len(samples), real=True)].astype(np.float32)
            times.append((cpu_s(partial(fft.rfft, smooth)), ours, *theirs))
    each, total = np.array(times), np.sum(times, axis=0)
    names = ("nacellewatch `diagnose`", "predictive-maintenance-mcp 0.13.0", "openconmo 0.0.6")
    table(
        "`diagnose` beside other tools",
        f"Processor time on every fourth real record ({len(records)}), one core, taking turns. The peers' functions "
        "are `check_frequency_set` and `benchmark_method`. An FFT is one float32 real FFT of the record.",
        ("Tool", "Time, in FFTs", "Over `diagnose`", "Least on any record"),
        [
            (name, round(total[k] / total[0]), total[k] / total[1], float((each[:, k] / each[:, 1]).min()))
            for k, name in enumerate(names, 1)
        ],
    )


def _process_s(*arguments: str) -> float:
    def once() -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return min(once() for _ in range(5))


def start_up() -> None:
    share = _process_s("-m", "nacellewatch", "--help") / _process_s("-c", "import scipy.signal")
    table(
        "Start-up",
        "Processor time of a new process, the least of five.",
        ("Command", 'Over `python -c "import scipy.signal"`'),
        [("`nacellewatch --help`", share)],
    )


def main() -> None:
    against_peers()
    start_up()
