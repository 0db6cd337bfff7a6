"""What a drivetrain's capture costs, by the number of sensors."""

import time

import numpy as np
from scipy import fft

from benchmarks.common import span, table, weight_headline
from nacellewatch.monitors.drivetrain.monitor import DrivetrainMonitor
from testbed.gearboxes import Trial, drivetrain

_SHAFTS = ("middle", "high", "low", "rotor", "rotor", "high", "rotor", "high")
_ROUNDS = 5


def _cost(sensors: int, seconds: int) -> tuple[float, float]:
    """Processor seconds a sensor, and those of one FFT. They take turns, so that other load weighs on both alike."""
    keys = {"signals": [f"s{number}" for number in range(sensors)], "capture_s": seconds, "slow_capture_s": 0}
    trial = Trial(drivetrain(**keys), 25_600, _SHAFTS[:sensors])
    (capture,), times_s = trial.blocks(), []
    for _ in range(_ROUNDS):
        monitor, start_s = DrivetrainMonitor("gearbox", trial.config), time.process_time()
        monitor.feed(capture)
        fed_s = time.process_time()
        for _ in range(_ROUNDS):
            fft.rfft(capture.samples[0])
        times_s.append(((fed_s - start_s) / sensors, (time.process_time() - fed_s) / _ROUNDS))
    return tuple(np.median(times_s, axis=0).tolist())


def main() -> None:
    costs = {(sensors, seconds): _cost(sensors, seconds) for seconds in (15, 30) for sensors in (1, 2, 4, 8)}
    rows = table(
        "Cost of a capture",
        "NREL's gearbox at 25.6 kHz, with the speed from the meshes alone and learning on. An FFT is SciPy's, of one "
        f"sensor's capture in float32. Medians of {_ROUNDS} turns. The sensors share the search for the speed.",
        ("Sensors", "Capture, s", "ms a sensor", "In real FFTs of its samples"),
        [(*key, 1000 * each_s, each_s / fft_s) for key, (each_s, fft_s) in costs.items()],
    )
    weight_headline("A drivetrain sensor", f"{span([row[-1] for row in rows], '.1f')} FFTs, with 8 to 1 sensors")
