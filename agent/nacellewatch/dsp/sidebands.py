"""A second look at combs that fell short, with the shaft's own lines and the sidebands as further evidence."""

from collections.abc import Mapping

import numpy as np

from nacellewatch.dsp.comb_fits import (
    DENSER_SHARE,
    SIGNIFICANT,
    SIGNIFICANT_LINE,
    SLIP,
    CombFit,
    fit_sharp_lines,
)
from nacellewatch.dsp.combs import DEEP_RAW, DEEP_WHITENED, Comb, combs_of, is_mains_harmonic
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.lines import BETWEEN_BINS
from nacellewatch.dsp.shaft_lines import INNER_FLANKS, is_no_knock
from nacellewatch.dsp.types import Signal

_FLANKS = {"inner": INNER_FLANKS, "outer": DENSER_SHARE}  # An outer race stays in the load zone.
_DIVISORS = (2, 3, 5, 7, 11)  # Denser combs to rule out, but for the shaft's.
_SECOND_SHARE = 0.3  # Of the first line. A level that swells smoothly gives at most a quarter.


def find_modulated_combs(spectra: OrderSpectra, orders: Mapping[str, float]) -> dict[str, Comb]:
    """BPFI and BPFO combs that `find_combs` leaves short of their limit, but further evidence makes defects.

    A comb that is clear of the measured shaft speed's harmonics is not the shaft's, though it lies near a whole order
    and has sidebands as tall as a knock's lines. And an inner race needs only two harmonics in a pre-whitened band, if
    the load zone shows as a sideband on either side of the first.

    Args:
        spectra: Envelope order spectra that reach `top_order(orders)`.
        orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.
    """
    limits = np.where(spectra.whitened, DEEP_WHITENED, DEEP_RAW)
    tall = {}
    for element in sorted(orders.keys() & {"inner", "outer"}):
        centre = orders[element] / spectra.step
        tallest = spectra.depth[:, int(centre * (1 - SLIP)) : int(centre * (1 + SLIP)) + 2].max(axis=1, initial=0)
        if (rows := tallest >= BETWEEN_BINS * limits).any():
            tall[element] = rows
    if not tall:
        return {}
    divisors = [[n for n in _DIVISORS if round(orders[element]) % n] for element in tall]
    fits = fit_sharp_lines(spectra.lines, np.array([orders[element] for element in tall]) / spectra.step, divisors)
    combs = {}
    for column, (element, rows) in enumerate(tall.items()):
        fit = CombFit(*(field[:, column] for field in fits))
        score = fit.score - np.log(len(spectra.bands))
        if not (rows := rows & (score >= SIGNIFICANT)).any():
            continue
        depth = _depth_with_sidebands(spectra, fit) if element == "inner" else fit.comb_depth
        fit = fit._replace(score=score, comb_depth=depth)
        found = fit.spacing * spectra.step
        shares = depth / limits * (rows & ~is_mains_harmonic(found, spectra.shaft_hz))
        best = int(shares.argmax())
        if shares[best] >= 1 and is_no_knock(spectra, best, float(found[best]), _FLANKS[element]):
            theory = np.full(len(found), orders[element])
            combs[element] = combs_of(fit, spectra, np.arange(len(found)), theory, limits)[best]
    return combs


def _depth_with_sidebands(spectra: OrderSpectra, fit: CombFit) -> Signal:
    """An inner race's modulation index in each row: 0 without a line one order to each side of the first."""
    at = fit.spacing[:, None] + np.array([0, -1, 1]) / spectra.step
    power = spectra.lines.height(np.arange(len(at))[:, None], at)
    flanked = (power[:, 1:] / power[:, :1]).min(axis=1) * fit.ratios[:, 0] > SIGNIFICANT_LINE
    two = spectra.linear & spectra.whitened & (fit.depths[:, 1] > _SECOND_SHARE * fit.depths[:, 0])
    return flanked * np.where(two, np.maximum(fit.depths[:, :2].mean(axis=1), fit.comb_depth), fit.comb_depth)
