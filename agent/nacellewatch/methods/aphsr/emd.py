"""Empirical mode decomposition (EMD), and a filter that keeps the modes which hold more than noise."""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

_SIFTS = 6  # A fixed count bounds the cost, and keeps the modes of noise an octave apart.
_MIN_EXTREMA = 4
_ABOVE_NOISE = 1.1  # Times the modes' median of energy density times mean period.
_MIN_CORRELATION = 0.2  # Of the best mode's.

Indices = NDArray[np.intp]


def decompose(samples: Signal, max_modes: int = 8) -> Signal:
    """Empirical mode decomposition into intrinsic mode functions.

    Args:
        samples: A waveform in any unit, shape (samples,).
        max_modes: The most modes to extract.

    Returns:
        Shape (modes + 1, samples): the fastest mode first, the residue last. The rows add up to `samples`.
    """
    rest: Signal = samples.astype(np.float32)
    rows: list[Signal] = []
    while len(rows) < max_modes and (mode := _sift(rest)) is not None:
        rows.append(mode)
        rest = rest - mode
    return np.array([*rows, rest])


def mean_periods(modes: Signal) -> Signal:
    """Each mode's mean period in samples, from its zero crossings.

    Args:
        modes: Intrinsic mode functions, fastest first, shape (modes, samples).
    """
    crossings = np.count_nonzero(np.diff(np.signbit(modes), axis=1), axis=1)
    return 2 * modes.shape[1] / np.maximum(crossings, 1)


def choose_modes(modes: Signal, samples: Signal) -> NDArray[np.bool_]:
    """A mask of the modes that hold more than noise: always at least one.

    In white noise, energy density times mean period is alike for all modes, so the fast modes before the first that
    stands out are noise. Slow modes that hardly correlate with `samples` are left-overs of the sifting.

    Args:
        modes: Intrinsic mode functions, fastest first, shape (modes, samples).
        samples: The waveform that they came from, shape (samples,).
    """
    energy = np.einsum("ij,ij->i", modes, modes)
    correlation = np.abs(modes @ samples.astype(np.float32, copy=False)) / np.sqrt(energy + np.float32(1e-30))
    keep = correlation >= _MIN_CORRELATION * correlation.max()
    density = energy * mean_periods(modes)
    # The first mode takes everything up to half the rate, and so holds about twice its share of white noise.
    density[0] /= 2
    above_noise = keep & (density > _ABOVE_NOISE * np.median(density))
    keep[: above_noise.argmax()] = False
    return keep


def prefilter(samples: Signal, max_modes: int = 6) -> Signal:
    """EMD denoising: the sum of the chosen modes, or `samples` if they do not oscillate.

    Args:
        samples: A waveform in any unit, shape (samples,).
        max_modes: The most modes to choose from.
    """
    modes = decompose(samples, max_modes)[:-1]
    return modes[choose_modes(modes, samples)].sum(axis=0) if len(modes) else samples


def _sift(samples: Signal) -> Signal | None:
    """The fastest intrinsic mode function of a waveform, or None if it has too few extrema."""
    mode = None
    for _ in range(_SIFTS):
        current = samples if mode is None else mode
        rising = current[1:] > current[:-1]
        turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
        if len(turns) < _MIN_EXTREMA:
            break
        # Maxima and minima alternate, and the mean of the two envelopes does not care which is which.
        mode = current - (_envelope(current, turns[::2]) + _envelope(current, turns[1::2])) / 2
    return mode


def _envelope(samples: Signal, extrema: Indices) -> Signal:
    """A natural cubic spline through the extrema, held level towards both ends so that it cannot swing out there.

    SciPy would cost a gateway over 20 MB to import, and a search for the interval of every sample.
    """
    knots = np.concatenate([[0], extrema, [len(samples)]])
    values = samples[np.concatenate([extrema[:1], extrema, extrema[-1:]])]
    counts = np.diff(knots)
    widths = counts.astype(np.float32)
    slopes = np.diff(values) / widths
    curvatures = np.zeros(len(knots), np.float32)
    curvatures[1:-1] = _solve_tridiagonal(2 * (widths[:-1] + widths[1:]), widths[1:-1], 6 * np.diff(slopes))
    interval = np.repeat(np.arange(len(counts)), counts)
    offset = (np.arange(len(samples)) - knots[interval]).astype(np.float32)
    spline = (np.diff(curvatures) / (6 * widths))[interval]
    for coefficient in (curvatures / 2, slopes - widths * (2 * curvatures[:-1] + curvatures[1:]) / 6, values):
        spline *= offset
        spline += coefficient[interval]
    return spline


def _solve_tridiagonal(diagonal: Signal, beside: Signal, values: Signal, levels: int = 5) -> Signal:
    """Cyclic reduction of a symmetric system. `beside` is the off-diagonal, one shorter than the other two.

    A spline's diagonal is twice the rest of its row, and each level squares that ratio: after five, float32 cannot
    tell the rest from 0.
    """
    count = len(diagonal)
    if count == 1 or levels == 0:
        return values / diagonal
    if count % 2 == 0:
        zero = np.zeros(1, values.dtype)
        diagonal, beside, values = np.append(diagonal, zero + 1), np.append(beside, zero), np.append(values, zero)
    left, right = beside[::2] / diagonal[:-1:2], beside[1::2] / diagonal[2::2]
    solution = values / diagonal
    solution[1::2] = odd = _solve_tridiagonal(
        diagonal[1::2] - left * beside[::2] - right * beside[1::2],
        -right[:-1] * beside[2::2],
        values[1::2] - left * values[:-1:2] - right * values[2::2],
        levels - 1,
    )
    solution[:-1:2] -= left * odd
    solution[2::2] -= right * odd
    return solution[:count]
