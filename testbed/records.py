"""The real recordings, which are not part of the project."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from nacellewatch.recordings.channels import load_channel

DATA = Path(os.environ.get("NACELLEWATCH_DATA") or Path(__file__).parents[2] / "shared" / "data")
MISTAKES = {
    "speed 8% high": (1.08, None),
    "speed 15% low": (0.85, None),
    "orders of a bearing with 12 balls": (1, {"inner": 7.14, "outer": 4.86, "ball": 2.53, "cage": 0.405}),
    "orders of a bearing with 16 rollers": (1, {"inner": 8.908, "outer": 7.092, "ball": 4.197, "cage": 0.4433}),
}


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


def adi_records() -> list[Record]:
    """Each axis of Analog Devices' rig records. `grade` is the condition: `GoB` sound, `H..` heavy, `L..` light."""
    folder, records = DATA / "bearings" / "adi", []
    orders = {"inner": 4.948, "outer": 3.052, "ball": 1.992, "cage": 0.3815}  # An ER-10K, which fits its lines.
    with (folder / "labels.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            rate_hz, rpm, grade = float(row["rate_hz"]), float(row["rpm"]), row["file"].split("_")[1]
            with np.load(folder / row["file"]) as axes:
                records += [
                    Record(f"adi/{row['file']}", axis, axes[axis], rate_hz, rpm, orders, row["truth"], grade)
                    for axis in "xyz"
                ]
    return records


def field_records() -> list[Record]:
    """Three wind-turbine bearings that are described as faulty, with no element stated."""
    records = []
    for path in sorted((DATA / "bearings" / "field").glob("*.mat")):
        held = loadmat(path, simplify_cells=True)["bearing"]
        orders = {element: float(held[element]) for element in ("inner", "outer", "ball", "cage")}
        records.append(
            Record(f"field/{path.name}", "gs", held["gs"], float(held["sr"]), 60 * held["rate"], orders, "", "")
        )
    return records


def misstated(record: Record, mistake: str):
    """Arguments for `diagnose`, with one of the MISTAKES."""
    factor, orders = MISTAKES[mistake]
    return record.samples, record.rate_hz, factor * record.rpm, orders or record.orders
