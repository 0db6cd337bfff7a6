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

from nacellewatch.dsp import fft
from nacellewatch.dsp.types import Signal

MAX_A = MAX_B = 20.0
MAX_MU = 3.0
DECAY_PER_S = 666.67  # The paper's beta_w in Eq. 14, for both its cases.
# The paper gives no scale for time or input. With these, its ranges of a and b reach from a system that hardly
# leaves one well to one that hops at every sample, and a * STEP stays where Runge-Kutta is stable.
STEP = 0.05
DRIVE_RMS = 40.0
SEARCH_STEPS = 4096
BATCH = 1 << 19  # Output samples in memory at once.

_RUNAWAY_WELLS = 100.0  # An x beyond this many times the wells' position has run away.
_TUNED_HARMONICS = 4.3  # The index reads the four harmonics that are judged, and some floor beyond.
_SPIKE_RMS = 6.0  # A drive is clipped at this many times its RMS.
_SLIP = 0.015  # Half the width of the template's lines, as a share of their spacing.
_PIECE = 256  # In steps, as is the run-in.
_RUN_IN = 64
_ONE = np.float32(1)

Force = Callable[[Signal, Signal], Signal]
"""Of the position in units of sqrt(a/b) and the outer force; both forces in units of sqrt(a³/b). A new array."""
Index = Callable[[Signal], Signal]
"""Scores each row of outputs, shape (rows, steps); higher is better."""


class HybridSystem(NamedTuple):
    """The parameters of the potential U in Eq. 1."""

    a: float
    b: float
    mu: float


@dataclass(frozen=True, eq=False)
class Tuning:
    """The outcome of a parameter search: the best system and its score."""

    system: HybridSystem
    csk: float
    tried: Signal
    """Every candidate, a row of a, b and mu each."""
    runaways: int
    """How many of them were discarded."""


def hybrid_force(position: Signal, outer: Signal) -> Signal:
    """The restoring force -U'(x) of Eq. 1, in units of sqrt(a³/b).

    Args:
        position: x in units of sqrt(a/b), any shape.
        outer: The constant force beyond the wells, 1 / (4 (mu - 1)). It broadcasts to the shape of `position`.
    """
    inside = np.minimum(position, _ONE)
    np.maximum(inside, -_ONE, out=inside)
    square = inside * inside
    force = np.floor(square)  # 1 beyond the wells and 0 between them, without the cost of a mask.
    force *= outer
    force += square
    np.subtract(_ONE, force, out=force)
    force *= inside
    return force


def critical_amplitudes(system: HybridSystem) -> tuple[float, float]:
    """Critical amplitudes of Eq. 5: the steady drives that overcome the barrier, and the outer force."""
    a, b, mu = system
    return float(np.sqrt(4 * a**3 / (27 * b))), float(np.sqrt(a**3 / b) / (4 * (mu - 1)))


def integrate(drive: Signal, systems: ArrayLike, step: float = STEP, force: Force = hybrid_force) -> Signal:
    """The response x from rest at 0, by fourth-order Runge-Kutta, for many systems at once.

    Args:
        drive: The input, without a unit and linear between samples, shape (steps, ...).
        systems: a, b and mu, shape (..., 3). The leading axes broadcast with the later axes of `drive`.
        step: The system's time from one sample to the next, without a unit.
        force: The restoring force; another one gives a rival system.

    Returns:
        Shape (steps, ...).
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
    """The response x to long drives, shape (rows, steps).

    A noisy drive soon makes the system forget where it began. So the drive is cut into pieces that run side by side,
    each after a run-in, and Python takes the same few hundred steps however long the drive is.

    Args:
        drives: As from `as_drive`, shape (rows, steps), or (steps,) for one drive to all systems.
        systems: a, b and mu, shape (rows, 3), or (3,) for one system to all drives.
        force: The restoring force; another one gives a rival system.
    """
    drives = np.atleast_2d(drives)
    count = drives.shape[1]
    pieces = -(-count // _PIECE)
    # The envelope of an FFT band is periodic, so the first run-in comes from the end.
    at = (np.arange(-_RUN_IN, _PIECE)[:, None] + _PIECE * np.arange(pieces)) % count
    out = integrate(drives.T[at], np.atleast_2d(np.asarray(systems)), STEP, force)[_RUN_IN:]
    return out.transpose(2, 1, 0).reshape(out.shape[2], -1)[:, :count]


def as_drive(envelopes: Signal) -> Signal:
    """Normalise envelopes as the system's input: mean 0, and the RMS that the ranges of a and b are meant for.

    A spike would throw x far beyond the wells, from where it only creeps back. So spikes are cut down, and the ends
    are faded: an FFT filter puts a spike where the waveform's end meets its start.

    Args:
        envelopes: In any unit, shape (..., steps).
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
    """Amplitude spectrum of each row, without its mean and under a Hann window.

    Args:
        rows: In any unit, shape (..., steps).
    """
    centred = rows - rows.mean(axis=-1, keepdims=True)
    centred *= np.hanning(rows.shape[-1] + 1)[:-1].astype(np.float32)
    return np.abs(fft.rfft(centred, norm="forward"))


def match_noise_floor(outputs: Signal, inputs: Signal, span_bins: float) -> Signal:
    """The spectra `outputs`, tilted and scaled so that their noise floor is that of `inputs`.

    The system is a low-pass filter. This undoes the slope, and leaves each line as far above its floor as it was.

    Args:
        outputs: Amplitude spectra of the response, shape (rows, bins).
        inputs: Amplitude spectra in any unit, which broadcast to that shape.
        span_bins: Width of the running geometric mean that gives each floor.
    """
    tiny = np.float32(1e-20)
    sums = np.cumsum(np.log(inputs + tiny) - np.log(outputs + tiny), axis=1, dtype=np.float64)
    at, reach = np.arange(sums.shape[1]), max(round(span_bins / 2), 8)
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach, at[-1])
    means = sums.take(high, axis=1)
    means -= sums.take(low, axis=1)
    return outputs * np.exp(means.astype(np.float32) / (high - low).astype(np.float32))


def impulse_template(count: int, rate_hz: float, impacts_hz: float, decay_per_s: float = DECAY_PER_S) -> Signal:
    """The squared envelope of Eq. 13 and 14, a train of decaying impulse responses, band-limited and with mean 0.

    Demodulation removes the frequency of the ringing, so that need not be known.

    Args:
        count: Samples wanted.
        rate_hz: Sample rate of the drive.
        impacts_hz: The fault frequency.
        decay_per_s: Exponential decay of each impact's amplitude.
    """
    lines_hz = impacts_hz * np.arange(1, min(np.ceil(rate_hz / 2 / impacts_hz), 17))
    weights = 1 / (1 + 1j * np.pi * lines_hz / decay_per_s)
    phases = 2 * np.pi * lines_hz[:, None] * np.arange(count) / rate_hz + np.angle(weights)[:, None]
    return (np.abs(weights) @ np.cos(phases)).astype(np.float32)


def csk(spectra: Signal, template: Signal) -> Signal:
    """Cross-correlation spectral kurtosis (CSK) of each row, Eq. 12: about 1 if it has nothing of the template.

    Args:
        spectra: Amplitude spectra in any unit, shape (rows, bins).
        template: Amplitude spectrum of the impulse train in any unit, shape (bins,).
    """
    found, wanted = (np.square(s - s.mean(axis=-1, keepdims=True)) for s in (spectra, template))
    return len(wanted) * (found @ (wanted / wanted.sum())) / np.maximum(found.sum(axis=-1), np.float32(1e-30))


def comb_index(count: int, rate_hz: float, impacts_hz: float) -> Index:
    """The tuning objective: a CSK that weighs every harmonic.

    As published it is highest for a system that only flips from well to well: a strong first line, the others lost.
    Here the output's noise floor is levelled first, and the template's lines are as wide as slip can make them.

    Args:
        count: Steps in each output that it will score.
        rate_hz: Sample rate of the drive.
        impacts_hz: The fault frequency.
    """
    spacing = impacts_hz * count / rate_hz
    bins = min(max(int(_TUNED_HARMONICS * spacing), 16), count // 2)
    sharp = np.square(magnitudes(impulse_template(count, rate_hz, impacts_hz))[:bins])
    width = 2 * int(_SLIP * spacing) + 1
    template = np.sqrt(np.convolve(sharp, np.ones(width, np.float32), "same"))
    return lambda outputs: csk(
        match_noise_floor(magnitudes(outputs)[:, :bins], np.ones(1, np.float32), spacing / 2), template
    )


def score_candidates(drive: Signal, index: Index, systems: Signal, force: Force = hybrid_force) -> Signal:
    """The `index` of each system's response; NaN for one that runs away.

    Args:
        drive: As from `as_drive`, shape (steps,).
        index: The objective, made for as many steps.
        systems: a, b and mu, shape (candidates, 3).
        force: The restoring force; another one gives a rival system.
    """
    scores = []
    for batch in np.array_split(systems, min(-(-len(systems) * len(drive) // BATCH), len(systems))):
        outputs = respond(drive, batch, force)
        bounded = np.abs(outputs).max(axis=1) < _RUNAWAY_WELLS * np.sqrt(batch[:, 0] / batch[:, 1])
        outputs[~bounded] = 0
        # With mu < 1 nothing brings x back from beyond a well, though a short drive may not show it. With mu just
        # above 1, a single step throws x from one well past the other, which the true system would not do.
        resolved = batch[:, 0] * STEP < 8 * (batch[:, 2] - 1)
        scores.append(np.where(bounded & resolved, index(outputs), np.nan))
    return np.concatenate(scores)


def search(objective: Callable[[Signal], Signal], fixed_mu: float | None = None) -> Tuning:
    """Grid search for the best system: a coarse grid, then a fine one around the best of that.

    The grids are even in the logarithms of a, b and mu - 1, which set the step, the gain and the outer force.

    Args:
        objective: From candidates, shape (candidates, 3), to their scores. Higher is better, and NaN discards one.
        fixed_mu: Search a and b only, at this mu.
    """
    a, b, excess = np.geomspace(1, MAX_A, 7), np.geomspace(0.05, MAX_B, 8), np.geomspace(0.02, MAX_MU - 1, 5)
    coarse = _grid(a, b, 1 + excess if fixed_mu is None else [fixed_mu])
    coarse_scores = objective(coarse)
    best = HybridSystem(*coarse[np.nanargmax(coarse_scores)])
    around = np.linspace(-2 / 3, 2 / 3, 5)
    fine = _grid(
        np.minimum(best.a * (a[1] / a[0]) ** around, MAX_A),
        np.minimum(best.b * (b[1] / b[0]) ** around, MAX_B),
        np.minimum(1 + (best.mu - 1) * (excess[1] / excess[0]) ** around, MAX_MU) if fixed_mu is None else [fixed_mu],
    )
    tried, scores = np.concatenate([coarse, fine]), np.concatenate([coarse_scores, objective(fine)])
    winner = np.nanargmax(scores)
    return Tuning(HybridSystem(*tried[winner].tolist()), float(scores[winner]), tried, int(np.isnan(scores).sum()))


def tune(drive: Signal, rate_hz: float, impacts_hz: float) -> Tuning:
    """The system whose response is most like impacts at the fault frequency.

    Args:
        drive: As from `as_drive`, shape (steps,). Of a long one, the clearest SEARCH_STEPS are used.
        rate_hz: Sample rate of the drive.
        impacts_hz: The fault frequency.
    """
    count = min(len(drive), SEARCH_STEPS)
    index = comb_index(count, rate_hz, impacts_hz)
    starts = np.linspace(0, len(drive) - count, -(-len(drive) // count)).astype(np.intp)
    parts = drive[starts[:, None] + np.arange(count)]
    return search(partial(score_candidates, parts[index(parts).argmax()], index))


def _grid(*axes: ArrayLike) -> Signal:
    return np.stack(np.meshgrid(*map(np.unique, axes), indexing="ij"), axis=-1).reshape(-1, len(axes))
