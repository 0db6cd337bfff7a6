"""Simulated swings, short and at a low rate so that the tests stay quick."""

from functools import cache

import numpy as np

from nacellewatch import diagnose
from nacellewatch.simulation.pitch import ORDERS, swings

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


def feed_all(monitor, pieces):
    return [finding for piece in pieces for finding in monitor.feed(piece)] + monitor.finish()


def verdicts(findings):
    return [finding for finding in findings if finding.level and not finding.key]
