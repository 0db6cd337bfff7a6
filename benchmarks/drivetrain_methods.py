"""Each method on a simulated gearbox, after its calibration."""

import time
from collections import Counter
from dataclasses import replace

from benchmarks.common import table
from nacellewatch.monitors.drivetrain.monitor import DrivetrainMonitor
from nacellewatch.simulation.gearbox import Damage
from nacellewatch_calibration.drivetrain import fit
from nacellewatch_calibration.job import Job
from testbed.gearboxes import Trial, accused, drivetrain, outcome

_METHODS = {"auto": {}, "envelope": {}, "kurtogram": {}, "drs": {}, "sbal": {}, "aphsr": {}, "tcn": {"patch": 128}}
_FAULTS = [
    *(Damage(bearing, race) for bearing in ("middle_c", "middle_d", "high_a", "high_b") for race in ("inner", "outer")),
    *(Damage(bearing, "ball") for bearing in ("middle_c", "middle_d")),
    *(Damage(gear, "tooth") for gear in ("first.sun", "second.wheel", "third.pinion")),
    *(Damage(gear, "soft tooth") for gear in ("second.pinion", "third.wheel", "third.pinion")),
]
_LOGGED, _SOUND = 8, 24


def main() -> None:
    trial = Trial(drivetrain(slow_capture_s=0, learn_days=0), 8000, ("middle",), 1)
    logs = [replace(trial.blocks(take=take, after_s=600 * take)[0], gap=True) for take in range(_LOGGED)]
    cases = [*_FAULTS, *[None] * _SOUND]
    captures = [trial.blocks([one] if one else [], take=100 + take)[0] for take, one in enumerate(cases)]
    rows, auto_s = [], 0.0
    for method, options in _METHODS.items():
        config = replace(trial, table=trial.table | {"method": method, "method_options": options}).config
        part, tally, started_s = fit(Job("gearbox", config, lambda: logs)), Counter(), time.process_time()
        for damage, capture in zip(cases, captures, strict=True):
            findings = DrivetrainMonitor("gearbox", config, part).feed(capture)
            tally[outcome(config.train, damage, findings) if damage else "false" if accused(findings) else "sound"] += 1
        spent_s = time.process_time() - started_s
        auto_s = auto_s or spent_s
        counts = (tally["right"], tally["shaft"] + tally["unsure"], tally["wrong"], tally["missed"], tally["false"])
        rows.append((f"`{method}`", *counts, spent_s / auto_s))
    table(
        "The methods on a gearbox, simulated",
        f"NREL's kinematics on one sensor at 8 kHz, with the speed from the meshes. Calibrated on {_LOGGED} sound "
        f"captures of 10 s, then {len(_FAULTS)} faults of races, rollers and teeth, and {_SOUND} sound captures.",
        ("Method", "Right", "Narrowed down", "Wrong", "Missed", "False alarms", "Time over `auto`"),
        rows,
    )
