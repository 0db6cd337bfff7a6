"""Ten-minute SCADA means of a gearbox through wind and seasons. Its bearing slowly runs warmer."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from nacellewatch.core.blocks import Block
from nacellewatch.simulation.scene import START_S, KnownFault, Scene

Floats = NDArray[np.float64]

SIGNAL = "gear_bearing"
INPUTS = ("power", "generator_speed", "gear_oil", "ambient", "nacelle")
_UNITS = ("degC", "kW", "rpm", "degC", "degC", "degC")
_ROW_S = 600
_DAY_ROWS = 144
_ONSET_DAYS = 10
_RISE_DAYS = 60


def _lagged(values: Floats, hours: float) -> Floats:
    """A first-order lag that starts from the series' mean."""
    kernel = np.exp(-np.arange(len(values)) / (6 * hours))
    size = fft.next_fast_len(2 * len(values), real=True)
    spectrum = fft.rfft(values - values.mean(), size) * fft.rfft(kernel / kernel.sum(), size)
    return values.mean() + fft.irfft(spectrum, size)[: len(values)]


def _wander(rng: Generator, count: int, hours: float) -> Floats:
    """Red noise with a time constant of `hours` and a standard deviation of 1, for `count` rows."""
    return _lagged(rng.standard_normal(count), hours) * np.sqrt(12 * hours)


def scada(rng: Generator, days: int, onset_days: float = np.inf, rise_days: float = _RISE_DAYS) -> Block:
    """Simulate a gearbox's SCADA log, in which the bearing may warm ever faster.

    Args:
        rng: Draws the weather and the noise.
        days: The length of the log.
        onset_days: When the rise begins, from the start of the log.
        rise_days: How long it then takes to reach 15 K.
    """
    count = days * _DAY_ROWS
    day = np.arange(count) / _DAY_ROWS
    wind = 6.5 * np.hypot(_wander(rng, count, 20), _wander(rng, count, 20)) + 0.5 * rng.standard_normal(count)
    running = wind > 3.5
    load = running * np.clip(wind / 12, 0, 1) ** 3
    speed = running * np.clip(wind / 9, 0.7, 1)
    ambient = 12 - 7 * np.cos(2 * np.pi * day / 365) - 3 * np.cos(2 * np.pi * day) + 3 * _wander(rng, count, 60)
    nacelle = _lagged(ambient + 7 + 6 * load, 1) + 0.7 * _wander(rng, count, 6)
    oil = _lagged(0.3 * nacelle + 30 + 9 * speed + 7 * np.sqrt(load), 2) + 0.5 * _wander(rng, count, 3)
    bearing = _lagged(0.9 * oil + 0.1 * nacelle + 5 * speed + 6 * load, 0.4) + 0.1 * _wander(rng, count, 120)
    bearing += 15 * (np.maximum(day - onset_days, 0) / rise_days) ** 2
    samples = np.array([bearing, 2000 * load, 1650 * speed, oil, ambient, nacelle])
    samples += np.array([[0.25], [8], [4], [0.2], [0.2], [0.2]]) * rng.standard_normal(samples.shape)
    return Block(samples.round(1).astype(np.float32), (SIGNAL, *INPUTS), _UNITS, START_S, 1 / _ROW_S)


def scene(seed: int, healthy: bool) -> Scene:
    rng = np.random.default_rng(seed)
    # The faulty log ends some days before the failure, so that the last message still looks ahead.
    log = scada(rng, 365) if healthy else scada(rng, _ONSET_DAYS + _RISE_DAYS - 8, _ONSET_DAYS)
    return Scene(
        sources={"scada": log},
        monitors={"gearbox_temp": {"kind": "temperature", "signal": SIGNAL, "inputs": list(INPUTS)}},
        faults=() if healthy else (KnownFault("gearbox_temp", "overheating", _ONSET_DAYS * _DAY_ROWS * _ROW_S),),
        calibrated=True,
    )
