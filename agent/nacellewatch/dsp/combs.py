"""Harmonic combs in envelope order spectra: how surely, and how deeply, each element's lines stand out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.kinematics import fault_indicator, strike_orders
from nacellewatch.dsp.lines import Lines, excess_depth
from nacellewatch.dsp.types import Band, Signal

HARMONICS = 4
SLIP = 0.02
SIGNIFICANT = 20.0
# Sound bearings show faint combs too, up to about half of these depths. A row that was not whitened keeps the beats
# between a machine's tones, and needs more. So does the cage, since unequal elements modulate a sound bearing.
DEEP_WHITENED = 0.22
DEEP_RAW = 0.4
DEEP_CAGE = 0.6

_K = np.arange(1, HARMONICS + 1, dtype=np.float64)
_BALL_HUMPS = np.array([1, 0.5, 2, 3])  # A defect that strikes one race harder than the other adds the spin order.
_STANDS_OUT = 6.0
_SMEAR = 0.0125
_LOCKED = 0.003
_MIN_FLOOR_BINS = 24
_MAX_DIVISOR = 12
_SUSPECT = 2.0
_OFF_SPEED = 0.03
_OFF_SPEED_LIMIT = 1.5


@dataclass(frozen=True)
class Comb:
    """The best comb for one element."""

    order: float
    """Where it was found, in impacts a turn."""
    fi_percent: float
    score: float
    """Significance: about -ln of the chance that noise gives such a comb anywhere in the search."""
    depth: float
    """Size: the lines' mean amplitude over the mean of the squared envelope. Near 0 unless three lines show."""
    prominence_db: float
    """Of the first line over the noise floor around it."""
    harmonics: int
    """How many stand out."""
    band: Band
    row: int
    """Of the OrderSpectra."""
    limit: float = DEEP_RAW
    """The depth from which such a comb is a defect."""
    evenness: float = 1.0
    """The last line over the tallest: near 1 for sharp knocks, near 0 for a level that swells and fades."""

    @property
    def severity(self) -> float:
        """A defect needs both significance and size: it has them from 1."""
        return min(self.score / SIGNIFICANT, self.depth / self.limit)


class _Fit(NamedTuple):
    """One comb a row."""

    spacing: Signal
    """In bins."""
    ratios: Signal
    """Each line's power over the floor."""
    surprise: Signal
    """-ln of the chance of each line in noise."""
    depths: Signal
    size: Signal
    score: Signal


def top_order(orders: Mapping[str, float]) -> float:
    """How far an order spectrum must reach."""
    return (HARMONICS * (1 + SLIP) + 0.25) * max(strike_orders(orders).values())


def find_combs(spectra: OrderSpectra, orders: Mapping[str, float], trials: float = 1.0) -> dict[str, Comb]:
    """Each element's best comb. `trials` counts searches made beyond the rows of `spectra`, as by a tuned method."""
    lines, rows = Lines(spectra.depth), len(spectra.bands)
    combs = {}
    for element, order in strike_orders(orders).items():
        centre = order / spectra.step
        fits = [_sharp(lines, centre, _divisors(element, order, orders))]
        if element != "cage" and _SMEAR * centre >= 4:
            fits.append(_smeared(lines, centre, _BALL_HUMPS if element == "ball" else _K))
        fit = _Fit(*map(np.concatenate, zip(*fits, strict=True)))
        score, found = fit.score - np.log(rows * trials), fit.spacing * spectra.step
        limit = _limits(element, found, np.arange(len(found)) % rows < rows - spectra.whitened_rows, spectra.shaft_hz)
        if element != "cage":
            # Sharp lines nearer to a whole order than to theory are more likely the shaft's, at a speed a little off.
            shafts = np.flatnonzero((np.abs(found - np.rint(found)) < np.abs(found - order))[:rows])
            limit[shafts] = np.minimum(_SUSPECT * limit[shafts], _SUSPECT * DEEP_RAW)
        # A real comb shows in many bands. Of those in which it is sure, the deepest tells its size.
        best = int(np.where(score >= min(score.max(), SIGNIFICANT), fit.size / limit, -1).argmax())
        same = np.abs(found - found[best]) <= 2 * spectra.step + 0.001 * order
        combs[element] = Comb(
            order=float(found[best]),
            fi_percent=fault_indicator(float(found[best]), order),
            score=max(float(score[same].max()), 0.0),
            depth=float(fit.size[best]),
            prominence_db=float(10 * np.log10(fit.ratios[best, 0] + 1e-9)),
            harmonics=int(np.count_nonzero(fit.surprise[best] > _STANDS_OUT)),
            band=spectra.bands[best % rows],
            row=best % rows,
            limit=float(limit[best]),
            evenness=float(fit.depths[best, -1] / (fit.depths[best].max() + 1e-9)),
        )
    return combs


def find_off_speed_combs(spectra: OrderSpectra, orders: Mapping[str, float]) -> dict[str, Comb]:
    """Plain race defects up to 5% from theory, as when a motor's nameplate speed is given for its real one."""
    combs: dict[str, Comb] = {}
    for element in sorted(orders.keys() & {"inner", "outer"}):
        for guess in (orders[element] * (1 - _OFF_SPEED), orders[element] * (1 + _OFF_SPEED)):
            first, last = (round(guess * (1 + slip) / spectra.step) for slip in (-SLIP, SLIP))
            if spectra.depth[:, first : last + 1].max(initial=0) < _OFF_SPEED_LIMIT * DEEP_WHITENED:
                continue
            comb = find_combs(spectra, {element: guess}, trials=3)[element]
            fi_percent = fault_indicator(comb.order, orders[element])
            comb = replace(comb, limit=_OFF_SPEED_LIMIT * comb.limit, fi_percent=fi_percent)
            plain = comb.harmonics == HARMONICS and abs(comb.order - round(comb.order)) > _LOCKED * comb.order
            if plain and comb.severity >= (combs[element].severity if element in combs else 1):
                combs[element] = comb
    return combs


def _limits(element: str, found: Signal, raw: NDArray[np.bool_], shaft_hz: float | None) -> Signal:
    if element == "cage":
        return np.full(len(found), DEEP_CAGE)
    # Tones a whole number of turns or of mains half-cycles apart are common, and beat in a comb.
    locked = np.zeros(len(found), bool)
    for base in (1.0, *((100 / shaft_hz, 120 / shaft_hz) if shaft_hz else ())):
        locked |= np.abs(found - base * np.rint(found / base)) < _LOCKED * found
    return np.where(raw, np.where(locked, _SUSPECT * DEEP_RAW, DEEP_RAW), DEEP_WHITENED)


def _evidence(surprise: Signal) -> Signal:
    """One line, however tall, is no comb: tall lines count for less, and the tallest for little more than the next."""
    ordered = np.sort(surprise, axis=1)
    ordered[:, -1] = np.minimum(ordered[:, -1], 3 * ordered[:, -2])
    return (8 * np.log1p(ordered / 8)).sum(axis=1)


def _size(depths: Signal) -> Signal:
    """Impacts give a long row of harmonics. A modulated tone gives two, however deep."""
    return np.minimum(depths.mean(axis=1), 3 * np.sort(depths, axis=1)[:, -3])


def _sharp(lines: Lines, centre: float, divisors: list[int]) -> _Fit:
    """Lines about one bin wide, from impacts that keep time over the whole capture."""
    reach = np.maximum(0.2 * centre, _MIN_FLOOR_BINS)
    floor = lines.level(centre * _K - reach, centre * _K + reach)
    candidates = np.arange(centre * (1 - SLIP), centre * (1 + SLIP) + 1e-9, 1 / HARMONICS)
    gains = [
        lines.power.take(lines.index(candidates * k), axis=1) * (0.125 / floor[:, [k - 1]]) + 1
        for k in range(1, HARMONICS + 1)
    ]
    tallest = np.maximum.reduce(gains)
    merit = np.multiply.reduce(gains) / tallest * np.sqrt(np.sqrt(tallest))
    for _ in range(2):
        spacing = candidates[merit.argmax(axis=1)]
        depths = lines.depth(spacing[:, None] * _K, floor)
        ratios = np.take_along_axis(lines.power, lines.index(spacing[:, None] * _K), axis=1) / floor
        borrowed = np.zeros(len(spacing), bool)
        if _evidence(ratios).max() < SIGNIFICANT:
            break
        borrowed = _part_of_denser_comb(lines, spacing, depths, floor, divisors)
        if not borrowed.any():
            break
        merit[borrowed[:, None] & (np.abs(candidates - spacing[:, None]) < 2)] = 0
    surprise = ratios * ~borrowed[:, None]
    return _Fit(spacing, ratios, surprise, depths, _size(depths), _evidence(surprise) - np.log(len(candidates)))


def _divisors(element: str, order: float, orders: Mapping[str, float]) -> list[int]:
    """The n for which every n-th harmonic of something slower, such as a shaft or the cage, could pose as this comb."""
    if element == "cage":
        return [2, 3]
    slower = {round(order), round(order / orders.get("cage", 1)), *range(2, _MAX_DIVISOR + 1)}
    # A ball's defect often strikes one race harder than the other, which puts lines half way.
    return sorted(n for n in slower if n > (2 if element == "ball" else 1))


def _part_of_denser_comb(
    lines: Lines, spacing: Signal, depths: Signal, floor: Signal, divisors: list[int]
) -> NDArray[np.bool_]:
    """For each row: lines about as tall stand between the comb's own, as with one knock a turn of the shaft."""
    # Those nearest half way are tested, where a defect's own sidebands are weakest.
    shares = np.array([max((n - 1) // 2, 1) / n for n in divisors])[:, None]
    between = np.concatenate([_K[:-1] + shares, _K[1:] - shares], axis=1)
    floors = (floor[:, :-1] + floor[:, 1:]) / 2
    found = lines.depth(spacing[:, None, None] * between, np.tile(floors, 2)[:, None, :])
    return np.sort(found, axis=2)[:, :, 2].max(axis=1) > 0.6 * _size(depths) + 1e-6


def _smeared(lines: Lines, centre: float, multiples: Signal) -> _Fit:
    """Broad humps, from impacts that come and go or slip, as a rolling element's do."""
    candidates = centre * (1 + SLIP * np.linspace(-1, 1, 5))
    near, far = centre * (multiples * SLIP + 0.04), centre * 0.25
    middle = centre * multiples
    floor = np.maximum(lines.level(middle - far, middle - near), lines.level(middle + near, middle + far))
    at, half = candidates[:, None] * multiples, _SMEAR * centre * np.sqrt(multiples)
    humps = lines.level(at - half, at + half)
    best = np.log(humps).sum(axis=2).argmax(axis=1)
    humps = humps[np.arange(len(floor)), best]
    ratios = humps / floor
    above = np.maximum(ratios, 1)
    # In spiky noise neighbouring bins move together, so a hump counts as a few independent values, however wide.
    surprise = 4 * (above - 1 - np.log(above))
    depths = excess_depth(humps * 2 * half, floor * 2 * half)
    score = _evidence(surprise) - np.log(len(candidates))
    return _Fit(candidates[best], ratios, surprise, depths, _size(depths), score)
