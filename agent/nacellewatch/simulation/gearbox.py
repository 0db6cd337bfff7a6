"""What accelerometers on a gearbox pick up, with and without defects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import fft

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.kinematics import BearingDefect, Drivetrain, Gear, Mesh

# NREL's 750 kW test gearbox. The orders of its bearings are those in the literature; the planets' bearing is made up.
NREL_750: dict[str, Any] = {
    "stages": {
        "first": {"kind": "planetary", "input": "rotor", "output": "low"}
        | {"ring": 99, "planet": 39, "sun": 21, "planets": 3},
        "second": {"kind": "parallel", "input": "low", "output": "middle", "wheel": 82, "pinion": 23},
        "third": {"kind": "parallel", "input": "middle", "output": "high", "wheel": 88, "pinion": 22},
    },
    "bearings": {
        "main": {"shaft": "rotor", "orders": {"inner": 15.30, "outer": 12.70, "ball": 5.22}},
        "planets": {"shaft": "first.planet", "geometry": {"elements": 18, "element_mm": 32, "pitch_mm": 225}},
        "middle_c": {"shaft": "middle", "orders": {"inner": 16.9, "outer": 14.1, "ball": 5.212}},
        "middle_d": {"shaft": "middle", "orders": {"inner": 9.828, "outer": 7.172, "ball": 3.128}},
        "high_a": {"shaft": "high", "orders": {"inner": 11.510, "outer": 8.490, "ball": 3.117}},
        "high_b": {"shaft": "high", "orders": {"inner": 9.826, "outer": 7.174, "ball": 3.127, "cage": 0.422}},
    },
}

_CONTROL_HZ = 200  # Speed and load change slowly enough to be drawn at this rate.
_HARMONICS = 4
_FADE_A_SHAFT = 0.6  # What is left of a vibration one shaft further from its source.


@dataclass(frozen=True)
class Damage:
    component: str
    fault: str
    """`inner`, `outer`, `ball`, `tooth` (impacts), `soft tooth` (a local change of the mesh), `wear` or `imbalance`."""
    size: float = 8.0
    """Of impacts, their peak over the noise's RMS. Otherwise tenths of the sound amplitude that are lost or added."""
    onset_s: float = 0.0


def gusty_rpm(rng: Generator, seconds: float, rate_hz: float, rpm: float, wander: float) -> Signal:
    """A speed at each sample that strays by up to the share `wander`: gusts, and the drivetrain's torsional mode."""
    time_s = np.arange(int(seconds * _CONTROL_HZ) + 2) / _CONTROL_HZ
    gusts = sum(np.sin(2 * np.pi * hz * time_s + rng.uniform(0, 7)) / hz for hz in rng.uniform(0.02, 0.2, 5))
    gusts = gusts - np.mean(gusts)
    torsion = 0.01 * np.sin(2 * np.pi * rng.uniform(1.2, 2.5) * time_s)
    coarse = rpm * (1 + wander * (gusts / np.abs(gusts).max() + torsion))
    return np.interp(np.arange(round(seconds * rate_hz)) / rate_hz, time_s, coarse)


class Gearbox:
    """One machine. Its meshes' strengths, its resonances and its converter follow from `seed`."""

    def __init__(self, train: Drivetrain, rate_hz: float, sensor_shafts: Sequence[str], seed: int) -> None:
        """`sensor_shafts` names the shaft that each sensor sits next to."""
        self._train, self._rate_hz, self._seed = train, rate_hz, seed
        self._places = [self._place(shaft) for shaft in sensor_shafts]

    def record(self, rng: Generator, rpm: Signal, damage: Sequence[Damage] = (), knocks: int | None = None) -> Signal:
        """Shape (sensors, samples), in units of the noise's RMS.

        Args:
            rng: Draws the noise, the starting angle, slip and knocks.
            rpm: The speed shaft's speed at each sample.
            damage: What is wrong.
            knocks: Of the yaw drive. Default: in every third recording, up to one in two seconds.
        """
        count, machine = len(rpm), np.random.default_rng(self._seed)
        turns = np.cumsum(rpm) / 60 / self._rate_hz + rng.uniform(0, 1e4)
        blades = _cos(3 * self._train.shafts[self._train.rotor] * turns)
        load = (rpm / 1500).astype(np.float32) ** 2 * (1 + 0.08 * blades)
        tones: list[tuple[int, Signal]] = []
        friction = np.ones(count, np.float32)
        for mesh in self._train.meshes:
            tones.append((self._mesh_place(mesh), load * self._mesh(machine, mesh, turns, damage)))
            friction += machine.uniform(0, 0.1) * _cos(mesh.order * turns)
        for shaft, order in self._train.shafts.items():
            grown = 1 + self._extent(damage, shaft, "imbalance", count)
            tones.append((self._place(shaft), machine.uniform(0.2, 0.6) * grown * _cos(order * turns)))
        tones.append((0, 0.4 * blades))
        converter = self._converter(machine, count)
        if knocks is None:
            knocks = int(rng.integers(1, int(count / self._rate_hz / 2) + 2)) if rng.random() < 1 / 3 else 0
        yaw = np.zeros(count, np.float32)
        yaw[rng.integers(0, count, knocks)] = rng.uniform(10, 60, knocks)
        impacts = [(0, self._ringing(machine, yaw)), *(self._impacts(rng, one, turns) for one in damage)]

        rows = []
        for place in self._places:
            noise = rng.standard_normal(count, np.float32) * friction * np.sqrt(load)
            heard = sum(_FADE_A_SHAFT ** abs(place - at) * tone for at, tone in tones)
            colour, path = self._housing(machine, count)
            spectrum = fft.rfft(noise) * colour + fft.rfft(heard + converter) * path
            for at, ringing in impacts:
                spectrum += _FADE_A_SHAFT ** abs(place - at) * ringing
            rows.append(fft.irfft(spectrum, count))
        return np.array(rows, np.float32)

    def _place(self, shaft: str) -> int:
        """Shafts are numbered from the rotor on; planets count as their carrier."""
        names = list(self._train.shafts)
        return sum(not name.endswith(".planet") for name in names[: names.index(shaft) + 1]) - 1

    def _mesh_place(self, mesh: Mesh) -> int:
        return max(self._place(gear.shaft) for gear in self._train.gears if gear.stage == mesh.stage)

    def _extent(self, damage: Sequence[Damage], component: str, fault: str, count: int) -> Any:
        """A tenth of the size of such damage at each sample, or 0."""
        found = [one for one in damage if (one.component, one.fault) == (component, fault)]
        return sum(np.float32(one.size / 10) * (np.arange(count) >= one.onset_s * self._rate_hz) for one in found)

    def _mesh(self, machine: Generator, mesh: Mesh, turns: Signal, damage: Sequence[Damage]) -> Signal:
        """A mesh's harmonics, modulated by runout, by the planets' passing and by each tooth's own small error."""
        level, lag = np.ones(len(turns), np.float32), np.zeros(len(turns), np.float32)
        wear = self._extent(damage, mesh.stage, "wear", len(turns))
        for spacing in mesh.sidebands:
            depth = machine.uniform(0.3, 0.6) if mesh.planets and spacing == mesh.sidebands[0] else 0.2
            level += depth * machine.uniform(0.3, 1) * _cos(spacing * turns + machine.random())
            lag += machine.uniform(0, 0.03) * _cos(spacing * turns + machine.random())
        for gear in (gear for gear in self._train.gears if gear.stage == mesh.stage):
            teeth = round(mesh.order / gear.order)
            at = _fraction(gear.order * turns) * teeth
            errors = machine.normal(0, 0.02, teeth + 1).astype(np.float32)
            level += (1 + wear) * errors[at.astype(np.intp)]
            soft = self._extent(damage, gear.name, "soft tooth", len(turns))
            if np.any(soft):
                dent = soft * np.exp(-np.square((at - teeth / 2) / 0.8))
                level, lag = level * (1 - dent), lag + 0.15 * dent
        strength = (1 + wear) * machine.uniform(1, 5) * (0.5 if mesh.planets else 1)
        top = 0.45 / (turns[1:] - turns[:-1]).max()
        tones = np.zeros(len(turns), np.float32)
        for harmonic in range(1, _HARMONICS + 1):
            amplitude, phase = machine.uniform(0.3, 1.2) / harmonic, machine.random()
            order = min(mesh.tones(harmonic), key=lambda order: order == harmonic * mesh.order)
            if order < top:
                tones += amplitude * np.cos(2 * np.pi * (_fraction(order * turns) + harmonic * lag + phase))
        return strength * level * tones

    def _converter(self, machine: Generator, count: int) -> Signal:
        """Tones that do not move with the shaft: mains harmonics, and the switching frequency with its sidebands."""
        mains_hz, switching_hz = machine.choice([50, 60]), machine.uniform(0.15, 0.35) * self._rate_hz
        time_s = np.arange(count) / self._rate_hz
        lines_hz = [*(mains_hz * k for k in (2, 6, 12, 24)), *(switching_hz + mains_hz * k for k in (-4, -2, 2, 4))]
        loudness = machine.uniform(0.2, 2)
        return np.sum([loudness * machine.uniform(0.3, 1) * _cos(hz * time_s) for hz in lines_hz], axis=0)

    def _housing(self, machine: Generator, count: int) -> tuple[Any, Any]:
        """The gain on noise, and the complex gain on tones: three resonances, each of which turns the phase."""
        share = np.linspace(0, 1, count // 2 + 1, dtype=np.float32)
        path = np.ones(len(share), np.complex64)
        for centre in machine.uniform(0.05, 0.9, 3).tolist():
            path += machine.uniform(1, 3) / (1 + 1j * (share - centre) / (centre * machine.uniform(0.02, 0.06)))
        colour = np.abs(path) * (share + 0.02) ** -machine.uniform(0, 0.4)
        return colour / np.sqrt(np.mean(colour**2)), path

    def _ringing(self, machine: Generator, strikes: Signal) -> Any:
        """The spectrum of `strikes`, each of which excites one resonance."""
        resonance_hz, decay_per_s = machine.uniform(0.15, 0.38) * self._rate_hz, machine.uniform(500, 1300)
        if not strikes.any():
            return 0
        time_s = np.arange(int(8 * self._rate_hz / decay_per_s), dtype=np.float32) / self._rate_hz
        response = np.exp(-decay_per_s * time_s) * np.sin(2 * np.pi * resonance_hz * time_s)
        return fft.rfft(strikes) * fft.rfft(response / response.max(), len(strikes))

    def _impacts(self, rng: Generator, damage: Damage, turns: Signal) -> tuple[int, Any]:
        """Where the damage strikes, and the spectrum of that."""
        parts: list[Gear | BearingDefect] = [
            *(gear for gear in self._train.gears if (gear.name, "tooth") == (damage.component, damage.fault)),
            *(one for one in self._train.defects if (one.bearing, one.element) == (damage.component, damage.fault)),
        ]
        if not parts:
            return 0, 0
        part, machine = parts[0], np.random.default_rng([self._seed, *damage.component.encode()])
        if isinstance(part, Gear):
            at = np.arange(np.ceil(turns[0] * part.order), turns[-1] * part.order) / part.order
            mesh = self._train.mesh_of(part)
            passing = mesh.sidebands[1:] if mesh.planets and not part.name.endswith(".ring") else ()
        else:  # The cage slips by a share of its own, and each interval scatters.
            order = part.order * (1 + machine.uniform(-0.008, 0.004))
            at = turns[0] + np.cumsum(rng.normal(1, 0.01, int((turns[-1] - turns[0]) * order) + 9)) / order
            at, passing = at[at < turns[-1]], (*part.sidebands[:1], *part.sidebands[1:][-1:])
        size = damage.size * rng.uniform(0.8, 1.2, len(at))
        for order in passing:
            size *= 1 + 0.6 * _cos(order * at + machine.random())
        strikes = np.zeros(len(turns), np.float32)
        strikes[np.searchsorted(turns, at)] = size
        strikes[: round(damage.onset_s * self._rate_hz)] = 0
        return self._place(part.shaft), self._ringing(machine, strikes)


def _fraction(cycles: Signal) -> Signal:
    return (cycles - np.floor(cycles)).astype(np.float32)


def _cos(cycles: Signal) -> Signal:
    return np.cos(np.float32(2 * np.pi) * _fraction(cycles))
