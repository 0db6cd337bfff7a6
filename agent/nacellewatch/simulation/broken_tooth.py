"""NREL's 750 kW gearbox in gusty wind, heard by two sensors. Its high-speed pinion breaks a tooth."""

from typing import Any

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.simulation.gearbox import NREL_750, Damage, Gearbox, gusty_rpm
from nacellewatch.simulation.scene import START_S, KnownFault, Scene

RATE_HZ = 6400
_SPEED_RATE_HZ = 2
_ONSET_S = 5
_SENSORS = {"acc_ring": "rotor", "acc_hss": "high"}


def scene(seed: int, healthy: bool) -> Scene:
    rng = np.random.default_rng(seed)
    monitor: dict[str, Any] = {"kind": "drivetrain", "signals": list(_SENSORS), "speed_signal": "hss_rpm"}
    monitor |= {"min_rpm": 950, "max_rpm": 1850, "capture_s": 5, "every_s": 0} | NREL_750
    rpm = gusty_rpm(rng, 60 if healthy else 30, RATE_HZ, 1620, 0.08)
    gearbox = Gearbox(DrivetrainConfig.model_validate(monitor).train, RATE_HZ, list(_SENSORS.values()), seed=750)
    samples = gearbox.record(rng, rpm, [] if healthy else [Damage("third.pinion", "tooth", onset_s=_ONSET_S)], knocks=3)
    speed = np.rint(rpm[None, :: RATE_HZ // _SPEED_RATE_HZ]).astype(np.float32)
    return Scene(
        sources={
            "gears": Block(np.float32(0.05) * samples, tuple(_SENSORS), ("g", "g"), START_S, RATE_HZ),
            "gears_speed": Block(speed, ("hss_rpm",), ("rpm",), START_S, _SPEED_RATE_HZ),
        },
        monitors={"gearbox": monitor},
        faults=() if healthy else (KnownFault("gearbox", "tooth", _ONSET_S, "third.pinion"),),
    )
