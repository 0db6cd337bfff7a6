"""The real recordings, which are not part of the project."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nacellewatch.recordings.channels import load_channel

DATA = Path(os.environ.get("NACELLEWATCH_DATA") or Path(__file__).parents[2] / "shared" / "data")


@dataclass(frozen=True, eq=False)
class Record:
    file: str
    channel: str
    samples: np.ndarray
    rate_hz: float
    rpm: float
    orders: dict[str, float]
    truth: str
    grade: str


def labelled_records() -> list[Record]:
    with (DATA / "bearings" / "labels.csv").open(newline="") as file:
        return [
            Record(
                row["file"],
                row["channel"],
                load_channel(DATA / "bearings" / row["file"], row["channel"]).samples,
                float(row["rate_hz"]),
                float(row["rpm"]),
                {element: float(row[element]) for element in ("inner", "outer", "ball", "cage")},
                row["truth"],
                row["grade"],
            )
            for row in csv.DictReader(file)
        ]
