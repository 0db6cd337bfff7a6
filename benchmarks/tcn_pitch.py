"""The TCN on its paper's own subject: a pitch bearing's acoustic emission, at 100 kHz."""

import time

import numpy as np

from benchmarks.common import table
from nacellewatch.methods import make_method
from nacellewatch.monitors.pitch.recording import judge_swings
from nacellewatch.simulation.pitch import ORDERS, Bearing, Swings, swings
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.pitch import fit
from testbed.pitch import blocks, pitch

_RATE_HZ, _CASES = 100_000, 8


def _swings(seed: int, element: str | None = None, burst: float = 0.0) -> Swings:
    motion = {"rpm": (2.6, 3.0), "rest_s": (0.3, 0.5)}
    return swings(np.random.default_rng(seed), _RATE_HZ, element, 6, 60, burst, bearing=Bearing(seed), **motion)


def main() -> None:
    config, logs = pitch(method="tcn", method_options={"patch": 1024}).monitors["a"], blocks(_swings(0))
    methods = make_method("auto"), make_method("tcn", part=fit(Job("a", config, lambda: logs)))
    rows, spent_s = [], np.zeros(2)
    for burst in (1.0, 0.7, 0.5, 0.0):
        hits = np.zeros(2, int)
        for seed in range(1, _CASES + 1):
            element = ("inner", "outer")[seed % 2] if burst else None
            made = _swings(seed, element, burst)
            for column, method in enumerate(methods):
                started_s = time.process_time()
                result = judge_swings(made.samples, _RATE_HZ, ORDERS, method, angle_deg=made.angle_deg)
                spent_s[column] += time.process_time() - started_s
                hits[column] += result.verdict == element if element else result.verdict != "healthy"
        label = f"Race named, bursts of {burst:g}" if burst else "Healthy, but not called so"
        rows.append([label, *(f"{count} of {_CASES}" for count in hits)])
    table(
        "The TCN on pitch bearings",
        "Simulated: 6 strokes of 60 degrees at 100 kHz, with bursts that decay in 7 ms and peak at the given multiple "
        "of the noise's RMS. One network with a patch of 1024, calibrated on another healthy bearing, and no baseline.",
        ["Recordings", "`auto`", "`tcn`"],
        [*rows, ["Processor time over `auto`", 1, float(spent_s[1] / spent_s[0])]],
    )
