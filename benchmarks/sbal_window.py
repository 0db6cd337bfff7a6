"""SBAL's window as TCABS picks it, and two fixed ones, by how faint a defect SBAL then names."""

import time

import numpy as np

from benchmarks.common import table
from nacellewatch.methods import make_method
from nacellewatch.methods.sbal.solver import Settings
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.measurements import Measurement
from nacellewatch_calibration.injection import MethodTrial, injected_defects
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tuning import tune_method
from testbed.hard_machines import ORDERS, RATE_HZ, RPM, DriftingTones
from testbed.streams import block

_DEFECTS, _CAPTURES = 10, 8


def main() -> None:
    config, rows = BearingConfig(kind="bearing", signal="x", rpm=RPM, orders=ORDERS, method="sbal"), []
    for seed, wander in enumerate((0.03, 0.1, 0.2)):
        rng = np.random.default_rng(seed)
        captures = [DriftingTones(seed, wander).capture(rng) for _ in range(_CAPTURES)]
        measurements = [Measurement(block(RATE_HZ, x=samples), RPM, None, None) for samples in captures]
        defects = injected_defects(config, measurements, _DEFECTS, seed)
        plain = MethodTrial(config, make_method("auto"), measurements)
        plain_db = [plain.threshold_db(defect) for defect in defects]
        _, scores = tune_method(Job("x", config, list), captures, RATE_HZ, RPM / 60)
        windows = {"TCABS": int(scores["sbal_window"]), "the default": Settings.window, "a short one": 256}
        for way, window in windows.items():
            started_s = time.process_time()
            trial = MethodTrial(config, make_method("sbal", {"window": window}), measurements)
            gains_db = [db - trial.threshold_db(defect, db) for defect, db in zip(defects, plain_db, strict=True)]
            spent_s = time.process_time() - started_s
            rows.append([f"{wander:.0%}", way, window, float(np.mean(gains_db)), trial.false_alarms, spent_s])
    table(
        "SBAL's window",
        f"Simulated: three machines with tones that drift. The gain is how much fainter than for `auto` {_DEFECTS} "
        f"injected defects may be, on average; false alarms are in {_CAPTURES} healthy captures.",
        ["Wander", "Window", "Samples", "Gain, dB", "False alarms", "Processor seconds to judge"],
        rows,
    )
