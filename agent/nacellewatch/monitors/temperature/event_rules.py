"""Association rules between logged events and states (Herp et al., Table 1 and Eq. 2)."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A sign belongs to a number unless it joins two words or numbers, as in "T-12" or "3-4".
_NUMBER = re.compile(r"\s*(?:(?<!\w)[-+])?\d+(?:[.,]\d+)*\s*")


@dataclass(frozen=True)
class Rule:
    """Where all the columns of `given` are set, so is the column `then`."""

    given: tuple[int, ...]
    then: int
    support: float
    """The share of all steps that have both sides."""
    confidence: float


def event_name(text: str) -> str:
    """The text with `#` for each number, so that "temp: 65°C" and "temp:102°C" are one event."""
    return re.sub(r" (?=[,.;:)%°])", "", " ".join(_NUMBER.sub(" # ", text).split()))


def event_grid(
    events: NDArray[np.intp], starts: NDArray[np.float64], stops: NDArray[np.float64], steps: int, count: int
) -> NDArray[np.bool_]:
    """A row a step and a column an event, set while the event stands. Times are in steps from the first."""
    inside = (starts < steps) & (np.maximum(starts, stops) >= 0)
    first = np.floor(starts[inside]).clip(0, steps).astype(np.intp)
    stop = (np.floor(np.maximum(starts, stops)[inside]) + 1).clip(0, steps).astype(np.intp)
    edges = np.zeros((steps + 1, count), np.int32)
    np.add.at(edges, (first, events[inside]), 1)
    np.add.at(edges, (stop, events[inside]), -1)
    return edges.cumsum(axis=0)[:-1] > 0


def mine_rules(grid: NDArray[np.bool_], min_support: float, min_confidence: float, limit: int = 5000) -> list[Rule]:
    """Rules with one or two columns given, the shorter and then the surer first, and at most `limit` of each length.

    Left out as saying nothing: a rule whose outcome is that likely anyway, or follows from one of its two columns.
    """
    steps, table = len(grid), grid.astype(np.float32)
    least = max(min_support * steps - 1e-9, 1)
    both = (table.T @ table).astype(float)
    alone = np.diag(both)
    news = alone < min_confidence * steps
    single = (both >= least) & (both >= min_confidence * alone[:, None])
    rules = [
        Rule((int(a),), int(b), both[a, b] / steps, both[a, b] / alone[a])
        for a, b in np.argwhere(single & news)
        if a != b
    ]
    pairs: list[Rule] = []
    for a in np.flatnonzero(alone >= least):
        rows = table[grid[:, a]]
        three = (rows.T @ rows).astype(float)
        sure = (three >= least) & (three >= min_confidence * both[a, :, None]) & news & ~single & ~single[a]
        sure[: a + 1] = False
        found = np.argwhere(sure)[:limit]
        pairs += [Rule((int(a), int(b)), int(c), three[b, c] / steps, three[b, c] / both[a, b]) for b, c in found]
        pairs = _surest(pairs, limit)
    return _surest(rules, limit) + pairs


def _surest(rules: list[Rule], limit: int) -> list[Rule]:
    return sorted(rules, key=lambda rule: (-rule.confidence, -rule.support))[:limit]
