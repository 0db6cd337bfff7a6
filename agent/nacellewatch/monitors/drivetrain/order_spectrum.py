"""One sensor's order-tracked spectrum, and the lines of a sound gearbox in it."""

from functools import lru_cache
from typing import Any

import numpy as np

from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.floors import block_medians
from nacellewatch.monitors.drivetrain.kinematics import Mesh

FLOOR_BINS = 256
_MESH_HARMONICS = 63


class OrderSpectrum:
    def __init__(self, spectrum: Spectrum, rpm: float, rms: float) -> None:
        """`spectrum` is that of a waveform over its `rms`, order-tracked to the speed `rpm`."""
        self.spectrum, self.rms, self.shaft_hz = spectrum, rms, rpm / 60
        self.step = spectrum.bin_hz / self.shaft_hz
        """Orders a bin."""
        self.top_hz = spectrum.top_hz
        self.floors = block_medians(np.square(np.abs(spectrum.values)), FLOOR_BINS) / np.float32(np.log(2))
        """The noise's mean power a bin, for each run of FLOOR_BINS."""
        self._noise = np.sqrt(6 * self.floors)
        self._mesh_lines: dict[Mesh, tuple[Signal, Signal]] = {}

    @property
    def top_order(self) -> float:
        return (len(self.spectrum.values) - 3) * self.step

    def shorten(self, top_order: float) -> None:
        """Free the lines above an order."""
        self.spectrum = Spectrum(self.spectrum.values[: int(top_order / self.step) + 4].copy(), self.spectrum.bin_hz)

    def lines(self, orders: Any) -> Any:
        """Complex amplitudes at `orders`, through a Hann window, with their phases at the capture's middle."""
        return self.read(Positions(orders, self))

    def noise(self, orders: Any) -> Signal:
        """The RMS that `lines` gives there for noise alone."""
        return self._noise.take((np.asarray(orders) * (1 / self.step / FLOOR_BINS)).astype(np.intp), mode="clip")

    def mesh_lines(self, mesh: Mesh) -> tuple[Signal, Signal]:
        """The orders at which a mesh's first three harmonics are tallest, and their amplitudes over the noise's."""
        if mesh not in self._mesh_lines:
            pairs = np.array([(min(mesh.tones(k)), max(mesh.tones(k))) for k in (1, 2, 3)])
            heights = np.abs(self.lines(pairs))
            tones = pairs[range(3), heights.argmax(axis=1)]
            self._mesh_lines[mesh] = tones, heights.max(axis=1) / self.noise(tones)
        return self._mesh_lines[mesh]

    def read(self, at: "Positions") -> Any:
        """As `lines`."""
        values = self.spectrum.values
        return (2 * values[1:][at.below] - values[at.below] - values[2:][at.below]) * at.gain


class Positions:
    """Where lines lie, in the spectra of all sensors of one capture."""

    def __init__(self, orders: Any, spectrum: OrderSpectrum) -> None:
        at, last = np.asarray(orders) / spectrum.step, len(spectrum.spectrum.values) - 2
        nearest = np.minimum(np.maximum(np.rint(at), 1), last)
        off = np.minimum(np.maximum(at - nearest, -0.5), 0.5).astype(np.float32)
        off = np.maximum(np.abs(off), np.float32(1e-6))
        self.below = nearest.astype(np.intp) - 1
        sign = np.where(at < last, 2 * (self.below & 1) - 1, 0).astype(np.float32)
        self.gain = sign * (1 - off * off) * (np.pi * off) / np.sin(np.pi * off)


@lru_cache(maxsize=16)
def mesh_family(meshes: tuple[Mesh, ...], sidebands: int) -> Signal:
    """The rising orders at which a sound gearbox sounds: the mesh harmonics, each with so many sidebands a side."""
    steps, orders = np.arange(-sidebands, sidebands + 1), [np.empty(0)]
    for mesh in meshes:
        harmonics = mesh.order * np.arange(1, _MESH_HARMONICS + 1)
        for spacing in mesh.sidebands:
            centres = spacing * np.rint(harmonics / spacing) if mesh.planets else harmonics
            orders += [harmonics, (centres[:, None] + spacing * steps).ravel()]
    return np.unique(np.concatenate(orders))
