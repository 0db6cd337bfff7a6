"""The shaft's own lines in envelope order spectra, which tell its true speed, and so which combs are its harmonics."""

import numpy as np

from nacellewatch.dsp.comb_fits import MULTIPLES, SLIP, hump_depths
from nacellewatch.dsp.combs import LOCKED
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.lines import SpectralLines

# A comb is no harmonic of the shaft if it lies this share of its order from one, and further than the shaft's line can
# be misplaced. That is about a tenth of a bin for a line that is plain.
_CLEAR = 0.006
_SHAFT_ERROR_BINS = 0.3
# The most that the lines one turn to each side of an inner race's may reach, as a share of those. It passes through
# the load zone each turn, so they are tall; but a knock's harmonics give 1.
INNER_FLANKS = 0.85
_PLAIN_SIDEBANDS = (0.3, 0.75)  # Between these shares they are sidebands, whatever the shaft's true speed.
_FEWEST_TURNS = 16  # In a capture. With fewer there is no floor between the lines.
_PLAIN_LINE = 10.0  # Power over the floor.


def shaft_order(spectra: OrderSpectra) -> float | None:
    """The true speed over the stated one, from the envelope's line at once a turn.

    None if no such line is plain within SLIP, or if the line at twice a turn disagrees, as where a sideband overlaps.
    """
    turn = 1 / spectra.step
    if turn < _FEWEST_TURNS:
        return None
    once, twice = _line_near(spectra.lines, turn), _line_near(spectra.lines, 2 * turn)
    if once is None or (twice is not None and abs(once - twice / 2) > _SHAFT_ERROR_BINS):
        return None
    return once * spectra.step


def _line_near(lines: SpectralLines, centre: float) -> float | None:
    """Where the rows that show it best put a line within SLIP of `centre`, in bins."""
    first, last = lines.index(centre * np.array([1 - SLIP, 1 + SLIP]))
    ratios = lines.power[:, first : last + 1] / lines.level(np.array([0.75 * centre]), np.array([1.25 * centre]))
    tallest = ratios.max(axis=1)
    if tallest.max() < _PLAIN_LINE:
        return None
    found = lines.centre(np.arange(len(ratios)), first + ratios.argmax(axis=1))
    return float(np.average(found, weights=(tallest >= _PLAIN_LINE) * tallest**2))


def is_no_knock(spectra: OrderSpectra, row: int, order: float, most_flanks: float) -> bool:
    """Whether a comb differs from every n-th harmonic of a knock each turn: in its height, and in its place.

    Args:
        spectra: Envelope order spectra.
        row: The one that holds the comb.
        order: The comb's spacing.
        most_flanks: The most that the lines one turn to each side may reach, as a share of the comb's own.
    """
    own, flanks = (depths[row] for depths in hump_depths(spectra.lines, order / spectra.step, 1 / spectra.step))
    if flanks > most_flanks * own:
        return False
    if (shaft := shaft_order(spectra)) is None:
        return (
            bool(_PLAIN_SIDEBANDS[0] * own < flanks < _PLAIN_SIDEBANDS[1] * own)
            and abs(order - round(order)) > LOCKED * order
        )
    harmonic = max(round(order / shaft), 1)
    if abs(order - harmonic * shaft) <= max(_CLEAR * order, _SHAFT_ERROR_BINS * harmonic * spectra.step):
        return False
    at = np.rint(np.outer([order, harmonic * shaft], MULTIPLES) / spectra.step).astype(np.intp)
    here, at_shaft = spectra.depth[row].take(at, mode="clip").sum(axis=1)
    return bool(here > at_shaft)
