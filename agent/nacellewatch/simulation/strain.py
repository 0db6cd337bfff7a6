"""Gratings on a blade, and the five ways in which they fail. Arrays have one row a sensor."""

from dataclasses import dataclass, replace

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.monitors.sensor_array.consensus import Matrix
from nacellewatch.simulation.scene import START_S

FAULTS = ("chirp", "dead", "intermittent", "loose", "detached")
_GAUGE_FACTOR = 0.78
_NOISE_MICROSTRAIN = 1.2


@dataclass(frozen=True, eq=False)
class Strains:
    """In microstrain."""

    mechanical: Matrix
    apparent: Matrix
    """What a grating shows under no load: temperature and noise."""
    temperature_c: Matrix
    rate_hz: float

    def block(self, in_nm: bool = True, start_s: float = START_S) -> Block:
        count = len(self.mechanical)
        values = self.mechanical + self.apparent
        if in_nm:
            values = np.linspace(1515, 1585, count)[:, None] * (1 + _GAUGE_FACTOR * 1e-6 * values)
        units = ("nm" if in_nm else "microstrain",) * count
        return Block(values.astype(np.float32), sensor_names(count), units, start_s, self.rate_hz)


def sensor_names(count: int) -> tuple[str, ...]:
    return tuple(f"fbg{number:02}" for number in range(1, count + 1))


def _wander(rng: np.random.Generator, times_s: Matrix, period_s: float) -> Matrix:
    """Smooth, random, between -1 and 1, taking a new turn every `period_s`."""
    place = times_s / period_s + rng.random()
    knot, part = place.astype(int), place % 1
    values = rng.uniform(-1, 1, knot[-1] + 2)
    return values[knot] + (values[knot + 1] - values[knot]) * part**2 * (3 - 2 * part)


def blade_strains(
    seed: int,
    rows: int,
    rate_hz: float = 100,
    sensors: int = 29,
    load: float = 1.0,
    warming_k: float = 5.0,
    blade: int = 0,
) -> Strains:
    """Simulate the strain at the gratings of a turning blade.

    Flapwise and edgewise bending, the second flapwise mode and the centrifugal pull add up linearly. Panels that
    breathe under bending, a resin that lags, and sun on one side make the rest.

    Args:
        seed: Draws the weather.
        rows: The number of samples.
        rate_hz: Samples a second.
        sensors: The number of gratings.
        load: The wind load, as a multiple of the usual one.
        warming_k: How far the temperature wanders either way.
        blade: Draws the sensors' places.
    """
    rng, build = np.random.default_rng([seed, 1]), np.random.default_rng([blade, 2])
    times_s = np.arange(rows) / rate_hz
    wind = 0.6 + 0.3 * _wander(rng, times_s, 25) + 0.12 * _wander(rng, times_s, 2.5)
    speed = 0.8 + 0.2 * _wander(rng, times_s, 40)
    azimuth = 2 * np.pi * np.cumsum(0.27 * speed) / rate_hz
    flap = load * wind * (1 + 0.2 * np.cos(azimuth) + 0.08 * _wander(rng, times_s, 5) * np.sin(4.4 * times_s))
    edge = np.sin(azimuth) + 0.2 * flap + 0.1 * load * _wander(rng, times_s, 6) * np.sin(7.1 * times_s)
    second = load * _wander(rng, times_s, 3) * np.sin(13.2 * times_s) + 0.5 * _wander(rng, times_s, 9)
    temperature = warming_k * _wander(rng, times_s, max(times_s[-1] / 6, 30))
    sun = 0.1 * warming_k * _wander(rng, times_s, max(times_s[-1] / 9, 30))
    lag = np.diff(flap, prepend=flap[0]) * min(0.02 * rate_hz, 0.1 + 0.01 * rate_hz)

    # Four sensors round each section, from the root outwards.
    span = (np.arange(sensors) // 4 + 0.5) / (sensors // 4 + 1)
    angle = np.pi / 2 * np.arange(sensors) + build.uniform(-0.4, 0.4, sensors)
    size = (1 - 0.6 * span) * build.uniform(0.85, 1.15, sensors)
    shapes = [
        (1500 * size * np.cos(angle), flap),
        (450 * size * np.sin(angle), edge),
        (70 * np.cos(angle) * np.cos(4.5 * span), second),
        (60 * (1 - span), speed**2),
        (build.normal(0, 35, sensors) * size, flap**2),
        (build.normal(0, 12, sensors) * size, flap * edge),
        (build.normal(0, 300, sensors) * size, lag),
    ]
    mechanical = np.column_stack([shape for shape, _ in shapes]) @ np.array([series for _, series in shapes])
    # Each panel starts to bulge at a load of its own.
    bulge = np.maximum(flap - build.uniform(0.4, 0.8, (sensors, 1)), 0)
    mechanical += build.normal(0, 60, (sensors, 1)) * size[:, None] * bulge
    per_k = build.normal(14, 0.8, (sensors, 1))
    apparent = per_k * (temperature + np.cos(angle)[:, None] * sun)
    apparent += _NOISE_MICROSTRAIN * rng.standard_normal(apparent.shape, np.float32)
    return Strains(mechanical, apparent, 10 + temperature, rate_hz)


def inject_fault(kind: str, strain: Matrix, rate_hz: float, rng: np.random.Generator) -> Matrix:
    """One sensor's mechanical strain from the onset of a fault, as the broken sensor passes it on.

    Args:
        kind: One of FAULTS.
        strain: In microstrain, one value a sample.
        rate_hz: Samples a second.
        rng: Draws the hops and dropouts.
    """
    times_s = np.arange(len(strain)) / rate_hz
    if kind == "chirp":  # The peak finder hops between the lobes of a split spectrum.
        lobe = rng.choice([-1, 0, 1], len(strain), p=[0.3, 0.2, 0.5])
        return strain + rng.uniform(120, 250) * lobe * rng.uniform(0.6, 1.4, len(strain))
    if kind == "dead":
        return np.full_like(strain, np.nan)
    if kind == "intermittent":
        spell = np.arange(len(strain)) // max(round(0.3 * rate_hz), 3)
        lost = rng.random(spell[-1] + 1) < 0.4
        lost[0] = True
        return np.where(lost[spell], np.nan, strain)
    if kind == "loose":  # The mount slips, then works itself looser.
        return strain * (0.55 + 0.3 * np.exp(-times_s / 20))
    if kind == "detached":
        return 0.01 * strain
    raise ValueError(f"unknown fault {kind!r}")


def with_fault(strains: Strains, kind: str, sensor: int, first: int, stop: int | None = None, seed: int = 0) -> Strains:
    """A copy in which row `sensor` has a fault of that `kind`, from sample `first` up to `stop`."""
    mechanical = strains.mechanical.copy()
    rows = mechanical[sensor, first:stop]
    rows[:] = inject_fault(kind, rows, strains.rate_hz, np.random.default_rng([seed, sensor]))
    return replace(strains, mechanical=mechanical)


def with_crack(strains: Strains, sensors: range, first: int, growth_rows: int = 1, size: float = 0.25) -> Strains:
    """A copy with structural damage: the load finds another path.

    Args:
        strains: Of the sound blade.
        sensors: Those that see, by turns, more or less of the load.
        first: The sample at which the damage starts.
        growth_rows: The samples that it takes to reach its full size.
        size: The largest change, as a share of the strain.
    """
    mechanical = strains.mechanical.copy()
    grown = np.clip((np.arange(mechanical.shape[1]) - first + 1) / growth_rows, 0, 1)
    for place, sensor in enumerate(sensors):
        mechanical[sensor] *= 1 + size * (1.0, -0.8, 0.6, 0.9, -0.7)[place % 5] * grown
    return replace(strains, mechanical=mechanical)
