"""A pitch monitor, and simulated swings as its blocks: whole, with losses, or with knocks that are no defect."""

from dataclasses import replace

import numpy as np

from nacellewatch.simulation.pitch import GEOMETRY
from testbed.streams import block, config_of, cut


def with_knocks(case, at):
    samples, since_s = case.samples.copy(), np.arange(80) / case.rate_hz
    for first in at:
        struck = samples[first : first + 80]
        struck += (10 * np.exp(-since_s / 0.007) * np.sin(2 * np.pi * 620 * since_s))[: len(struck)]
    return samples


def angle_crossings(case, every_deg, offset_deg=0.0):
    return np.flatnonzero(np.diff(np.floor((case.angle_deg - offset_deg) / every_deg)))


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
