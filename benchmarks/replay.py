"""How a replay with a report and a CSV grows with the recording's length."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.io import wavfile

from benchmarks.common import table
from benchmarks.reading import command
from nacellewatch.config.writing import to_toml
from testbed.streams import RATE_HZ, bearing, waveform

MINUTES = (4, 40)


def main() -> None:
    minute, rows = (waveform(60, "outer") * 1000).astype(np.int16), []
    with TemporaryDirectory() as scratch:
        config, log, page, export = (Path(scratch, name) for name in ("c.toml", "x.wav", "r.html", "i.csv"))
        config.write_text(to_toml({"turbine": "T", "monitors": {"m": bearing()}}))
        for minutes in MINUTES:
            wavfile.write(log, RATE_HZ, np.tile(minute, minutes))
            outputs = ("--report", page, "--indicators", export)
            seconds, megabytes, code, said = command("replay", "--config", config, "--map", "x=1", log, *outputs)
            assert code == 0, said
            rows.append((f"{minutes} min", seconds, round(megabytes), page.stat().st_size // 1000))
    rows.append(("Ratio", *(long / short for short, long in zip(rows[0][1:], rows[1][1:], strict=True))))
    table(
        "Replay with a report, simulated",
        "The whole `replay --report --indicators` command on a WAV of a faulty bearing at 12 kHz, in one-second "
        "captures with no gap.",
        ("Recording", "CPU, s", "Peak memory, MB", "Page, kB"),
        rows,
    )
