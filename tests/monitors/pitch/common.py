"""Simulated swings, short and at a low rate so that the tests stay quick."""

from functools import cache

import numpy as np

from nacellewatch import diagnose
from nacellewatch.simulation.pitch import GEOMETRY, ORDERS, swings
from testbed.streams import block, config_of

RATE_HZ = 2000


@cache
def simulate(element=None, seed=0, rate_hz=RATE_HZ, strokes=8, travel_deg=80, burst=5, rpm=(2, 3), **keys):
    result = swings(np.random.default_rng(seed), rate_hz, element, strokes, travel_deg, burst, rpm=rpm, **keys)
    result.samples.flags.writeable = result.angle_deg.flags.writeable = False
    return result


def diagnose_swings(case, samples=None, angle_deg=None, **keys):
    samples, angle_deg = (
        case.samples if samples is None else samples,
        case.angle_deg if angle_deg is None else angle_deg,
    )
    return diagnose(samples, case.rate_hz, angle_deg=angle_deg, **{"orders": ORDERS} | keys)


def with_knocks(case, at):
    samples, since_s = case.samples.copy(), np.arange(80) / RATE_HZ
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


def feed_all(monitor, pieces):
    return [finding for piece in pieces for finding in monitor.feed(piece)] + monitor.finish()


def verdicts(findings):
    return [finding for finding in findings if finding.level and not finding.key]
