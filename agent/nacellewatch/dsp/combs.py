"""Harmonic combs in envelope order spectra: how surely, and how deeply, each element's lines stand out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.kinematics import fault_indicator, strike_orders
from nacellewatch.dsp.types import Band, Signal

HARMONICS = 4
SLIP = 0.02
_FLOOR_BINS = 48


@dataclass(frozen=True)
class Comb:
    """The best comb for one element."""

    order: float
    """Where it was found, in impacts a turn."""
    fi_percent: float
    score: float
    """Significance: about -ln of the chance that noise gives such a comb anywhere in the search."""
    depth: float
    """Size: line amplitude over the mean of the squared envelope."""
    prominence_db: float
    """Of the first line over the noise floor around it."""
    harmonics: int
    """How many stand out."""
    band: Band
    row: int
    """Of the OrderSpectra."""


def top_order(orders: Mapping[str, float]) -> float:
    """How far an order spectrum must reach."""
    return HARMONICS * max(strike_orders(orders).values()) * (1 + SLIP) + 1.5


def power_over_floor(depth: Signal) -> Signal:
    """Each bin's power over the local noise floor. On noise this is exponentially distributed with mean 1."""
    rows, bins = depth.shape
    log_power = 2 * np.log(depth + np.float32(1e-9))
    edges = np.linspace(0, bins, max(bins // _FLOOR_BINS, 1) + 1).astype(int)
    floor = np.add.reduceat(log_power, edges[:-1], axis=1) / np.diff(edges) + np.euler_gamma
    return np.exp(log_power - np.repeat(floor.astype(np.float32), np.diff(edges), axis=1)).reshape(rows, bins)


def find_combs(spectra: OrderSpectra, orders: Mapping[str, float], trials: float = 1.0) -> dict[str, Comb]:
    """Each element's best comb. `trials` counts searches made beyond the rows of `spectra`, as by a tuned method."""
    ratio = power_over_floor(spectra.depth)
    combs = {}
    for element, order in strike_orders(orders).items():
        centre = order / spectra.step
        harmonics = np.arange(1, HARMONICS + 1)
        candidates = np.arange(centre * (1 - SLIP), centre * (1 + SLIP) + 1e-9, 1 / HARMONICS)
        bins = np.minimum(np.rint(candidates[:, None] * harmonics).astype(int), ratio.shape[1] - 1)
        lines = ratio[:, bins]
        evidence = (8 * np.log1p(lines / 8)).sum(axis=2) - 4 * np.log1p(lines.max(axis=2) / 8)
        row, best = np.unravel_index(evidence.argmax(), evidence.shape)
        found = float(candidates[best] * spectra.step)
        combs[element] = Comb(
            order=found,
            fi_percent=fault_indicator(found, order),
            score=max(float(evidence[row, best] - np.log(evidence.size * trials)), 0.0),
            depth=float(spectra.depth[row, bins[best]].max()),
            prominence_db=float(10 * np.log10(lines[row, best, 0] + 1e-9)),
            harmonics=int(np.count_nonzero(lines[row, best] > 6)),
            band=spectra.bands[row],
            row=int(row),
        )
    return combs
