"""Fills short losses in a waveform, so that the samples on either side keep their timing."""

from collections.abc import Sequence

import numpy as np

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Signal

_MARGIN = 96  # Samples on either side of a hole that a patch must match, and over which it is faded in.
_REACH = 1 << 14  # How far away a patch is sought, in samples: near enough for the speed to be about the same.


def bridge(samples: Signal, holes: Sequence[tuple[int, int]]) -> bool:
    """Waveform-similarity concealment: fill each hole with the piece nearby whose surroundings are most like its own.

    Zeros or a straight line would break every tone, and losses that come regularly would then make a comb of impacts.

    Args:
        samples: (n,), in any unit; changed in place. What the holes hold does not matter, if it is finite.
        holes: First and stop of each hole, in samples, in rising order.

    Returns:
        False if there is no unbroken piece to copy for some hole.
    """
    broken = np.zeros(len(samples), bool)
    for first, stop in holes:
        broken[first:stop] = True
    for first, stop in holes:
        low, high = max(first - _MARGIN, 0), min(stop + _MARGIN, len(samples))
        reach = _REACH + 2 * (high - low)
        near = slice(max(low - reach, 0), high + reach)
        patch = _best_match(samples[near], broken[near], samples[low:high], ~broken[low:high])
        if patch is None:
            return False
        share = np.interp(np.arange(low, high), (low - 1, first, stop - 1, high), (0, 1, 1, 0))
        samples[low:high] += np.sin(np.pi / 2 * share) ** 2 * (patch - samples[low:high])
    return True


def _best_match(samples: Signal, broken: np.ndarray, wanted: Signal, known: np.ndarray) -> Signal | None:
    """The unbroken piece of `samples` (n,) with the least squared distance to `wanted` (m,) where that is `known`."""
    count, mean = len(wanted), samples.mean(dtype=np.float64)
    if len(samples) < count:
        return None
    size, centred = fft.next_fast_len(len(samples), real=True), samples.astype(np.float64) - mean
    spectra = fft.rfft([centred**2, centred], size) * fft.rfft([known, -2 * known * (wanted - mean)], size).conj()
    distance = fft.irfft(spectra.sum(axis=0), size)[: len(samples) - count + 1]
    breaks = np.concatenate([[0], np.cumsum(broken)])
    distance[breaks[count:] > breaks[:-count]] = np.inf
    best = int(distance.argmin())
    return samples[best : best + count].copy() if distance[best] < np.inf else None
