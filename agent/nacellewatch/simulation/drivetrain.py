"""Two generator bearings at a wandering speed. The one at the drive end develops an outer-race defect."""

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.kinematics import fault_orders
from nacellewatch.simulation import vibration
from nacellewatch.simulation.scene import START_S, KnownFault, Scene

RATE_HZ = 12_800
_SPEED_RATE_HZ = 10
_ONSET_S = 6
_GEOMETRY = {"elements": 8, "element_mm": 47.6, "pitch_mm": 220.0}


def scene(seed: int, healthy: bool) -> Scene:
    rng = np.random.default_rng(seed)
    count = RATE_HZ * (60 if healthy else 24)
    rpm = vibration.wandering_rpm(rng, count, 1500, 0.08)
    turns = vibration.turns_of(rpm, RATE_HZ)
    ends = [vibration.noise(rng, count, 0.5) + 3 * vibration.gear_tones(rng, turns, 23) for _ in range(2)]
    if not healthy:
        strikes = vibration.defect_strikes(rng, turns, fault_orders(8, 47.6, 220.0), "outer")
        strikes[: _ONSET_S * RATE_HZ] = 0
        ends[0] += vibration.ring(6 * strikes, RATE_HZ, 3400, 800)
    speed = rpm[None, :: RATE_HZ // _SPEED_RATE_HZ].astype(np.float32)
    common = {"kind": "bearing", "speed_signal": "gen_rpm", "geometry": _GEOMETRY, "capture_s": 2, "every_s": 0}
    return Scene(
        sources={
            "drivetrain": Block(0.05 * np.array(ends, np.float32), ("gen_de", "gen_nde"), ("g", "g"), START_S, RATE_HZ),
            "speed": Block(speed, ("gen_rpm",), ("rpm",), START_S, _SPEED_RATE_HZ),
        },
        monitors={"generator_de": common | {"signal": "gen_de"}, "generator_nde": common | {"signal": "gen_nde"}},
        faults=() if healthy else (KnownFault("generator_de", "outer", _ONSET_S),),
    )
