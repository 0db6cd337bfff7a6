"""A pitch monitor, and simulated swings as its blocks: whole, with losses, or with knocks that are no defect."""

from dataclasses import replace

import numpy as np

from nacellewatch.simulation.pitch import GEOMETRY, ORDERS
from testbed.streams import block, config_of, cut


def with_knocks(case, at):
    samples, since_s = case.samples.copy(), np.arange(80) / case.rate_hz
    for first in at:
        struck = samples[first : first + 80]
        struck += (10 * np.exp(-since_s / 0.007) * np.sin(2 * np.pi * 620 * since_s))[: len(struck)]
    return samples


def angle_crossings(case, every_deg, offset_deg=0.0):
    return np.flatnonzero(np.diff(np.floor((case.angle_deg - offset_deg) / every_deg)))


def skidding(case, element):
    """Impacts that keep their spacing along the way, and so fall at other angles after each reversal."""
    travelled_deg = np.cumsum(np.abs(np.diff(case.angle_deg, prepend=case.angle_deg[0])), dtype=float)
    return with_knocks(case, np.flatnonzero(np.diff(travelled_deg * ORDERS[element] // 360)))


# Flaws of an angle that is sampled at 2 kHz.
ANGLES = {
    "held for 0.1 s": lambda angle: np.repeat(angle[::200], 200)[: len(angle)],
    "in half degrees": lambda angle: np.round(2 * angle) / 2,
    "noisy": lambda angle: angle + np.random.default_rng(0).normal(0, 0.1, len(angle)),
    "0.15 s late": lambda angle: np.roll(angle, 300),
    "through 360": lambda angle: (angle - 40) % 360,
    "the other way": lambda angle: -angle,
    "with a hole": lambda angle: np.where(np.abs(np.arange(len(angle)) - 40_000) < 4000, np.nan, angle),
}


LOOKALIKES = {
    "one loud angle": lambda case: with_knocks(case, angle_crossings(case, 500, 33)),
    "two loud angles": lambda case: with_knocks(
        case, [*angle_crossings(case, 500, 20), *angle_crossings(case, 500, 31.6)]
    ),
    "two gear teeth a ball": lambda case: with_knocks(case, angle_crossings(case, 360 / ORDERS["inner"] / 2)),
    "five gear teeth a ball": lambda case: with_knocks(case, angle_crossings(case, 360 / ORDERS["outer"] / 5)),
    "a knock every 8 degrees": lambda case: with_knocks(case, angle_crossings(case, 8.0)),
    "a knock every 25 degrees": lambda case: with_knocks(case, angle_crossings(case, 25.0)),
    "a tick each second": lambda case: with_knocks(case, range(0, len(case.samples), case.rate_hz)),
    "a swell": lambda case: case.samples * (1 + 0.8 * np.cos(np.radians(case.angle_deg) * ORDERS["inner"])),
}


def pitch(**keys):
    motion = {} if "rpm" in keys else {"angle_signal": "angle"}
    return config_of(a={"kind": "pitch", "signal": "ae", "geometry": GEOMETRY} | motion | keys)


def blocks(case, after_s=0.0, samples=None, angle_deg=None):
    """The angle at 10 Hz from a source of its own, and the waveform."""
    samples, angle_deg = (
        case.samples if samples is None else samples,
        case.angle_deg if angle_deg is None else angle_deg,
    )
    return [
        block(10, after_s, gap=True, angle=angle_deg[:: round(case.rate_hz / 10)]),
        block(case.rate_hz, after_s, gap=True, ae=samples),
    ]


def lossy(case, every_s, lost_s, known):
    """If the length of a loss is not `known`, the next block seems to follow at once, and the clock then catches up."""
    angle, whole = blocks(case)
    pieces = []
    for piece in cut([whole], every_s):
        rest = piece.cut(round(lost_s * case.rate_hz), len(piece))
        if len(rest) > 100:
            first = replace(rest.cut(0, 100), gap=True, start_s=rest.start_s if known else piece.start_s)
            pieces += [first, rest.cut(100, len(rest))]
    return [angle, *pieces]
