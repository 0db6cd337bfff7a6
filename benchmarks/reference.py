"""The reference turbine, healthy and simulated, through the whole agent and a Mosquitto."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import table
from benchmarks.reference_runs import live
from benchmarks.reference_streams import write_streams
from testbed.reference import reference_site


def main() -> None:
    with TemporaryDirectory() as name:
        write_streams(folder := Path(name))
        cost = live(folder, reference_site(), 600)
    table(
        "The reference turbine, simulated",
        "In real time, with its drivers.",
        ("FFTs", "Times real time", "Peak resident MB"),
        [(cost.cpu_s / cost.fft_s, 1 / cost.cpu_s, cost.peak_mb)],
    )
