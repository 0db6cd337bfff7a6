"""Harmonic combs at BPFI, BPFO, 2 x BSF and FTF in envelope order spectra: significance and modulation index."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.comb_fits import (
    DENSER_SHARE,
    HARMONICS,
    MULTIPLES,
    SIGNIFICANT,
    SIGNIFICANT_LINE,
    SLIP,
    CombFit,
    fit_sharp_lines,
    fit_smeared_lines,
    hump_depths,
    humps_resolved,
)
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.kinematics import fault_indicator, strike_orders
from nacellewatch.dsp.lines import SpectralLines
from nacellewatch.dsp.types import Band, Signal

# Where no other origin is given, a limit here was set by trial on the simulator and on the CWRU, MFPT, HIT and IMS
# records: see docs/figures.md.

# Limits on the modulation index. Sound bearings show faint combs too, up to about half of these. A row that was not
# pre-whitened keeps the beats between a machine's tones, and needs more. So does the FTF, since unequal elements
# modulate a sound bearing.
DEEP_WHITENED = 0.22
DEEP_RAW = 0.4
DEEP_CAGE = 0.6
EVEN = 0.6  # A cage's knocks give harmonics of about equal height; a level that only swells does not.
# The severity from which a capture is searched again, thoroughly. That finds defects about 1.5 dB weaker at no cost to
# the usual capture.
BORDERLINE = 0.6

_BALL_MULTIPLES = np.array([1, 0.5, 2, 3])  # Of 2 x BSF. A defect that strikes one race harder adds the BSF itself.

_SAME_ORDER = 0.001  # Fits in different bands are one comb within two bins plus this share of the order.

# Shaft and mains harmonics.
LOCKED = 0.003  # A comb within this share of such a harmonic may be that harmonic,
LOCKED_FACTOR = 2.0  # and needs this many times the modulation index.
_TWICE_MAINS_HZ = (100, 120)  # Magnetic forces act at twice the line frequency of 50 or 60 Hz.
_MAX_DIVISOR = 12  # Combs up to this many times as dense are always tested for.

# A stated speed that is wrong.
_OFF_SPEED = 0.03  # With SLIP this reaches 5% from theory.
_OFF_SPEED_FACTOR = 1.5  # On the limit of the modulation index.
OFF_SPEED_TRIALS = 3  # Search windows: at theory, below it and above it.


@dataclass(frozen=True)
class Comb:
    """The harmonic series that best fits one element's fault frequency."""

    order: float
    """Where it was found, in impacts a turn."""
    fi_percent: float
    """The fault indicator: 100 at the theoretical order."""
    score: float
    """Significance: about -ln of the chance that noise gives such a comb anywhere in the search."""
    depth: float
    """Modulation index: the lines' mean amplitude over the mean of the squared envelope. Near 0 without three lines."""
    prominence_db: float
    """Of the first line over the noise floor around it."""
    harmonics: int
    """How many are significant on their own."""
    band: Band
    row: int
    """Of the OrderSpectra."""
    limit: float = DEEP_RAW
    """The depth from which such a comb is a defect."""
    evenness: float = 1.0
    """The last line over the tallest: near 1 for sharp impacts, near 0 for a level that swells and fades."""

    @property
    def severity(self) -> float:
        """The smaller of significance and modulation index, each over its limit. From 1 the comb is a defect."""
        return min(self.score / SIGNIFICANT, self.depth / self.limit)


def top_order(orders: Mapping[str, float]) -> float:
    """The highest order that the comb search reads, with room for slip and for the noise floor.

    Args:
        orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.
    """
    return (HARMONICS * (1 + SLIP) + 0.25) * max(strike_orders(orders).values())


def find_combs(spectra: OrderSpectra, orders: Mapping[str, float], trials: float = 1.0) -> dict[str, Comb]:
    """Each element's best harmonic comb within SLIP of its fault frequency, over all bands.

    The p-values carry a Bonferroni correction for every band and spacing tried.

    Args:
        spectra: Envelope order spectra that reach `top_order(orders)`.
        orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.
        trials: How many such searches were made in all, as by a method that tunes itself.
    """
    lines, rows = SpectralLines(spectra.depth), len(spectra.bands)
    combs = {}
    for element, order in strike_orders(orders).items():
        centre = order / spectra.step
        fits = [fit_sharp_lines(lines, centre, _divisors(element, order, orders))]
        if element != "cage" and humps_resolved(centre):
            fits.append(fit_smeared_lines(lines, centre, _BALL_MULTIPLES if element == "ball" else MULTIPLES))
        fit = CombFit(*map(np.concatenate, zip(*fits, strict=True)))
        score, found = fit.score - np.log(rows * trials), fit.spacing * spectra.step
        limit = _depth_limits(element, found, ~np.tile(spectra.whitened, len(fits)), spectra.shaft_hz)
        if element != "cage":
            # Sharp lines nearer to a whole order than to theory are more likely the shaft's, at a speed a little off.
            sharp, from_whole = np.arange(len(found)) < rows, np.abs(found - np.rint(found))
            nearer = sharp & (from_whole < np.abs(found - order))
            limit[nearer] = np.minimum(LOCKED_FACTOR * limit[nearer], LOCKED_FACTOR * DEEP_RAW)
            # They are, and so are humps over a whole order, if the shaft's next harmonics stand about as tall.
            suspect = (nearer | (~sharp & (from_whole < SLIP * found))) & (score >= SIGNIFICANT)
            if suspect.any() and round(order) > 1:
                flanks = np.tile(hump_depths(lines, round(order) / spectra.step, 1 / spectra.step)[1], len(fits))
                score[suspect & (flanks > DENSER_SHARE * fit.comb_depth)] = 0
        # A real comb shows in many bands. Of those in which it is significant, the deepest gives its modulation index.
        best = int(np.where(score >= min(score.max(), SIGNIFICANT), fit.comb_depth / limit, -1).argmax())
        same = np.abs(found - found[best]) <= 2 * spectra.step + _SAME_ORDER * order
        comb = comb_of(fit, best, spectra, best % rows, order, float(limit[best]))
        combs[element] = replace(comb, score=max(float(score[same].max()), 0.0))
    return combs


def comb_of(fit: CombFit, index: int, spectra: OrderSpectra, row: int, theory: float, limit: float) -> Comb:
    """One of the combs in `fit`, which comes from `row` of `spectra`. `theory` is the order at which it was sought."""
    order = float(fit.spacing[index] * spectra.step)
    return Comb(
        order=order,
        fi_percent=fault_indicator(order, theory),
        score=float(fit.score[index]),
        depth=float(fit.comb_depth[index]),
        prominence_db=float(10 * np.log10(fit.ratios[index, 0] + 1e-9)),
        harmonics=int(np.count_nonzero(fit.neg_log_p[index] > SIGNIFICANT_LINE)),
        band=spectra.bands[row],
        row=row,
        limit=limit,
        evenness=float(fit.depths[index, -1] / (fit.depths[index].max() + 1e-9)),
    )


def find_off_speed_combs(spectra: OrderSpectra, orders: Mapping[str, float]) -> dict[str, Comb]:
    """Plain BPFI and BPFO combs up to 5% from theory, as when a motor's nameplate speed is given for its real one.

    Args:
        spectra: Envelope order spectra that reach `top_order(orders)`.
        orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.

    Returns:
        Only combs that are defects by a raised limit, show every harmonic and lie at no whole order.
    """
    combs: dict[str, Comb] = {}
    for element in sorted(orders.keys() & {"inner", "outer"}):
        for guess in (orders[element] * (1 - _OFF_SPEED), orders[element] * (1 + _OFF_SPEED)):
            first, last = (round(guess * (1 + slip) / spectra.step) for slip in (-SLIP, SLIP))
            if spectra.depth[:, first : last + 1].max(initial=0) < _OFF_SPEED_FACTOR * DEEP_WHITENED:
                continue
            comb = find_combs(spectra, {element: guess}, trials=OFF_SPEED_TRIALS)[element]
            fi_percent = fault_indicator(comb.order, orders[element])
            comb = replace(comb, limit=_OFF_SPEED_FACTOR * comb.limit, fi_percent=fi_percent)
            plain = comb.harmonics == HARMONICS and abs(comb.order - round(comb.order)) > LOCKED * comb.order
            if plain and comb.severity >= (combs[element].severity if element in combs else 1):
                combs[element] = comb
    return combs


def _depth_limits(element: str, found: Signal, raw: NDArray[np.bool_], shaft_hz: float | None) -> Signal:
    """The modulation index from which each comb is a defect.

    `found` holds the combs' orders, and `raw` which come from a band that was not pre-whitened; both have shape
    (fits,).
    """
    if element == "cage":
        return np.full(len(found), DEEP_CAGE)
    # Tones a whole number of turns or of mains half-cycles apart are common, and beat in a comb.
    locked = is_harmonic(found, 1.0) | is_mains_harmonic(found, shaft_hz)
    return np.where(raw, np.where(locked, LOCKED_FACTOR * DEEP_RAW, DEEP_RAW), DEEP_WHITENED)


def is_mains_harmonic(found: Signal, shaft_hz: float | None) -> NDArray[np.bool_]:
    """Which of the orders `found` may be harmonics of twice the mains frequency. None are, at an unknown speed."""
    if not shaft_hz:
        return np.zeros(len(found), bool)
    return np.logical_or.reduce([is_harmonic(found, hz / shaft_hz) for hz in _TWICE_MAINS_HZ])


def is_harmonic(found: Signal, base: float) -> NDArray[np.bool_]:
    """Which of the orders `found` lie within LOCKED of a multiple of the order `base`."""
    return np.abs(found - base * np.rint(found / base)) < LOCKED * found


def _divisors(element: str, order: float, orders: Mapping[str, float]) -> list[int]:
    """The n for which every n-th harmonic of something slower, such as a shaft or the cage, could pose as this comb."""
    if element == "cage":
        return [2, 3]
    slower = {round(order), round(order / orders.get("cage", 1)), *range(2, _MAX_DIVISOR + 1)}
    # A ball's defect often strikes one race harder than the other, which puts lines half way.
    return sorted(n for n in slower if n > (2 if element == "ball" else 1))
