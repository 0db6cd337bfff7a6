"""The time-synchronous average of a gear, taken from the order spectrum's lines at the gear's harmonics."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain, Gear
from nacellewatch.monitors.drivetrain.order_spectrum import OrderSpectrum, Positions, mesh_family
from nacellewatch.monitors.drivetrain.teeth import LEAST_MESHINGS, is_own, slower_offsets

_MESH_HARMONICS = 4.5  # An average reaches so far.
_MAX_LINES = 2048
_LEAST_LINES = 24
_SHAFT_HARMONICS = 2  # Imbalance and misalignment, which are no part of the residual.
# A pulse in the residual is a defect if it passes all these limits.
# Its power over the mean: the highest of n Gaussian values is about ln n, and passes ln n + 9 once in 8,000 times.
_CREST_OVER_NOISE = 9.0
_OVER_BETWEEN = 3.0  # Its power over that of any pulse between the gear's lines, where a knock shows as well.
_OVER_SECOND = 2.0  # And over that of any other pulse in the period.
# Its amplitude over that of the meshes in its band. The teeth of a sound gear differ by a few percent.
_OF_MESH = 0.2
_OF_NOISE = 2.0  # Above the meshes, over the RMS of the noise there too.
_TOOTH_REACH = 3  # Teeth. Beyond so many on either side, the others must be calm.
_ALIKE = 3.0  # A change of phase grows with the harmonic, up to the third.
_CLEAR_TONE = 10.0  # A mesh's amplitude over the noise's, from which its sidebands are weighed against it.
_PASSING_SIDEBANDS = 4  # The planets' passing gives a sound ring so many a side.


class GearLines:
    """Where the lines of the gears that share one order lie, in the spectra of all sensors of one capture."""

    def __init__(self, train: Drivetrain, order: float, spectrum: OrderSpectrum) -> None:
        self.train, self.order = train, order
        self.teeth = {gear: round(train.mesh_of(gear).order / order) for gear in train.gears_by_order[order]}
        """Mesh cycles in one period: for sun and ring, their teeth over the planets."""
        self.numbers = np.arange(min(int(spectrum.top_order / order), _MAX_LINES))
        self.orders, self._step = self.numbers * order, spectrum.step
        self.positions = Positions(self.orders, spectrum)
        self.between = np.array(slower_offsets(train, order, LEAST_MESHINGS * spectrum.step))
        """Where a slower gear's next lines lie, as shares of the order."""
        self.irregular = self.apart_from_meshes(2)
        self._sidebands: dict[tuple[Gear, float], NDArray[np.bool_]] = {}

    def apart_from_meshes(self, sidebands: int) -> NDArray[np.bool_]:
        """Which harmonics are the gear's alone, and no mesh's or one of so many of its sidebands."""
        return self._is_own(self.numbers, self.orders, sidebands) & (self.numbers > _SHAFT_HARMONICS)

    def sidebands(self, gear: Gear, tone: float) -> NDArray[np.bool_]:
        """Which lines around a mesh's `tone` only a local defect gives. They reach half way to the next harmonic."""
        if (gear, tone) not in self._sidebands:
            mesh, reach = self.train.mesh_of(gear), self.teeth[gear] // 2
            sound = _PASSING_SIDEBANDS if mesh.planets and self.order == mesh.sidebands[0] else 1
            steps = np.arange(-reach, reach + 1)
            self._sidebands[gear, tone] = (np.abs(steps) > sound) & self._is_own(steps, tone + steps * self.order, 2)
        return self._sidebands[gear, tone]

    def _is_own(self, numbers: NDArray[Any], orders: Signal, sidebands: int) -> NDArray[np.bool_]:
        sound, within = mesh_family(self.train.meshes, sidebands), 2.5 * self._step
        apart = np.searchsorted(sound, orders + within) == np.searchsorted(sound, orders - within)
        return apart & is_own(self.train, self.order, numbers, 2 * self._step)


class SynchronousAverage:
    """Of the gears that share one order, on one sensor."""

    def __init__(self, spectrum: OrderSpectrum, at: GearLines) -> None:
        self._spectrum, self._at = spectrum, at
        self._train, self._order, self._teeth, self._irregular = at.train, at.order, at.teeth, at.irregular
        self._lines, self._noise = spectrum.read(at.positions), spectrum.noise(at.orders)

    def waveform(self, gear: Gear, difference: bool = False) -> Signal:
        """One period in the sensor's unit: the whole average, or without the meshes and their first sidebands."""
        return self._waveform(gear, self._at.apart_from_meshes(1) if difference else self._at.numbers > 0)

    def moments(self, gear: Gear) -> tuple[float, float, float]:
        """FM4, the kurtosis of the difference signal; and for NA4 the residual's fourth moment and variance."""
        difference, residual = (self._waveform(gear, self._at.apart_from_meshes(count)) ** 2 for count in (1, 0))
        fm4 = np.mean(difference**2) / max(np.mean(difference) ** 2, 1e-300)
        return float(fm4), float(np.mean(residual**2)), float(np.mean(residual))

    def severity(self) -> float:
        """How far the plainest pulse in the residual is over its limits; 0 if it is not significant."""
        count, most = len(self._lines), max(self._teeth.values())
        spans = [(0, int(reach * teeth)) for teeth in self._teeth.values() for reach in (2.5, _MESH_HARMONICS)]
        if count < _MAX_LINES:  # At a steady speed, even a resonance rings in step with the gear.
            spans += [(int(reach * most), count) for reach in (2.5, _MESH_HARMONICS)]
        pulses = [self._pulse(first, min(stop, count)) for first, stop in spans]
        return max([*pulses, *map(self._demodulated, self._teeth)])

    def disturbed_gear(self) -> Gear | None:
        """The gear whose mesh is modulated at one tooth, if only one is. Impacts alone do not tell."""
        gears = [gear for gear in self._teeth if self._demodulated(gear, alike=True) >= 1 and self._is_modulated(gear)]
        return gears[0] if len(gears) == 1 else None

    def _waveform(self, gear: Gear, kept: Any) -> Signal:
        lines = (self._lines * kept).astype(np.complex128)[: int(_MESH_HARMONICS * self._teeth[gear])]
        return self._spectrum.rms / 2 * fft.irfft(lines, fft.next_fast_len(4 * len(lines), real=True), norm="forward")

    def _pulse(self, first: int, stop: int) -> float:
        kept, noise = self._irregular[first:stop], self._noise[first:stop]
        if (count := np.count_nonzero(kept)) < _LEAST_LINES:
            return 0.0
        length, lines = fft.next_fast_len(2 * len(kept)), self._lines[first:stop] * kept
        cap = max(2.0, 2 * float(np.sort((np.abs(lines) / noise)[kept])[count // 2]))

        def power(values: Any) -> Signal:
            """Over the period. Each line counts by its ratio to the noise, up to a cap, so that no tone rules."""
            return np.abs(fft.ifft(values / np.maximum(noise, np.abs(values) / cap), length)) ** 2

        pulse = power(lines)
        if pulse.max() <= (math.log(count) + _CREST_OVER_NOISE) * pulse.sum() / length:
            return 0.0
        # A faster gear's pulses come several times a period, and this gear's runout makes them unequal.
        if pulse.max() < _OVER_SECOND * np.roll(pulse, -pulse.argmax())[length // 8 : -length // 8].max():
            return 0.0
        offsets = np.array([0.35, 0.5, *self._at.between])[:, None]
        between = self._spectrum.lines(self._at.orders[first:stop] + offsets * self._order)
        if pulse.max() < _OVER_BETWEEN * power(between * kept).max():
            return 0.0
        peak = np.abs(fft.ifft(lines, length, norm="forward")[pulse > pulse.max() / 2]).max()
        meshes = [
            order
            for mesh in {self._train.mesh_of(gear) for gear in self._teeth}
            for harmonic in range(1, int(stop * self._order / mesh.order) + 1)
            for order in mesh.tones(harmonic)
            if order >= first * self._order
        ]
        limit = _OF_MESH * np.linalg.norm(self._spectrum.lines(meshes))
        noise_rms = np.sqrt(np.sum(noise**2) / 3 * self._order / self._spectrum.step)
        return float(peak / max(limit, (_OF_NOISE if first else _OF_MESH) * noise_rms))

    def _demodulated(self, gear: Gear, alike: bool = False) -> float:
        """Narrow-band demodulation (McFadden, 1986): the mesh's greatest local change, over its limit.

        A planetary mesh need be no harmonic of the gear's order, so the lines are counted from each of its tones.
        It is 0 unless the other teeth are calm; with `alike`, unless the two tallest tones change by a like share.
        """
        spectrum, order = self._spectrum, self._order
        tones, carriers = spectrum.mesh_lines(self._train.mesh_of(gear))
        tones, carriers = tones[carriers > _CLEAR_TONE], carriers[carriers > _CLEAR_TONE]
        kept = np.array([self._at.sidebands(gear, tone) for tone in tones.tolist()])
        if not kept.any():
            return 0.0
        count, noise = kept.shape[1], spectrum.noise(tones)[:, None]
        at = tones[:, None] + (np.arange(count) - count // 2) * order
        lines = spectrum.lines(at) * kept / noise
        cap = np.maximum(2 * np.sort(np.abs(lines))[:, count // 2, None], 2.0)  # No other tone shall rule.

        def changes(lines: Any) -> Signal:
            return np.abs(fft.ifft(lines / np.maximum(np.abs(lines) / cap, 1), 4 * count, norm="forward"))

        own = changes(lines)
        power = np.square(own).sum(axis=0)
        if (peak := power.max()) <= np.count_nonzero(kept) * (1 + _CREST_OVER_NOISE / len(tones)):
            return 0.0
        if alike:
            shares = (own[:, power.argmax()] / carriers)[np.argsort(-carriers)[:2]]
            if shares.max() > _ALIKE * shares.min():
                return 0.0
        elif peak <= _OVER_BETWEEN * np.roll(power, -power.argmax())[4 * _TOOTH_REACH : -4 * _TOOTH_REACH].max(
            initial=0
        ):
            return 0.0
        between = spectrum.lines(at + order * np.array([0.5, *self._at.between])[:, None, None]) * kept / noise
        if peak <= _OVER_BETWEEN * np.square(changes(between)).sum(axis=1).max():
            return 0.0
        return float(np.sqrt(peak) / np.linalg.norm(carriers) / _OF_MESH)

    def _is_modulated(self, gear: Gear) -> bool:
        """The lines around the mesh's two lowest harmonics are its sidebands, and not those of an impact.

        Sidebands are alike on both sides and above the lines far from the mesh. An impact's resonance makes a hump
        that is taller than they are, between the harmonics or beyond them.
        """
        teeth = self._teeth[gear]
        reach = max(teeth // 4, 5)
        harmonics = [k * teeth for k in (1, 2, 3) if k * teeth + reach < len(self._lines)]
        harmonics = [at for at in harmonics if abs(self._lines[at]) > _CLEAR_TONE * self._noise[at]][:2]
        sides = np.array([[self._level(at - reach, at), self._level(at, at + reach + 1)] for at in harmonics])
        if not harmonics or sides.min() <= sides.max(axis=1).min() / 3:
            return False
        if len(harmonics) == 2 and self._level(harmonics[0] + reach, harmonics[1] - reach + 1) > sides.mean():
            return False
        far = self._level(0, teeth // 4) if teeth >= 48 else self._level(5 * teeth, 7 * teeth)
        tallest = max(self._level(at, at + 2 * reach) for at in range(0, min(len(self._lines), 32 * teeth), reach))
        return bool(sides[0].mean() > 2 * far and tallest < 1.5 * sides.max())

    def _level(self, first: int, stop: int) -> float:
        """The typical amplitude of the irregular lines in a range, less the noise."""
        kept = self._irregular[first:stop]
        power = (np.abs(self._lines[first:stop]) ** 2 - self._noise[first:stop] ** 2)[kept]
        return float(np.sqrt(max(np.median(power), 0))) if len(power) else 0.0
