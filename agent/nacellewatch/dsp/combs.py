"""Harmonic combs at BPFI, BPFO, 2 x BSF and FTF in envelope order spectra: significance and modulation index."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.kinematics import fault_indicator, strike_orders
from nacellewatch.dsp.lines import SpectralLines, excess_depth
from nacellewatch.dsp.types import Band, Signal

# Where no other origin is given, a limit here was set by trial on the simulator and on the CWRU, MFPT, HIT and IMS
# records: see docs/figures.md.

HARMONICS = 4
SLIP = 0.02  # How far from theory a comb is sought, as a share of its order. Rolling elements slip by a percent or two.
SIGNIFICANT = 20.0  # -ln p. Nominally p = 2e-9, which leaves room for noise that is not Gaussian.
# Limits on the modulation index. Sound bearings show faint combs too, up to about half of these. A row that was not
# pre-whitened keeps the beats between a machine's tones, and needs more. So does the FTF, since unequal elements
# modulate a sound bearing.
DEEP_WHITENED = 0.22
DEEP_RAW = 0.4
DEEP_CAGE = 0.6

_K = np.arange(1, HARMONICS + 1, dtype=np.float64)
_BALL_MULTIPLES = np.array([1, 0.5, 2, 3])  # Of 2 x BSF. A defect that strikes one race harder adds the BSF itself.

# Significance. In Gaussian noise a bin's power is exponentially distributed, so its ratio to the floor is its -ln p.
_SIGNIFICANT_LINE = 6.0  # -ln p from which one harmonic counts as present: p = 0.0025.
_LINE_KNEE = 8  # Above this -ln p, a line adds to its comb only logarithmically.
_MAX_OVER_SECOND = 3  # The tallest line counts for at most this many times the second.
_MAX_OVER_THIRD = 3  # A comb's modulation index is at most this many times that of its third tallest line.
_FLOOR_REACH = 0.2  # The floor is taken this share of the comb's spacing to each side of a sharp line,
_MIN_FLOOR_BINS = 24  # and at least this far.
_SAME_ORDER = 0.001  # Fits in different bands are one comb within two bins plus this share of the order.

# Smeared lines. Widths are shares of the comb's spacing.
_SMEAR = 0.0125  # Half the width of the first hump.
_MIN_SMEAR_BINS = 4  # Below this half width a hump is no different from a sharp line.
_HUMP_FLOOR_GAP, _HUMP_FLOOR_REACH = 0.04, 0.25  # The floor is taken from this far beyond the slip, to this far out.
_HUMP_VALUES = 4  # In spiky noise neighbouring bins move together, so a hump is this many independent values.

# Shaft and mains harmonics.
_LOCKED = 0.003  # A comb within this share of such a harmonic may be that harmonic,
_LOCKED_FACTOR = 2.0  # and needs this many times the modulation index.
_TWICE_MAINS_HZ = (100, 120)  # Magnetic forces act at twice the line frequency of 50 or 60 Hz.
_MAX_DIVISOR = 12  # Combs up to this many times as dense are always tested for.
_DENSER_SHARE = 0.6  # Lines between a comb's own, from this share of its modulation index, make it part of one.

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


class _CombFit(NamedTuple):
    """The best comb in each row of the order spectra."""

    spacing: Signal
    """In bins, shape (rows,)."""
    ratios: Signal
    """Each line's power over the floor, shape (rows, HARMONICS)."""
    neg_log_p: Signal
    """Each line's -ln p-value against noise, shape (rows, HARMONICS)."""
    depths: Signal
    """Each line's modulation index, shape (rows, HARMONICS)."""
    comb_depth: Signal
    """The comb's modulation index, shape (rows,)."""
    score: Signal
    """The comb's -ln p-value, allowing for the spacings tried, shape (rows,)."""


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
        fits = [_fit_sharp_lines(lines, centre, _divisors(element, order, orders))]
        if element != "cage" and _SMEAR * centre >= _MIN_SMEAR_BINS:
            fits.append(_fit_smeared_lines(lines, centre, _BALL_MULTIPLES if element == "ball" else _K))
        fit = _CombFit(*map(np.concatenate, zip(*fits, strict=True)))
        score, found = fit.score - np.log(rows * trials), fit.spacing * spectra.step
        limit = _depth_limits(
            element, found, np.arange(len(found)) % rows < rows - spectra.whitened_rows, spectra.shaft_hz
        )
        if element != "cage":
            # Sharp lines nearer to a whole order than to theory are more likely the shaft's, at a speed a little off.
            shaft_harmonics = np.flatnonzero((np.abs(found - np.rint(found)) < np.abs(found - order))[:rows])
            limit[shaft_harmonics] = np.minimum(_LOCKED_FACTOR * limit[shaft_harmonics], _LOCKED_FACTOR * DEEP_RAW)
        # A real comb shows in many bands. Of those in which it is significant, the deepest gives its modulation index.
        best = int(np.where(score >= min(score.max(), SIGNIFICANT), fit.comb_depth / limit, -1).argmax())
        same = np.abs(found - found[best]) <= 2 * spectra.step + _SAME_ORDER * order
        combs[element] = Comb(
            order=float(found[best]),
            fi_percent=fault_indicator(float(found[best]), order),
            score=max(float(score[same].max()), 0.0),
            depth=float(fit.comb_depth[best]),
            prominence_db=float(10 * np.log10(fit.ratios[best, 0] + 1e-9)),
            harmonics=int(np.count_nonzero(fit.neg_log_p[best] > _SIGNIFICANT_LINE)),
            band=spectra.bands[best % rows],
            row=best % rows,
            limit=float(limit[best]),
            evenness=float(fit.depths[best, -1] / (fit.depths[best].max() + 1e-9)),
        )
    return combs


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
            plain = comb.harmonics == HARMONICS and abs(comb.order - round(comb.order)) > _LOCKED * comb.order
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
    locked = np.zeros(len(found), bool)
    for base in (1.0, *([hz / shaft_hz for hz in _TWICE_MAINS_HZ] if shaft_hz else ())):
        locked |= np.abs(found - base * np.rint(found / base)) < _LOCKED * found
    return np.where(raw, np.where(locked, _LOCKED_FACTOR * DEEP_RAW, DEEP_RAW), DEEP_WHITENED)


def _significance(neg_log_p: Signal) -> Signal:
    """A comb's -ln p-value from those of its lines, shape (rows, HARMONICS): Fisher's sum, made robust.

    One line, however tall, is no comb: tall lines count for less, and the tallest for little more than the next.
    """
    ordered = np.sort(neg_log_p, axis=1)
    ordered[:, -1] = np.minimum(ordered[:, -1], _MAX_OVER_SECOND * ordered[:, -2])
    return (_LINE_KNEE * np.log1p(ordered / _LINE_KNEE)).sum(axis=1)


def _comb_depth(depths: Signal) -> Signal:
    """A comb's modulation index from those of its lines, shape (rows, HARMONICS): their mean, if three are present.

    Impacts give a long row of harmonics. A modulated tone gives two, however deep.
    """
    return np.minimum(depths.mean(axis=1), _MAX_OVER_THIRD * np.sort(depths, axis=1)[:, -3])


def _fit_sharp_lines(lines: SpectralLines, centre: float, divisors: list[int]) -> _CombFit:
    """Fit lines about one bin wide, from impacts that keep time over the whole capture.

    `centre` is the theoretical spacing in bins, and `divisors` is from `_divisors`.
    """
    reach = np.maximum(_FLOOR_REACH * centre, _MIN_FLOOR_BINS)
    floor = lines.level(centre * _K - reach, centre * _K + reach)
    candidates = np.arange(centre * (1 - SLIP), centre * (1 + SLIP) + 1e-9, 1 / HARMONICS)
    gains = [
        lines.power.take(lines.index(candidates * k), axis=1) * (1 / _LINE_KNEE / floor[:, [k - 1]]) + 1
        for k in range(1, HARMONICS + 1)
    ]
    tallest = np.maximum.reduce(gains)
    merit = np.multiply.reduce(gains) / tallest * np.sqrt(np.sqrt(tallest))
    for _ in range(2):
        spacing = candidates[merit.argmax(axis=1)]
        depths = lines.depth(spacing[:, None] * _K, floor)
        ratios = np.take_along_axis(lines.power, lines.index(spacing[:, None] * _K), axis=1) / floor
        in_denser_comb = np.zeros(len(spacing), bool)
        if _significance(ratios).max() < SIGNIFICANT:
            break
        in_denser_comb = _part_of_denser_comb(lines, spacing, depths, floor, divisors)
        if not in_denser_comb.any():
            break
        merit[in_denser_comb[:, None] & (np.abs(candidates - spacing[:, None]) < 2)] = 0
    neg_log_p = ratios * ~in_denser_comb[:, None]
    return _CombFit(
        spacing, ratios, neg_log_p, depths, _comb_depth(depths), _significance(neg_log_p) - np.log(len(candidates))
    )


def _divisors(element: str, order: float, orders: Mapping[str, float]) -> list[int]:
    """The n for which every n-th harmonic of something slower, such as a shaft or the cage, could pose as this comb."""
    if element == "cage":
        return [2, 3]
    slower = {round(order), round(order / orders.get("cage", 1)), *range(2, _MAX_DIVISOR + 1)}
    # A ball's defect often strikes one race harder than the other, which puts lines half way.
    return sorted(n for n in slower if n > (2 if element == "ball" else 1))


def _part_of_denser_comb(
    lines: SpectralLines, spacing: Signal, depths: Signal, floor: Signal, divisors: list[int]
) -> NDArray[np.bool_]:
    """Whether lines about as tall stand between each row's own, as with one impact a turn of the shaft.

    `spacing` is in bins, shape (rows,). The lines' `depths` and their noise `floor` have shape (rows, HARMONICS).
    """
    # Those nearest half way are tested, where a defect's own sidebands are weakest.
    shares = np.array([max((n - 1) // 2, 1) / n for n in divisors])[:, None]
    between = np.concatenate([_K[:-1] + shares, _K[1:] - shares], axis=1)
    floors = (floor[:, :-1] + floor[:, 1:]) / 2
    found = lines.depth(spacing[:, None, None] * between, np.tile(floors, 2)[:, None, :])
    return np.sort(found, axis=2)[:, :, 2].max(axis=1) > _DENSER_SHARE * _comb_depth(depths) + 1e-6


def _fit_smeared_lines(lines: SpectralLines, centre: float, multiples: Signal) -> _CombFit:
    """Fit broad humps, from impacts that come and go or slip, as a rolling element's do.

    `centre` is the theoretical spacing in bins. The humps lie at its `multiples`, shape (HARMONICS,).
    """
    candidates = centre * (1 + SLIP * np.linspace(-1, 1, 5))
    near, far = centre * (multiples * SLIP + _HUMP_FLOOR_GAP), centre * _HUMP_FLOOR_REACH
    middle = centre * multiples
    floor = np.maximum(lines.level(middle - far, middle - near), lines.level(middle + near, middle + far))
    at, half = candidates[:, None] * multiples, _SMEAR * centre * np.sqrt(multiples)
    humps = lines.level(at - half, at + half)
    best = np.log(humps).sum(axis=2).argmax(axis=1)
    humps = humps[np.arange(len(floor)), best]
    ratios = humps / floor
    above = np.maximum(ratios, 1)
    # Chernoff's bound on the mean of that many exponentially distributed values.
    neg_log_p = _HUMP_VALUES * (above - 1 - np.log(above))
    depths = excess_depth(humps * 2 * half, floor * 2 * half)
    score = _significance(neg_log_p) - np.log(len(candidates))
    return _CombFit(candidates[best], ratios, neg_log_p, depths, _comb_depth(depths), score)
