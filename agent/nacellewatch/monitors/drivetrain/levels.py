"""The levels that have no fixed limit: meshes, sidebands, once a turn, blade passing, FM4 and NA4."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.judge import Judgement
from nacellewatch.monitors.drivetrain.kinematics import Mesh
from nacellewatch.monitors.drivetrain.order_spectrum import OrderSpectrum
from nacellewatch.monitors.drivetrain.teeth import LEAST_MESHINGS
from nacellewatch.monitors.learning import GROWTH

IMBALANCE = "imbalance"
BLADES = 3
_SIDEBANDS = 6  # A side, as the sideband energy ratio is defined (Hanna, Hatch and others, 2011).
_MESH_HARMONICS = 3
_OVER_NOISE = 2.0  # A line counts as no lower than this many times the noise, which would make its dB jump about.


class Level(NamedTuple):
    """An amplitude on one sensor, in its unit, and what its growth would mean."""

    component: str
    name: str
    order: float
    amplitude: float
    fault: str
    words: str


def levels(judgement: Judgement, sensor: str) -> Iterator[Level]:
    """Those that the capture is long enough for. The meshes' need the shaft's angle exactly."""
    train, spectrum, error = judgement.train, judgement.spectra[sensor], judgement.speed.error
    lowest = LEAST_MESHINGS * spectrum.step

    def amplitude(order: float) -> float:
        near = order + spectrum.step * np.arange(-(reach := round(error * order / spectrum.step)), reach + 1)
        return spectrum.rms * float(max(np.abs(spectrum.lines(near)).max(), _OVER_NOISE * spectrum.noise(order)))

    for shaft, order in train.shafts.items():
        if order >= lowest and not shaft.endswith(".planet"):
            yield Level(shaft, "1x", order, amplitude(order), IMBALANCE, "vibration once a turn")
    if (passing := BLADES * train.shafts[train.rotor]) >= lowest:
        yield Level(train.rotor, "blade_pass", passing, amplitude(passing), GROWTH, "vibration at blade passing")
    for mesh in () if error else train.meshes:
        tones, sidebands = _mesh_orders(mesh, _MESH_HARMONICS, lowest)
        for name, orders, words in (("mesh", tones, "the mesh"), ("sidebands", sidebands, "the mesh's sidebands")):
            if len(orders := orders[orders < spectrum.top_order]):
                total = max(
                    np.linalg.norm(spectrum.lines(orders)), _OVER_NOISE * np.linalg.norm(spectrum.noise(orders))
                )
                yield Level(mesh.stage, name, mesh.order, spectrum.rms * float(total), GROWTH, f"wear: {words}")


def sideband_energy_ratio(spectrum: OrderSpectrum, mesh: Mesh) -> float:
    """The amplitudes of the first six sidebands a side, at the faster spacing, over that of the mesh."""
    centre = max(mesh.tones(1), key=lambda order: abs(spectrum.lines(order)))
    steps = np.arange(-_SIDEBANDS, _SIDEBANDS + 1)
    amplitudes = np.abs(spectrum.lines(np.abs(centre + max(mesh.sidebands) * steps)))
    return float(amplitudes[steps != 0].sum() / max(amplitudes[_SIDEBANDS], 1e-30))


def loudest_sensor(judgement: Judgement, mesh: Mesh) -> str:
    """The sensor that hears the mesh best."""
    tones, spectra = _mesh_orders(mesh, _MESH_HARMONICS, np.inf)[0], judgement.spectra
    return max(spectra, key=lambda name: spectra[name].rms * float(np.linalg.norm(spectra[name].lines(tones))))


class GearIndicators:
    """FM4, NA4 and the sideband energy ratio, each on the sensor that hears the mesh best."""

    def __init__(self) -> None:
        self._variances: dict[tuple[str, str], tuple[float, int]] = {}
        """For NA4: by gear and sensor, the sum of the residual's variance over the sound captures, and their number."""

    def of(self, judgement: Judgement) -> dict[str, float]:
        train, values = judgement.train, {}
        accused = {name for one in judgement.suspicions if one.severity >= 1 for name in one.candidates}
        for mesh in () if judgement.speed.error else train.meshes:
            sensor = loudest_sensor(judgement, mesh)
            values[f"{mesh.stage}.ser"] = sideband_energy_ratio(judgement.spectra[sensor], mesh)
            for gear in (gear for gear in train.gears if gear.stage == mesh.stage and gear.order in judgement.averages):
                fm4, fourth, variance = judgement.averages[gear.order][sensor].moments(gear)
                total, count = self._variances.get((gear.name, sensor), (0.0, 0))
                if gear.name not in accused:
                    total, count = self._variances[gear.name, sensor] = total + variance, count + 1
                usual = total / count if count else variance
                values |= {f"{gear.name}.fm4": fm4, f"{gear.name}.na4": fourth / max(usual**2, 1e-300)}
        return values


def _mesh_orders(mesh: Mesh, harmonics: int, least_spacing: float) -> tuple[Signal, Signal]:
    """The orders of the first harmonics, and of their sidebands at each spacing that can be resolved."""
    tones = np.array([order for harmonic in range(1, harmonics + 1) for order in mesh.tones(harmonic)])
    steps = [k * one for one in mesh.sidebands if one >= least_spacing for k in range(-_SIDEBANDS, _SIDEBANDS + 1) if k]
    return tones, np.unique(np.abs(tones[:, None] + np.array(steps)).round(9))
