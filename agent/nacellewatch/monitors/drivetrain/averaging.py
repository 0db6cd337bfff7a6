"""The time-synchronous average of a gear, taken from the order spectrum's lines at the gear's harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.envelopes import mesh_family
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain, Gear
from nacellewatch.monitors.drivetrain.teeth import LEAST_MESHINGS, own_harmonics, slower_offsets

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


@dataclass(frozen=True, eq=False)
class OrderSpectrum:
    """One sensor's order-tracked spectrum, in the sensor's unit over `rms`."""

    spectrum: Spectrum
    floor: Signal
    """The noise's mean power a bin, shape (bins,)."""
    step: float
    """Orders a bin."""
    rms: float

    @property
    def top_order(self) -> float:
        return (len(self.floor) - 3) * self.step

    def lines(self, orders: Any) -> Any:
        """Complex amplitudes at `orders`, through a Hann window, with their phases at the capture's middle."""
        at = np.asarray(orders) / self.step
        nearest, values = np.clip(np.rint(at), 1, len(self.floor) - 2).astype(np.intp), self.spectrum.values
        off = np.clip(at - nearest, -0.5, 0.5)
        gain = np.sinc(off) / (1 - off**2) * (1 - 2 * (nearest & 1))
        return (2 * values[nearest] - values[nearest - 1] - values[nearest + 1]) / gain * (at < len(self.floor) - 2)

    def noise(self, orders: Any) -> Signal:
        """The RMS that `lines` gives there for noise alone."""
        return np.sqrt(6 * self.floor.take(np.rint(np.asarray(orders) / self.step).astype(np.intp), mode="clip"))


class SynchronousAverage:
    """Of the gears that share one order, on one sensor."""

    def __init__(self, spectrum: OrderSpectrum, train: Drivetrain, order: float) -> None:
        self._spectrum, self._train, self._order = spectrum, train, order
        self._teeth = {gear: round(train.mesh_of(gear).order / order) for gear in train.gears_by_order[order]}
        """Mesh cycles in one period: for sun and ring, their teeth over the planets."""
        self._numbers = np.arange(min(int(spectrum.top_order / order), _MAX_LINES))
        orders = self._numbers * order
        self._lines, self._noise = spectrum.lines(orders), spectrum.noise(orders)
        own = np.isin(self._numbers, own_harmonics(train, order, self._numbers, 2 * spectrum.step))
        own &= self._numbers > _SHAFT_HARMONICS
        self._residual, self._difference, self._irregular = (
            own & ~_near(orders, mesh_family(train, orders[-1], sidebands), 2.5 * spectrum.step)
            for sidebands in (0, 1, 2)
        )

    def waveform(self, gear: Gear, difference: bool = False) -> Signal:
        """One period in the sensor's unit: the whole average, or without the meshes and their first sidebands."""
        return self._waveform(gear, self._difference if difference else self._numbers > 0)

    def moments(self, gear: Gear) -> tuple[float, float, float]:
        """FM4, the kurtosis of the difference signal; and for NA4 the residual's fourth moment and variance."""
        difference, residual = self._waveform(gear, self._difference) ** 2, self._waveform(gear, self._residual) ** 2
        fm4 = np.mean(difference**2) / max(np.mean(difference) ** 2, 1e-300)
        return float(fm4), float(np.mean(residual**2)), float(np.mean(residual))

    def severity(self) -> float:
        """How far the plainest pulse in the residual is over its limits; 0 if it is not significant."""
        count, most = len(self._numbers), max(self._teeth.values())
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
        lines = (self._lines * kept)[: int(_MESH_HARMONICS * self._teeth[gear])]
        return self._spectrum.rms / 2 * fft.irfft(lines, fft.next_fast_len(4 * len(lines), real=True), norm="forward")

    def _pulse(self, first: int, stop: int) -> float:
        kept, noise = self._irregular[first:stop], self._noise[first:stop]
        if (count := np.count_nonzero(kept)) < _LEAST_LINES:
            return 0.0
        length, lines = fft.next_fast_len(2 * len(kept)), self._lines[first:stop] * kept
        cap = max(2.0, 2 * float(np.median(np.abs(lines / noise)[kept])))

        def power(values: Any) -> Signal:
            """Over the period. Each line counts by its ratio to the noise, up to a cap, so that no tone rules."""
            return np.abs(fft.ifft(values / np.maximum(noise, np.abs(values) / cap), length, norm="forward")) ** 2

        pulse = power(lines)
        if pulse.max() <= (np.log(count) + _CREST_OVER_NOISE) * pulse.mean():
            return 0.0
        # A faster gear's pulses come several times a period, and this gear's runout makes them unequal.
        if pulse.max() < _OVER_SECOND * np.roll(pulse, -pulse.argmax())[length // 8 : -length // 8].max():
            return 0.0
        offsets = [0.35, 0.5, *slower_offsets(self._train, self._order, LEAST_MESHINGS * self._spectrum.step)]
        between = self._spectrum.lines((self._numbers[first:stop] + np.array(offsets)[:, None]) * self._order)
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
        spectrum, mesh, order = self._spectrum, self._train.mesh_of(gear), self._order
        tones = np.array([max(mesh.tones(k), key=lambda at: abs(spectrum.lines(at))) for k in (1, 2, 3)])
        tones = tones[np.abs(spectrum.lines(tones)) > _CLEAR_TONE * spectrum.noise(tones)]
        reach, sound = self._teeth[gear] // 2, _PASSING_SIDEBANDS if mesh.planets and order == mesh.sidebands[0] else 1
        if not len(tones) or reach <= sound:
            return 0.0
        steps = np.arange(-reach, reach + 1)
        at = tones[:, None] + steps * order
        others = mesh_family(self._train, at.max(), 2)
        kept = (np.abs(steps) > sound) & ~_near(at, others, 2.5 * spectrum.step)
        kept &= np.isin(steps, own_harmonics(self._train, order, steps, 2 * spectrum.step))
        offsets = np.array([0, 0.5, *slower_offsets(self._train, order, LEAST_MESHINGS * spectrum.step)])
        noise = spectrum.noise(tones)[:, None]
        lines = spectrum.lines(at + order * offsets[:, None, None]) * kept / noise
        cap = np.maximum(2 * np.median(np.abs(lines[0]), axis=1, keepdims=True), 2.0)  # No other tone shall rule.
        lines /= np.maximum(np.abs(lines) / cap, 1)
        changes = np.abs(fft.ifft(lines, 4 * len(steps), norm="forward"))
        power, carriers = np.square(changes).sum(axis=1), np.abs(spectrum.lines(tones)) / noise[:, 0]
        shares = (changes[0, :, power[0].argmax()] / carriers)[np.argsort(-carriers)[:2]]
        if alike and shares.max() > _ALIKE * shares.min():
            return 0.0
        peak, by_noise = power[0].max(), np.count_nonzero(kept) * (1 + _CREST_OVER_NOISE / len(tones))
        aside = _TOOTH_REACH * power.shape[1] // len(steps)
        other_teeth = 0 if alike else np.roll(power[0], -power[0].argmax())[aside:-aside].max(initial=0)
        if peak <= max(by_noise, _OVER_BETWEEN * power[1:].max(), _OVER_BETWEEN * other_teeth):
            return 0.0
        return float(np.sqrt(peak) / np.linalg.norm(carriers) / _OF_MESH)

    def _is_modulated(self, gear: Gear) -> bool:
        """The lines around the mesh's two lowest harmonics are its sidebands, and not those of an impact.

        Sidebands are alike on both sides, above the lines far from the mesh, and the tallest of all.
        """
        teeth = self._teeth[gear]
        reach = max(teeth // 4, 5)
        harmonics = [k * teeth for k in (1, 2, 3) if k * teeth + reach < len(self._lines)]
        harmonics = [at for at in harmonics if abs(self._lines[at]) > _CLEAR_TONE * self._noise[at]][:2]
        sides = np.array([[self._level(at - reach, at), self._level(at, at + reach + 1)] for at in harmonics])
        if not harmonics or sides.min() <= sides.max(axis=1).min() / 3:
            return False
        far = self._level(0, teeth // 4) if teeth >= 48 else self._level(5 * teeth, 7 * teeth)
        tallest = max(self._level(at, at + 2 * reach) for at in range(0, min(len(self._lines), 32 * teeth), reach))
        return bool(sides[0].mean() > 2 * far and tallest < 1.5 * sides.max())

    def _level(self, first: int, stop: int) -> float:
        """The typical amplitude of the irregular lines in a range, less the noise."""
        kept = self._irregular[first:stop]
        power = (np.abs(self._lines[first:stop]) ** 2 - self._noise[first:stop] ** 2)[kept]
        return float(np.sqrt(max(np.median(power), 0))) if len(power) else 0.0


def _near(orders: Signal, others: Sequence[float] | Signal, within: float) -> Any:
    """Which of `orders` lie within so much of one of the rising `others`."""
    return np.searchsorted(others, orders + within) > np.searchsorted(others, orders - within)
