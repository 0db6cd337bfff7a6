"""The BATCN paper's simulation: a slow bearing whose impacts lie 10 dB under the noise, among modulated tones."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.types import Signal
from nacellewatch.simulation import vibration
from nacellewatch.simulation.scene import START_S, KnownFault, Scene

RATE_HZ = 12_800
RPM = 200
ORDERS = {"inner": 5.415, "outer": 3.585, "ball": 2.357, "cage": 0.398}
TONES_HZ = ((617.0, 19.0), (1873.0, 31.0))
"""Each as its carrier and its modulation."""
_ONSET_S = 8


class Mixture(NamedTuple):
    background: Signal
    """Noise of RMS 1, and tones of about the same power."""
    impacts: Signal
    """Their kurtosis is about 100."""


def mixture(
    rng: Generator,
    seconds: float,
    element: str = "outer",
    snr_db: float = -10,
    resonance_hz: float = 3100,
    rate_hz: float = RATE_HZ,
) -> Mixture:
    time_s = np.arange(round(seconds * rate_hz), dtype=np.float64) / rate_hz
    background = rng.standard_normal(len(time_s))
    for carrier_hz, modulation_hz in TONES_HZ:
        level = 1 + 0.8 * np.cos(2 * np.pi * (modulation_hz * time_s + rng.random()))
        background += level * np.cos(2 * np.pi * (carrier_hz * time_s + rng.random()))
    strikes = vibration.defect_strikes(rng, time_s * RPM / 60, ORDERS, element)
    impacts = vibration.ring(strikes, rate_hz, resonance_hz, 800)
    return Mixture(background.astype(np.float32), (impacts * 10 ** (snr_db / 20) / impacts.std()).astype(np.float32))


def scene(seed: int, healthy: bool) -> Scene:
    samples, impacts = mixture(np.random.default_rng(seed), 64 if healthy else 32)
    if not healthy:
        samples[_ONSET_S * RATE_HZ :] += impacts[_ONSET_S * RATE_HZ :]
    monitor = {"kind": "bearing", "signal": "gear_ims", "rpm": RPM, "orders": ORDERS, "capture_s": 4, "every_s": 0}
    return Scene(
        sources={"gearbox": Block(0.02 * samples[None], ("gear_ims",), ("g",), START_S, RATE_HZ)},
        monitors={"gearbox_ims": monitor | {"method": "tcn"}},
        faults=() if healthy else (KnownFault("gearbox_ims", "outer", _ONSET_S),),
        calibrated=True,
    )
