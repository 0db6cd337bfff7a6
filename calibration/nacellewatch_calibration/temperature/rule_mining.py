"""Association rules between logged events and states (Herp et al., 2017, Table 1 and Eq. 2)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Rule:
    """Where all the columns of `given` are set, so is the column `then`."""

    given: tuple[int, ...]
    then: int
    support: float
    """The share of all steps that have both sides."""
    confidence: float


def event_grid(
    events: NDArray[np.intp], starts: NDArray[np.float64], stops: NDArray[np.float64], steps: int, count: int
) -> NDArray[np.bool_]:
    """A table of steps x events, set while the event stands.

    Args:
        events: The column of each logged occurrence, shape (occurrences,).
        starts: When each began, in steps from the first.
        stops: When each ended, likewise.
        steps: The number of rows.
        count: The number of columns.
    """
    inside = (starts < steps) & (np.maximum(starts, stops) >= 0)
    first = np.floor(starts[inside]).clip(0, steps).astype(np.intp)
    stop = (np.floor(np.maximum(starts, stops)[inside]) + 1).clip(0, steps).astype(np.intp)
    edges = np.zeros((steps + 1, count), np.int32)
    np.add.at(edges, (first, events[inside]), 1)
    np.add.at(edges, (stop, events[inside]), -1)
    return edges.cumsum(axis=0)[:-1] > 0


def mine_rules(
    grid: NDArray[np.bool_], min_support: float, min_confidence: float, limit: int = 5000, then: int | None = None
) -> list[Rule]:
    """Mine association rules with one or two columns given, the shorter and then the more confident first.

    Left out as saying nothing: a rule whose outcome is that likely anyway, or follows from one of its two columns.

    Args:
        grid: Steps x columns.
        min_support: The share of all steps that must have both sides, 0 to 1.
        min_confidence: The share of the steps with the given columns that must have the outcome, 0 to 1.
        limit: The most rules of each length.
        then: The one outcome to look for; any if not given.
    """
    steps, table = len(grid), grid.astype(np.float32)
    least = max(min_support * steps - 1e-9, 1)
    both = (table.T @ table).astype(float)
    alone = np.diag(both)
    informative = alone < min_confidence * steps
    if then is not None:
        informative &= np.arange(len(alone)) == then
    single = (both >= least) & (both >= min_confidence * alone[:, None])
    rules = [
        Rule((int(a),), int(b), both[a, b] / steps, both[a, b] / alone[a])
        for a, b in np.argwhere(single & informative)
        if a != b
    ]
    pairs: list[Rule] = []
    for a in np.flatnonzero(alone >= least):
        rows = table[grid[:, a]]
        three = (rows.T @ rows).astype(float)
        sure = (three >= least) & (three >= min_confidence * both[a, :, None]) & informative & ~single & ~single[a]
        sure[: a + 1] = False
        found = np.argwhere(sure)[:limit]
        pairs += [Rule((int(a), int(b)), int(c), three[b, c] / steps, three[b, c] / both[a, b]) for b, c in found]
        pairs = _most_confident(pairs, limit)
    return _most_confident(rules, limit) + pairs


def _most_confident(rules: list[Rule], limit: int) -> list[Rule]:
    return sorted(rules, key=lambda rule: (-rule.confidence, -rule.support))[:limit]
