"""The real SCADA logs, and temperature rises to add to them."""

import csv
import gzip
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

import numpy as np

from nacellewatch.bundle import Part
from nacellewatch.core.blocks import Block
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.temperature import fit
from testbed.records import DATA

DAY_S = 86_400
TURBINES = ("T01", "T06", "T07")
GEARBOX, GENERATOR, GENERATOR_2 = BEARINGS = ("Gear_Bear_Temp_Avg", "Gen_Bear_Temp_Avg", "Gen_Bear2_Temp_Avg")
INPUTS = ("Grd_Prod_Pwr_Avg", "Gen_RPM_Avg", "Gear_Oil_Temp_Avg", "Amb_Temp_Avg", "Nac_Temp_Avg")
_LOAD = ("ambient_c", "rotor_rpm", "wind_m_s", "power_kw")
MAIN_BEARING_INPUTS = (_LOAD, (*_LOAD, "front_bearing_c"))
MAIN_BEARING_CALIBRATION = (12_835, 21_500)
"""The first of the healthy rows to calibrate on, and their end."""


def _table(name: str) -> list[list[str]]:
    with gzip.open(DATA / "scada" / f"{name}.csv.gz", "rt") as file:
        return list(csv.reader(file))


def _samples(rows: Iterable[list[str]]) -> np.ndarray:
    return np.array([[float(cell or "nan") for cell in row] for row in rows], np.float32).T


def scada(turbine: str, period: str) -> Block:
    header, *rows = _table(f"{turbine}_{period}")
    times_s = np.array([datetime.fromisoformat(row[0]).timestamp() for row in rows])
    samples = _samples(row[1:] for row in rows)
    return Block(samples, tuple(header[1:]), (None,) * len(samples), float(times_s[0]), times_s=times_s)


def main_bearing() -> Block:
    """A turbine whose rear main bearing cracked. The file has no time stamps: its rows are taken as unbroken."""
    header, *rows = _table("main_bearing")
    return Block(_samples(rows), tuple(header), (None,) * len(header), 18_000.0 * DAY_S, 1 / 600)


def calibrated(config: TemperatureConfig, blocks: Iterable[Block]) -> Part:
    return fit(Job("bearing", config, lambda: blocks))


def warmed(block: Block, signal: str, rise_k: np.ndarray) -> Block:
    """The log has whole degrees, so the sum is rounded again, with the dither that the lost fractions would give."""
    samples = block.samples.copy()
    dither = np.random.default_rng(0).uniform(-0.5, 0.5, len(block))
    samples[block.names.index(signal)] += np.round(rise_k + dither)
    return replace(block, samples=samples)
