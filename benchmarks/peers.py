"""`diagnose` beside two other open tools, and the start-up of the command line."""

import json
import resource
import subprocess
import sys
import venv
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import fft

from benchmarks.common import cpu_s, span, table, weight_headline
from nacellewatch import diagnose
from nacellewatch.simulation import vibration
from testbed.records import Record, labelled_records

PEERS = ("predictive-maintenance-mcp==0.13.0", "openconmo==0.0.6")
_RATE_HZ = 12_000
_ENVIRONMENT = Path(__file__).parents[1] / ".venv-peers"


def peers_python() -> Path:
    python, stamp = _ENVIRONMENT / "bin" / "python", _ENVIRONMENT / "installed"
    if not stamp.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        stamp.touch()
    return python


def _times(records: Sequence[Record], others: int, heap_mb: int = 0) -> np.ndarray:
    """For each record, the seconds of an FFT, of `diagnose`, and of the first `others` of the peers."""
    command, times = [peers_python(), "-P", Path(__file__).with_name("peer_worker.py"), str(others), str(heap_mb)], []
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
    return np.array(times)


def against_peers(records: Sequence[Record]) -> None:
    each = _times(records, 2)
    total = each.sum(axis=0)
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


def on_ten_seconds(records: Sequence[Record]) -> None:
    faulty, count = [record for record in records if record.rate_hz == _RATE_HZ], 10 * _RATE_HZ
    turns = np.arange(count) * faulty[0].rpm / 60 / _RATE_HZ
    machines = [vibration.healthy_capture(np.random.default_rng(seed), turns, _RATE_HZ) for seed in range(20)]
    groups = {
        "Faulty, CWRU, as recorded (10.1 to 10.2 s)": faulty[::2],
        "Faulty, CWRU, cut to 120,000 samples": [replace(one, samples=one.samples[:count]) for one in faulty],
        "Healthy, simulated, 120,000 samples": [replace(faulty[0], samples=samples) for samples in machines],
    }
    rows = []
    runs = [(name, group, 0) for name, group in groups.items()]
    for name, group, heap_mb in (*runs, *((f"{name}; warm heap", group[::2], 30) for name, group, _ in runs[1:])):
        each = _times(group, 1, heap_mb)
        one_fft, ours, theirs = each.sum(axis=0)
        least = float((each[:, 2] / each[:, 1]).min())
        rows.append((name, len(group), round(ours / one_fft), round(theirs / one_fft), theirs / ours, least))
    table(
        "`diagnose` on 10 s at 12 kHz",
        "As above, beside predictive-maintenance-mcp. It transforms a record at its full length, so it is much quicker "
        "on a round one. `diagnose` is slowest where a comb falls just short, and gets the thorough search. "
        "It also keeps glibc from handing back its pages; with a warm heap, that is done for the peer too.",
        ("Records", "Count", "`diagnose`, in FFTs", "The peer, in FFTs", "Times faster", "Least on any record"),
        rows,
    )
    weight_headline(
        "`diagnose` on 10 s at 12 kHz, beside predictive-maintenance-mcp",
        f"{span((row[4] for row in rows), '.1f')} times faster; {min(row[5] for row in rows):.1f} on its worst record",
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
    records = labelled_records()
    against_peers(records[::4])
    on_ten_seconds(records)
    start_up()
