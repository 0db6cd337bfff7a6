"""The piecewise hybrid system of Wang, Qiao and Niu (2023), dx/dt = -U'(x) + drive, and the search for its parameters.

Between the wells at ±sqrt(a/b) the force is a x - b x³. Beyond them it is constant, sqrt(a³/b) / (4 (mu - 1)),
and points inwards only for mu > 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from nacellewatch.dsp.types import Signal

MAX_A = MAX_B = 20.0
MAX_MU = 3.0
DECAY_PER_S = 666.67
# The paper gives no scale for time or input. With these, its ranges of a and b reach from a system that hardly
# leaves one well to one that hops at every sample, and a * STEP stays where Runge-Kutta is stable.
STEP = 0.05
DRIVE_RMS = 40.0
SEARCH_STEPS = 4096

_RUNAWAY_WELLS = 100.0
_TUNED_HARMONICS = 4.3
_SPIKE_RMS = 6.0
_SLIP = 0.015
_PIECE = 256
_RUN_IN = 64
_ONE = np.float32(1)
_BATCH = 1 << 20  # Output samples in memory at once during a search.

Force = Callable[[Signal, Signal], Signal]
"""Of the position in units of sqrt(a/b) and the outer force; both forces in units of sqrt(a³/b). A new array."""
Index = Callable[[Signal], Signal]
"""Rates each row of outputs; higher is better."""


class System(NamedTuple):
    a: float
    b: float
    mu: float


@dataclass(frozen=True, eq=False)
class Tuning:
    system: System
    csk: float
    tried: Signal
    """Every candidate, a row of a, b and mu each."""
    runaways: int


def hybrid_force(position: Signal, outer: Signal) -> Signal:
    inside = np.minimum(position, _ONE)
    np.maximum(inside, -_ONE, out=inside)
    square = inside * inside
    force = np.floor(square)  # 1 beyond the wells and 0 between them, without the cost of a mask.
    force *= outer
    force += square
    np.subtract(_ONE, force, out=force)
    force *= inside
    return force


def critical_amplitudes(system: System) -> tuple[float, float]:
    """Eq. 5: the steady drive that tips the system over its barrier, and the one that overcomes the outer force."""
    a, b, mu = system
    return float(np.sqrt(4 * a**3 / (27 * b))), float(np.sqrt(a**3 / b) / (4 * (mu - 1)))


def integrate(drive: Signal, systems: ArrayLike, step: float = STEP, force: Force = hybrid_force) -> Signal:
    """x from rest at 0, by fourth-order Runge-Kutta, for all `systems` at once. The drive is linear between samples.

    Time is the first axis of `drive` and of the result. The other axes broadcast with those of `systems`, whose last
    axis holds a, b and mu.
    """
    a, b, mu = np.moveaxis(np.asarray(systems, np.float64), -1, 0)
    shape = np.broadcast_shapes(drive.shape[1:], a.shape, (1,))
    # In units of the wells' distance and of 1 / a, the parameters become a step, a gain and the outer force.
    half, gain, outer = (
        np.broadcast_to(value, shape).astype(np.float32, order="C")
        for value in (a * step / 2, np.sqrt(b / a**3), 1 / (4 * (mu - 1)))
    )
    whole, sixth = 2 * half, half / 3
    drive = drive.astype(np.float32, copy=False)
    out = np.zeros((len(drive), *shape), np.float32)
    end = gain * drive[0]
    with np.errstate(over="ignore", invalid="ignore"):
        for now, after, sample in zip(out, out[1:], drive[1:], strict=False):
            start, end = end, gain * sample
            middle = (start + end) * np.float32(0.5)
            k1 = force(now, outer) + start
            k2 = force(now + half * k1, outer) + middle
            k3 = force(now + half * k2, outer) + middle
            k4 = force(now + whole * k3, outer) + end
            k2 += k3
            np.add(now, sixth * (k1 + k2 + k2 + k4), out=after)
        out *= np.sqrt(a / b).astype(np.float32)
    return out


def respond(drives: Signal, systems: ArrayLike, force: Force = hybrid_force) -> Signal:
    """x as a row for each row of `drives` or of `systems`; the other has one row, or as many.

    A noisy drive soon makes the system forget where it began. So the drive is cut into pieces that run side by side,
    each after a run-in, and Python takes the same few hundred steps however long the drive is.
    """
    drives = np.atleast_2d(drives)
    count = drives.shape[1]
    pieces = -(-count // _PIECE)
    # The envelope of an FFT band is periodic, so the first run-in comes from the end.
    at = (np.arange(-_RUN_IN, _PIECE)[:, None] + _PIECE * np.arange(pieces)) % count
    out = integrate(drives.T[at], np.atleast_2d(np.asarray(systems)), STEP, force)[_RUN_IN:]
    return out.transpose(2, 1, 0).reshape(out.shape[2], -1)[:, :count]


def as_drive(envelopes: Signal) -> Signal:
    """Each row with mean 0 and the RMS that the ranges of a and b are meant for.

    A spike would throw x far beyond the wells, from where it only creeps back. So spikes are cut down, and the ends
    are faded: an FFT filter puts a spike where the waveform's end meets its start.
    """
    drives = envelopes - envelopes.mean(axis=-1, keepdims=True)
    edge = max(drives.shape[-1] // 32, 1)
    fade = np.linspace(0, 1, edge, dtype=np.float32) ** 4
    drives[..., :edge] *= fade
    drives[..., -edge:] *= fade[::-1]
    reach = _SPIKE_RMS * drives.std(axis=-1, keepdims=True)
    drives = drives.clip(-reach, reach)
    drives -= drives.mean(axis=-1, keepdims=True)
    return drives * (DRIVE_RMS / np.maximum(drives.std(axis=-1, keepdims=True), np.float32(1e-30)))


def magnitudes(rows: Signal) -> Signal:
    """Each row's amplitude spectrum, without its mean and under a Hann window."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    centred *= np.hanning(rows.shape[-1] + 1)[:-1].astype(np.float32)
    return np.abs(fft.rfft(centred, norm="forward"))


def level_with(outputs: Signal, inputs: Signal, span_bins: float) -> Signal:
    """The spectra `outputs`, tilted and scaled so that their noise floor is that of `inputs` over any `span_bins`.

    The system is a low-pass filter. This undoes the slope, and leaves each line as far above its floor as it was.
    """
    tiny = np.float32(1e-20)
    sums = np.cumsum(np.log(inputs + tiny) - np.log(outputs + tiny), axis=1, dtype=np.float64)
    at, reach = np.arange(sums.shape[1]), max(round(span_bins / 2), 8)
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach, at[-1])
    return outputs * np.exp((sums[:, high] - sums[:, low]) / (high - low)).astype(np.float32)


def impulse_template(count: int, rate_hz: float, impacts_hz: float, decay_per_s: float = DECAY_PER_S) -> Signal:
    """The squared envelope of Eq. 13 and 14, a train of decaying rings, below half of `rate_hz`. Its mean is 0.

    Demodulation removes the frequency of the ringing, so that need not be known.
    """
    lines_hz = impacts_hz * np.arange(1, min(np.ceil(rate_hz / 2 / impacts_hz), 17))
    weights = 1 / (1 + 1j * np.pi * lines_hz / decay_per_s)
    phases = 2 * np.pi * lines_hz[:, None] * np.arange(count) / rate_hz + np.angle(weights)[:, None]
    return (np.abs(weights) @ np.cos(phases)).astype(np.float32)


def csk(spectra: Signal, template: Signal) -> Signal:
    """Eq. 12, the cross-correlation spectral kurtosis of each row: about 1 if it has nothing of the template.

    Both are amplitude spectra.
    """
    found, wanted = (np.square(s - s.mean(axis=-1, keepdims=True)) for s in (spectra, template))
    return len(wanted) * (found @ (wanted / wanted.sum())) / np.maximum(found.sum(axis=-1), np.float32(1e-30))


def comb_index(count: int, rate_hz: float, impacts_hz: float) -> Index:
    """The CSK of `count` output samples, made to care for every harmonic.

    As published it is highest for a system that only flips from well to well: a strong first line, the others lost.
    Here the output's noise floor is levelled first, and the template's lines are as wide as slip can make them.
    """
    spacing = impacts_hz * count / rate_hz
    bins = min(max(int(_TUNED_HARMONICS * spacing), 16), count // 2)
    sharp = np.square(magnitudes(impulse_template(count, rate_hz, impacts_hz))[:bins])
    width = 2 * int(_SLIP * spacing) + 1
    template = np.sqrt(np.convolve(sharp, np.ones(width, np.float32), "same"))
    return lambda outputs: csk(level_with(magnitudes(outputs)[:, :bins], np.ones(1, np.float32), spacing / 2), template)


def rate_candidates(drive: Signal, index: Index, systems: Signal, force: Force = hybrid_force) -> Signal:
    """The `index` of each system's output; NaN for one that runs away."""
    ratings = []
    for batch in np.array_split(systems, min(-(-len(systems) * len(drive) // _BATCH), len(systems))):
        outputs = respond(drive, batch, force)
        bounded = np.abs(outputs).max(axis=1) < _RUNAWAY_WELLS * np.sqrt(batch[:, 0] / batch[:, 1])
        outputs[~bounded] = 0
        # With mu < 1 nothing brings x back from beyond a well, though a short drive may not show it. With mu just
        # above 1, a single step throws x from one well past the other, which the true system would not do.
        resolved = batch[:, 0] * STEP < 8 * (batch[:, 2] - 1)
        ratings.append(np.where(bounded & resolved, index(outputs), np.nan))
    return np.concatenate(ratings)


def search(rate: Callable[[Signal], Signal], fixed_mu: float | None = None) -> Tuning:
    """The system that `rate` puts highest: from a coarse grid, then from a fine one around the best of that.

    The grids are even in the logarithms of a, b and mu - 1, which set the step, the gain and the outer force.
    """
    a, b, excess = np.geomspace(1, MAX_A, 7), np.geomspace(0.05, MAX_B, 8), np.geomspace(0.02, MAX_MU - 1, 5)
    coarse = _grid(a, b, 1 + excess if fixed_mu is None else [fixed_mu])
    coarse_ratings = rate(coarse)
    best = System(*coarse[np.nanargmax(coarse_ratings)])
    around = np.linspace(-2 / 3, 2 / 3, 5)
    fine = _grid(
        np.minimum(best.a * (a[1] / a[0]) ** around, MAX_A),
        np.minimum(best.b * (b[1] / b[0]) ** around, MAX_B),
        np.minimum(1 + (best.mu - 1) * (excess[1] / excess[0]) ** around, MAX_MU) if fixed_mu is None else [fixed_mu],
    )
    tried, ratings = np.concatenate([coarse, fine]), np.concatenate([coarse_ratings, rate(fine)])
    winner = np.nanargmax(ratings)
    return Tuning(System(*tried[winner].tolist()), float(ratings[winner]), tried, int(np.isnan(ratings).sum()))


def tune(drive: Signal, rate_hz: float, impacts_hz: float) -> Tuning:
    """The system whose output is most like impacts at `impacts_hz`. Of a long drive, the clearest part is used."""
    count = min(len(drive), SEARCH_STEPS)
    index = comb_index(count, rate_hz, impacts_hz)
    starts = np.linspace(0, len(drive) - count, -(-len(drive) // count)).astype(np.intp)
    parts = drive[starts[:, None] + np.arange(count)]
    return search(partial(rate_candidates, parts[index(parts).argmax()], index))


def _grid(*axes: ArrayLike) -> Signal:
    return np.stack(np.meshgrid(*map(np.unique, axes), indexing="ij"), axis=-1).reshape(-1, len(axes))
