"""A pitch bearing that swings in uneven strokes. In the scene it has an inner-race defect, found through SBAL."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from nacellewatch.core.blocks import Block
from nacellewatch.dsp.kinematics import fault_orders, strike_orders
from nacellewatch.dsp.types import Signal
from nacellewatch.simulation.scene import START_S, KnownFault, Scene

GEOMETRY = {"elements": 60, "element_mm": 54.0, "pitch_mm": 1000.0, "contact_deg": 50.0}
ORDERS = fault_orders(60, 54, 1000, 50)
_MOTION_HZ = 500
_RAMP_S = 0.3
_SCENE_HZ, _ANGLE_HZ = 2000, 10


@dataclass(frozen=True, eq=False)
class Swings:
    samples: Signal
    """The noise in motion has an RMS of 1."""
    angle_deg: Signal
    rate_hz: float
    impact_angles_deg: Signal
    """Where the defect struck on the last stroke."""


@dataclass
class Bearing:
    """One bearing over many recordings: its tones, resonances and defect follow from `seed`, and its cage creeps on."""

    seed: int
    crept_deg: float = 0.0


Movement = tuple[Signal, list[tuple[int, int]]]
"""The angle in degrees at 500 Hz, and the first and last sample of each stroke."""


def swings(
    rng: Generator,
    rate_hz: float,
    element: str | None = None,
    strokes: int = 10,
    travel_deg: float = 80.0,
    burst: float = 1.5,
    *,
    rpm: tuple[float, float] = (1.0, 3.0),
    rest_s: tuple[float, float] = (0.5, 3.0),
    **keys: Any,
) -> Swings:
    """Simulate the waveform and angle of a bearing that swings to and fro. Other arguments are those of `sound`.

    Args:
        strokes: How many.
        travel_deg: About how far each stroke goes.
        rpm: Lowest and highest speed; each stroke draws its own.
        rest_s: Shortest and longest rest between strokes.
    """
    targets_deg = (travel_deg * ((number % 2 == 0) + rng.uniform(-0.03, 0.03)) for number in range(strokes))
    return sound(rng, rate_hz, movement(rng, 0.0, targets_deg, rpm, rest_s), element, burst, rpm=rpm, **keys)


def sound(
    rng: Generator,
    rate_hz: float,
    moved: Movement,
    element: str | None = None,
    burst: float = 1.5,
    *,
    orders: Mapping[str, float] = ORDERS,
    rpm: tuple[float, float] = (1.0, 3.0),
    decay_s: float = 0.007,
    tones: float = 4.0,
    creep_deg: float = 0.03,
    jitter_deg: float = 0.03,
    spikes_per_s: float = 0.3,
    teeth: int = 139,
    swell: float = 0.0,
    wear: float = 1.0,
    bearing: Bearing | None = None,
) -> Swings:
    """Simulate the waveform of a pitch bearing. Amplitudes are in multiples of the noise's RMS in motion.

    Args:
        rng: Source of all randomness.
        rate_hz: Sample rate of the waveform and of the angle.
        moved: What the bearing does.
        element: Where the defect is: `inner`, `outer` or `ball`; None for a sound bearing.
        burst: Mean peak of the defect's bursts.
        orders: Fault orders by element, per turn of the bearing: BPFI as `inner`, BPFO as `outer`, BSF as `ball`.
        rpm: The drive's range of speeds. It is fully loud from half the lowest.
        decay_s: Time constant of a burst.
        tones: The amplitude that each of the drive's three tones may reach. They follow its speed.
        creep_deg: About how far the impacts move with the cage in one stroke.
        jitter_deg: Standard deviation of an impact about its position.
        spikes_per_s: Mean rate of stray spikes.
        teeth: Of the ring gear, in one turn.
        swell: Modulation index of the noise's amplitude by those teeth.
        wear: Gain of the noise in motion.
        bearing: What stays the same from one recording to the next. By default it is drawn anew.
    """
    angle, spans = moved
    coarse_s = np.arange(len(angle)) / _MOTION_HZ
    times_s = np.arange(int(coarse_s[-1] * rate_hz)) / rate_hz
    speed = np.abs(np.gradient(angle)) * _MOTION_HZ / (6 * rpm[1])
    running = np.minimum(speed * 2 * rpm[1] / rpm[0], 1)
    loudness = (0.4 + (wear - 0.4) * running) * (1 + swell * running * np.cos(np.radians(angle) * teeth))
    samples = rng.standard_normal(len(times_s), np.float32) * np.interp(times_s, coarse_s, loudness)
    drive = np.random.default_rng(bearing.seed) if bearing else rng
    for _ in range(3 if tones else 0):
        # The gear teeth modulate a tone by angle, the converter by time.
        level = 1 + drive.uniform(0.1, 0.5) * np.cos(np.radians(angle) * drive.integers(15, 160) + drive.uniform(0, 7))
        level *= 1 + drive.uniform(0, 0.4) * np.cos(2 * np.pi * drive.uniform(0.3, 8) * coarse_s)
        cycles = np.cumsum(speed) / _MOTION_HZ * drive.uniform(0.02, 0.4) * min(rate_hz, 10_000)
        phase = (2 * np.pi * (np.interp(times_s, coarse_s, cycles) % 1)).astype(np.float32)
        samples += np.interp(times_s, coarse_s, tones * drive.uniform(0.6, 1) * level * running) * np.sin(phase)

    def ring(at_s: float, peak: float, hz: float, decay_s: float) -> None:
        struck = samples[int(at_s * rate_hz) :][: int(7 * decay_s * rate_hz) + 1]
        since_s = np.arange(len(struck)) / rate_hz
        struck += peak * np.exp(-since_s / decay_s) * np.cos(2 * np.pi * hz * since_s + rng.uniform(0, 7))

    resonance_hz, knock_hz = drive.uniform(0.1, 0.42, 2) * rate_hz
    for first, stop in spans:
        ring(coarse_s[first] + rng.uniform(0, 0.15), rng.uniform(8, 25), knock_hz, 0.02)
        ring(coarse_s[stop] - rng.uniform(0, 0.1), rng.uniform(4, 12), knock_hz, 0.02)
    for at_s in rng.uniform(0, times_s[-1], rng.poisson(spikes_per_s * times_s[-1])):
        hz = resonance_hz if rng.random() < 0.3 else rng.uniform(0.05, 0.45) * rate_hz
        ring(at_s, rng.uniform(3, 20), hz, rng.uniform(0.0005, 0.007))

    hit_deg = np.empty(0)
    if element is not None:
        spacing_deg = 360 / strike_orders(orders)[element] * (1 + drive.uniform(-0.005, 0.005))
        first_deg, drift_deg = drive.uniform(0, spacing_deg), creep_deg * drive.uniform(-1, 1)
        cage = bearing or Bearing(0)
        for first, stop in spans:
            cage.crept_deg += drift_deg + creep_deg * rng.standard_normal()
            offset_deg = first_deg + cage.crept_deg
            order = np.argsort(angle[first:stop])
            passed, when_s = angle[first:stop][order], coarse_s[first:stop][order]
            positions = np.arange(
                np.ceil((passed[0] - offset_deg) / spacing_deg), (passed[-1] - offset_deg) / spacing_deg
            )
            hit_deg = offset_deg + spacing_deg * positions
            for at_s in np.interp(hit_deg + jitter_deg * rng.standard_normal(len(positions)), passed, when_s):
                ring(at_s, burst * rng.uniform(0.7, 1.3), resonance_hz, decay_s)
    return Swings(samples.astype(np.float32), np.interp(times_s, coarse_s, angle), rate_hz, hit_deg)


def resting(rng: Generator, rate_hz: float, seconds: float, gusts: float = 0.5) -> Signal:
    """What a sensor hears on a blade at rest: noise that swells with gusts and with the rotor, and stray spikes.

    Args:
        rng: Source of all randomness.
        rate_hz: Sample rate of the waveform.
        seconds: Its length.
        gusts: Standard deviation of ln of the level, most of it over seconds and the rest over minutes.
    """
    coarse_s = np.arange(0, seconds + 0.1, 0.05)
    wind = 0.8 * _wander(rng, len(coarse_s), rng.uniform(40, 200)) + 0.6 * _wander(rng, len(coarse_s), 4000)
    turns = np.cumsum(rng.uniform(0.05, 0.3) * np.exp(0.1 * wind)) * 0.05
    rotor = 1 + 0.3 * np.cos(2 * np.pi * turns) + 0.2 * np.cos(6 * np.pi * turns)
    level = np.interp(np.arange(int(seconds * rate_hz)) / rate_hz, coarse_s, 0.4 * rotor * np.exp(gusts * wind))
    samples = rng.standard_normal(len(level), np.float32) * level.astype(np.float32)
    spikes = rng.integers(len(samples), size=rng.poisson(0.3 * seconds))
    samples[spikes] += rng.uniform(3, 20, len(spikes))
    return samples


def _wander(rng: Generator, count: int, steps: float) -> Signal:
    """An Ornstein-Uhlenbeck process with a standard deviation of 1, which forgets its past in `steps` values."""
    kept = np.exp(-1 / steps)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(count), zi=rng.standard_normal(1))[0]


def movement(
    rng: Generator, at_deg: float, targets_deg: Iterable[float], rpm: tuple[float, float], rest_s: tuple[float, float]
) -> Movement:
    """Strokes from `at_deg` to each target in turn. Each draws its speed from `rpm`, and its rest from `rest_s`."""
    pieces, spans = [np.full(_MOTION_HZ, at_deg)], []
    for target_deg in targets_deg:
        since_s = np.arange(int((abs(target_deg - at_deg) / 6 / rng.uniform(*rpm) + _RAMP_S) * _MOTION_HZ)) / _MOTION_HZ
        speed = np.minimum(np.minimum(since_s, since_s[::-1]) / _RAMP_S, 1)
        speed *= 1 + 0.15 * (1 - rpm[0] / rpm[1]) * np.sin(rng.uniform(0.5, 3) * since_s + rng.uniform(0, 7))
        first = sum(map(len, pieces))
        spans.append((first, first + len(speed) - 1))
        pieces.append(at_deg + (target_deg - at_deg) * np.cumsum(speed) / speed.sum())
        pieces.append(np.full(int(rng.uniform(*rest_s) * _MOTION_HZ) + 1, at_deg := target_deg))
    return np.concatenate(pieces), spans


def scene(seed: int, healthy: bool) -> Scene:
    rng, element = np.random.default_rng(seed), None if healthy else "inner"
    made = swings(rng, _SCENE_HZ, element, 10, 85, 6, rpm=(2.2, 3.0), rest_s=(0.5, 1.5))
    angle = made.angle_deg[None, :: _SCENE_HZ // _ANGLE_HZ].astype(np.float32)
    monitor = {"kind": "pitch", "signal": "ae_a", "angle_signal": "pitch_a", "geometry": GEOMETRY, "method": "sbal"}
    return Scene(
        sources={
            "hub": Block(np.float32(0.002) * made.samples[None], ("ae_a",), ("V",), START_S, _SCENE_HZ),
            "pitch_drive": Block(angle, ("pitch_a",), ("deg",), START_S, _ANGLE_HZ),
        },
        monitors={"pitch_a": monitor},
        faults=() if healthy else (KnownFault("pitch_a", "inner", 0),),
    )
