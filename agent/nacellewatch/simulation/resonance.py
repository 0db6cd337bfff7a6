"""The generator bearing of Wang, Qiao and Niu (2023), with a defect whose impacts are well below the noise."""

import numpy as np
from numpy.random import Generator

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.types import Signal
from nacellewatch.simulation import vibration
from nacellewatch.simulation.scene import START_S, KnownFault, Scene

RATE_HZ = 25_600
SAMPLES = 65_536
ORDERS = {"inner": 4.866, "outer": 3.134}
RPM = {"inner": 1802.45, "outer": 1805.37}
"""Of the paper's two cases."""
_RESONANCE_HZ = 1683.4
_DECAY_PER_S = 666.67
_CAPTURE_S = 1.28
_ONSET_S = 3 * _CAPTURE_S


def impacts(rng: Generator, element: str, snr_db: float, count: int = SAMPLES) -> Signal:
    """The ringing of a defect on `element`, with a power of `snr_db` over that of a noise of RMS 1."""
    turns = vibration.turns_of(np.full(count, RPM[element]), RATE_HZ)
    strikes = vibration.defect_strikes(rng, turns, ORDERS, element, jitter=0.005)
    ringing = vibration.ring(strikes, RATE_HZ, _RESONANCE_HZ, _DECAY_PER_S)
    return ringing * (10 ** (snr_db / 20) / ringing.std())


def scene(seed: int, healthy: bool) -> Scene:
    rng = np.random.default_rng(seed)
    count = round(RATE_HZ * _CAPTURE_S) * (40 if healthy else 10)
    samples = vibration.noise(rng, count)
    if not healthy:
        onset = round(_ONSET_S * RATE_HZ)
        samples[onset:] += impacts(rng, "inner", -8, count - onset)
    monitor = {"kind": "bearing", "signal": "gen_axial", "rpm": RPM["inner"], "orders": ORDERS, "method": "aphsr"}
    return Scene(
        sources={"resonance": Block(0.05 * samples[None].astype(np.float32), ("gen_axial",), ("g",), START_S, RATE_HZ)},
        monitors={"generator_weak": monitor | {"capture_s": _CAPTURE_S, "every_s": 0}},
        faults=() if healthy else (KnownFault("generator_weak", "inner", _ONSET_S),),
        calibrated=True,
    )
