"""Ways to pick SBAL's window, by how faint a defect SBAL then names."""

import time

import numpy as np

from benchmarks.common import table
from nacellewatch.methods import make_method
from nacellewatch.methods.sbal.solver import Settings
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.measurements import Measurement
from nacellewatch_calibration.injection import MethodTrial, injected_defects
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tcabs import LengthSearch, best, common_period, maximise
from nacellewatch_calibration.tuning import tune_method
from testbed.hard_machines import ORDERS, RATE_HZ, RPM, DriftingTones
from testbed.periods import period_score
from testbed.streams import block

_LOW, _HIGH, _DEFECTS, _CAPTURES = 256, 2048, 10, 8


def _by_loss(samples: np.ndarray, per_sample: bool) -> int:
    """The length at which the network's far stage predicts held-out data best, in all or for each of its samples."""
    score = period_score(samples, _HIGH)
    trials = maximise(
        lambda lengths: [score(length) * (1 if per_sample else length) for length in lengths],
        common_period(samples, _LOW, _HIGH),
        LengthSearch(_LOW, _HIGH),
    )
    return best(trials).length


def main() -> None:
    config, rows = BearingConfig(kind="bearing", signal="x", rpm=RPM, orders=ORDERS, method="sbal"), []
    for seed, wander in enumerate((0.03, 0.1, 0.2)):
        rng = np.random.default_rng(seed)
        captures = [DriftingTones(seed, wander).capture(rng) for _ in range(_CAPTURES)]
        measurements = [Measurement(block(RATE_HZ, x=samples), RPM, None, None) for samples in captures]
        defects = injected_defects(config, measurements, _DEFECTS, seed)
        plain = MethodTrial(config, make_method("auto"), measurements)
        plain_db = [plain.threshold_db(defect) for defect in defects]
        windows = {
            "fixed": Settings.window,
            "SBAL's own output (shipped)": tune_method(Job("x", config, list), captures, RATE_HZ, RPM / 60)[1][
                "sbal_window"
            ],
            "far stage's loss": _by_loss(captures[0], per_sample=False),
            "period search": _by_loss(captures[0], per_sample=True),
        }
        for way, window in windows.items():
            started_s = time.process_time()
            trial = MethodTrial(config, make_method("sbal", {"window": window}), measurements)
            gains_db = [db - trial.threshold_db(defect, db) for defect, db in zip(defects, plain_db, strict=True)]
            spent_s = time.process_time() - started_s
            rows.append([f"{wander:.0%}", way, window, float(np.mean(gains_db)), trial.false_alarms, spent_s])
    table(
        "What picks SBAL's window",
        f"Simulated: three machines with tones that drift. The gain is how much fainter than for `auto` {_DEFECTS} "
        f"injected defects may be, on average; false alarms are in {_CAPTURES} healthy captures. The last two ways are "
        f"the paper's, with the network's linear far stage as the predictor, from {_LOW} to {_HIGH} samples.",
        ["Wander", "Picked by", "Window", "Gain, dB", "False alarms", "Processor seconds to judge"],
        rows,
    )
