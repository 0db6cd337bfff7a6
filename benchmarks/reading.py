"""Reading: how time and memory grow with a recording's length, speed beside other readers, and refusals."""

import gzip
import io
import json
import os
import resource
import struct
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import nptdms
import numpy as np
import pyarrow.parquet as pq
import pyuff
import soundfile
from scipy.io import loadmat

from benchmarks.common import cpu_s, table
from nacellewatch.recordings.summary import summarise
from testbed.writers import RATE_HZ, WRITERS, signal

SHORT = 10 * RATE_HZ
FILES = (
    *("table.csv", "table.csv.gz", "toa5.dat", "plain.lvm", "24.wav", "7.mat", "73.mat", "plain.npz"),
    *("whole.tdms", "table.parquet", "binary.uff", "raw.tradb"),
    *("historian.csv", "peaks.txt", "pronostia.csv", "rigol.csv", "dspace.mat", "plain.mf4", "book.xlsx"),
)
SLOW = ("book.xlsx", "peaks.txt")
NUMBERED = {"24.wav": 1, "raw.tradb": 1, "pronostia.csv": 5, "peaks.txt": 6}
OTHERS = {
    "table.csv": ("numpy.loadtxt", partial(np.loadtxt, delimiter=",", skiprows=1)),
    "24.wav": ("soundfile.read", soundfile.read),
    "7.mat": ("scipy.io.loadmat", loadmat),
    "whole.tdms": ("TdmsFile.read", nptdms.TdmsFile.read),
    "table.parquet": ("pyarrow read_table", partial(pq.read_table, use_threads=False)),
    "binary.uff": ("pyuff read_sets", lambda path: pyuff.UFF(str(path)).read_sets()),
}
CONFIG = """turbine = "T"
[monitors.m]
kind = "bearing"
signal = "a"
rpm = 1797
orders = { inner = 5.415, outer = 3.585 }
every_s = 0
"""
MEMORY_CAP = 600 << 20
# The peak that the kernel reports for a child includes its parent's size at the fork, so the child reports its own.
MEASURED = """
import atexit, json, os, re, resource, sys
from nacellewatch.cli import main
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
helper = lambda: resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
atexit.register(lambda: print(json.dumps([sum(os.times()[:4]), max(peak(), helper())]), file=sys.stderr))
main()
"""


def command(*arguments: object, cap: bool = False) -> tuple[float, float, int, str]:
    """CPU seconds, peak megabytes, exit code and the last message."""
    limit = partial(resource.setrlimit, resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)) if cap else None
    line = [sys.executable, "-c", MEASURED, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, preexec_fn=limit, check=False)
    *said, measured = done.stderr.splitlines()
    return (*json.loads(measured), done.returncode, "".join(said[-1:]))


def reading_s(path: Path, repeats: int) -> float:
    """CPU seconds, with those of the process that unpacks a workbook."""
    before_s = sum(os.times()[2:4])
    own_s = cpu_s(partial(summarise, path), repeats)
    return own_s + (sum(os.times()[2:4]) - before_s) / repeats


def workbook_of_gigabytes() -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "")
        with archive.open("xl/worksheets/sheet1.xml", "w", force_zip64=True) as sheet:
            for _ in range(2048):
                sheet.write(b"<row><c/></row> " * (1 << 16))
    return packed.getvalue()


def growth(folder: Path) -> None:
    (config := folder / "config.toml").write_text(CONFIG)
    rows, beside = [], []
    for name in FILES:
        runs = []
        short = SHORT // 5 if name in SLOW else SHORT
        for count in (short, 10 * short):
            WRITERS[name](path := folder / f"{count}-{name}", signal(count))
            alias = ("--map", f"a={NUMBERED[name]}") if name in NUMBERED else ()
            seconds, megabytes, code, said = command("replay", "--config", config, path, *alias)
            assert code == 0, said
            runs.append((seconds, megabytes, reading_s(path, 3 if count == short else 1)))
        (short_s, short_mb, short_read_s), (long_s, long_mb, long_read_s) = runs
        rows.append(
            (name, long_s / short_s, long_mb / short_mb, long_read_s / short_read_s, 2 * count / long_read_s / 1e6)
        )
        if name in OTHERS:
            beside.append((name, OTHERS[name][0], long_read_s / cpu_s(partial(OTHERS[name][1], path), 2)))
        path.unlink()
    table(
        "A recording ten times as long",
        "Two channels of noise at 12.8 kHz, 100 s against 10 s (the workbook and the peak log a fifth of that), "
        "replayed through a bearing monitor with gapless captures. CPU time and peak resident memory of the whole "
        "command, with any process that it starts; then reading alone, as `inspect` does it.",
        ("File", "Replay, times the time", "Times the memory", "Reading, times the time", "Million values a second"),
        rows,
    )
    table(
        "Reading beside other readers",
        "The long files. The others load a file whole and are told its layout; `inspect` finds the layout, streams, "
        "checks the time stamps and takes each channel's range. Above 1, nacellewatch is slower.",
        ("File", "Other reader", "CPU time, ours over theirs"),
        beside,
    )


def refusals(folder: Path) -> None:
    WRITERS["16.wav"](wav := folder / "good.wav", signal(SHORT))
    WRITERS["7.mat"](mat := folder / "good.mat", signal(SHORT))
    sound, rows = wav.read_bytes(), gzip.compress(b"0.0,0.0\n" * (1 << 17))
    contents = {
        "empty.csv": b"",
        "truncated.mat": mat.read_bytes()[:100_000],
        "sound-named.tdms": sound,
        "promises-3-GB.wav": sound[:40] + struct.pack("<I", 3 * 10**9) + sound[44:],
        "unpacks-to-4-GB.csv.gz": gzip.compress(b"a,b\n") + rows * 4096,
        "unpacks-to-2-GB.xlsx": workbook_of_gigabytes(),
    }
    results = []
    for name, content in contents.items():
        (path := folder / name).write_bytes(content)
        seconds, megabytes, code, said = command("inspect", path, cap=True)
        results.append((name, code, seconds, megabytes, said.partition(f"{name}: ")[2].partition(";")[0]))
    table(
        "Bad files",
        f"`inspect` with its address space capped at {MEMORY_CAP >> 20} MB. Time and memory include Python's start.",
        ("File", "Exit code", "CPU s", "Peak MB", "Message"),
        results,
    )


def main() -> None:
    with TemporaryDirectory() as folder:
        growth(Path(folder))
        refusals(Path(folder))
