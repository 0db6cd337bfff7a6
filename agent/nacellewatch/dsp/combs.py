"""Harmonic combs at BPFI, BPFO, 2 x BSF and FTF in envelope order spectra: significance and modulation index."""

from collections.abc import Mapping, Sequence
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
)
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.kinematics import fault_indicator, strike_orders
from nacellewatch.dsp.types import Band, Signal

# Where no other origin is given, a limit here was set by trial on the simulator and on the CWRU, MFPT, HIT and IMS
# records: see docs/figures.md.

# Limits on the modulation index. Sound bearings show faint combs too, typically half of these. A row that was not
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
    strikes = strike_orders(orders)
    return dict(zip(strikes, _best_combs(spectra, [*strikes.items()], orders.get("cage", 1), trials), strict=True))


def _best_combs(
    spectra: OrderSpectra, sought: Sequence[tuple[str, float]], cage_order: float, trials: float
) -> list[Comb]:
    """The best comb for each pair of an element and its impacts a turn. Arrays have shape (fits, pairs)."""
    lines, rows, step = spectra.lines, len(spectra.bands), spectra.step
    theory, contact = np.array([order for _, order in sought]), np.array([element != "cage" for element, _ in sought])
    multiples = np.array([_BALL_MULTIPLES if element == "ball" else MULTIPLES for element, _ in sought])
    sharp_fit = fit_sharp_lines(lines, theory / step, [_divisors(*one, cage_order) for one in sought])
    smeared_fit = fit_smeared_lines(lines, theory / step, multiples)
    smeared_fit.score[:, ~contact] = -np.inf
    fit = CombFit(*map(np.concatenate, zip(sharp_fit, smeared_fit, strict=True)))
    score, found = fit.score - np.log(rows * trials), fit.spacing * step
    limit = _depth_limits(found, ~np.concatenate([spectra.whitened] * 2)[:, None], spectra.shaft_hz)
    # Sharp lines nearer to a whole order than to theory are more likely the shaft's, at a speed a little off.
    sharp, from_whole = np.arange(2 * rows)[:, None] < rows, np.abs(found - np.rint(found))
    nearer = sharp & (from_whole < np.abs(found - theory))
    limit = np.where(contact, np.where(nearer, LOCKED_FACTOR * np.minimum(limit, DEEP_RAW), limit), DEEP_CAGE)
    # They are, and so are humps over a whole order, if the shaft's next harmonics stand about as tall.
    suspect = (nearer | (~sharp & (from_whole < SLIP * found))) & (score >= SIGNIFICANT)
    for pair in np.flatnonzero(suspect.any(axis=0) & contact & (np.rint(theory) > 1)):
        flanks = np.concatenate([hump_depths(lines, round(theory[pair]) / step, 1 / step)[1]] * 2)
        score[suspect[:, pair] & (flanks > DENSER_SHARE * fit.comb_depth[:, pair]), pair] = 0
    # A real comb shows in many bands. Of those in which it is significant, the deepest gives its modulation index.
    best = np.where(score >= np.minimum(score.max(axis=0), SIGNIFICANT), fit.comb_depth / limit, -1).argmax(axis=0)
    chosen = best, np.arange(len(sought))
    score = np.where(np.abs(found - found[chosen]) <= 2 * step + _SAME_ORDER * theory, score, 0).max(axis=0, initial=0)
    fit = CombFit(*(field[chosen] for field in fit))._replace(score=score)
    return combs_of(fit, spectra, best % rows, theory, limit[chosen])


def combs_of(fit: CombFit, spectra: OrderSpectra, rows: NDArray[np.intp], theory: Signal, limits: Signal) -> list[Comb]:
    """Chosen fits as Combs. Each has its row of `spectra`, the order at which it was sought, and its depth limit.

    All arrays, those in `fit` too, have the combs along their first axis.
    """
    orders = (fit.spacing * spectra.step).tolist()
    prominences_db = 10 * np.log10(fit.ratios[:, 0] + 1e-9)
    harmonics = (fit.neg_log_p > SIGNIFICANT_LINE).sum(axis=1)
    evenness = fit.depths[:, -1] / (fit.depths.max(axis=1) + 1e-9)
    return [
        Comb(
            order=orders[at],
            fi_percent=fault_indicator(orders[at], float(theory[at])),
            score=float(fit.score[at]),
            depth=float(fit.comb_depth[at]),
            prominence_db=float(prominences_db[at]),
            harmonics=int(harmonics[at]),
            band=spectra.bands[row],
            row=row,
            limit=float(limits[at]),
            evenness=float(evenness[at]),
        )
        for at, row in enumerate(rows.tolist())
    ]


def find_off_speed_combs(spectra: OrderSpectra, orders: Mapping[str, float]) -> dict[str, Comb]:
    """Plain BPFI and BPFO combs up to 5% from theory, as when a motor's nameplate speed is given for its real one.

    Args:
        spectra: Envelope order spectra that reach `top_order(orders)`.
        orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.

    Returns:
        Only combs that are defects by a raised limit, show every harmonic and lie at no whole order.
    """
    sought = []
    for element in sorted(orders.keys() & {"inner", "outer"}):
        for guess in (orders[element] * (1 - _OFF_SPEED), orders[element] * (1 + _OFF_SPEED)):
            first, last = (round(guess * (1 + slip) / spectra.step) for slip in (-SLIP, SLIP))
            if spectra.depth[:, first : last + 1].max(initial=0) >= _OFF_SPEED_FACTOR * DEEP_WHITENED:
                sought.append((element, guess))
    if not sought:
        return {}
    combs: dict[str, Comb] = {}
    for (element, _), found in zip(sought, _best_combs(spectra, sought, 1, OFF_SPEED_TRIALS), strict=True):
        fi_percent = fault_indicator(found.order, orders[element])
        comb = replace(found, limit=_OFF_SPEED_FACTOR * found.limit, fi_percent=fi_percent)
        plain = comb.harmonics == HARMONICS and abs(comb.order - round(comb.order)) > LOCKED * comb.order
        if plain and comb.severity >= (combs[element].severity if element in combs else 1):
            combs[element] = comb
    return combs


def _depth_limits(found: Signal, raw: NDArray[np.bool_], shaft_hz: float | None) -> Signal:
    """The modulation index from which a race's or a ball's comb is a defect, at each of the orders `found`.

    `raw` says which come from a band that was not pre-whitened, and broadcasts against them.
    """
    # Tones a whole number of turns or of mains half-cycles apart are common, and beat in a comb.
    locked = is_harmonic(found, 1.0) | is_mains_harmonic(found, shaft_hz)
    return np.where(raw, np.where(locked, LOCKED_FACTOR * DEEP_RAW, DEEP_RAW), DEEP_WHITENED)


def is_mains_harmonic(found: Signal, shaft_hz: float | None) -> NDArray[np.bool_]:
    """Which of the orders `found` may be harmonics of twice the mains frequency. None are, at an unknown speed."""
    if not shaft_hz:
        return np.zeros(found.shape, bool)
    return np.logical_or.reduce([is_harmonic(found, hz / shaft_hz) for hz in _TWICE_MAINS_HZ])


def is_harmonic(found: Signal, base: float) -> NDArray[np.bool_]:
    """Which of the orders `found` lie within LOCKED of a multiple of the order `base`."""
    return np.abs(found - base * np.rint(found / base)) < LOCKED * found


def _divisors(element: str, order: float, cage_order: float) -> list[int]:
    """The n for which every n-th harmonic of something slower, such as a shaft or the cage, could pose as this comb."""
    if element == "cage":
        return [2, 3]
    slower = {round(order), round(order / cage_order), *range(2, _MAX_DIVISOR + 1)}
    # A ball's defect often strikes one race harder than the other, which puts lines half way.
    return sorted(n for n in slower if n > (2 if element == "ball" else 1))
