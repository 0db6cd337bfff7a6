"""SBAL, the split Bayesian augmented Lagrangian algorithm of Zhang, García Márquez and Zhang.

Window by window, a sparse polynomial model predicts each sample from earlier ones. Tones can be predicted and impacts
cannot, so the residual holds the impacts. The solver works in float64, as powers of a tone are nearly collinear.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal

Array = NDArray[np.float64]

MAX_TERMS = 1000
MU_OVER_LAMBDA = 3.0
"""The augmented Lagrangian's penalty mu over the L1 penalty lambda. The soft threshold is its inverse."""
LAMBDA_UP, LAMBDA_DOWN, CALM = 4.0, 0.8, 0.05
"""a, b and c of Algorithm 1, step 12: lambda rises when the residual's power changes by less than c, else it falls."""
PRUNE_BELOW = 0.2
"""A term is dropped when its coefficient times its L1 weight falls to this."""
MIN_NOISE = 1e-6
"""Of the window's power. It keeps the equations regular when a model fits exactly."""
_FADE_SHARE = 1 / 16  # Of a window. Over so many samples one model's residual fades into the next's.


@dataclass(frozen=True)
class Settings:
    """The shape of SBAL's model, and when its solver stops."""

    window: int = 1039
    """Samples that share one model. The default is what the paper's search found for its Test 1."""
    delay: int = 30
    """How many earlier samples the model sees."""
    order: int = 4
    """Highest degree of the polynomial."""
    gap: int = 0
    """Samples left out between those and the predicted one. A gap longer than an impact rings keeps its shape."""
    cross_terms: bool = False
    max_iterations: int = 30
    tolerance: float = 0.001
    """Stop when no sign changes and the prediction moves by less than this share of the residual's power."""

    @property
    def reach(self) -> int:
        """How many samples back the model looks."""
        return self.delay + self.gap

    @property
    def min_samples(self) -> int:
        return 2 * self.reach + 4 * self.delay

    @property
    def term_count(self) -> int:
        return math.comb(self.delay + self.order, self.order) - 1 if self.cross_terms else self.delay * self.order


@dataclass(frozen=True, eq=False)
class Model:
    """The sparse polynomial autoregressive model of one window."""

    coefficients: Array
    """One for each of `terms`; most are 0."""
    iterations: int


@lru_cache(maxsize=8)
def terms(delay: int, order: int, cross_terms: bool) -> tuple[tuple[int, ...], ...]:
    """The polynomial's terms, each as the lags that it multiplies. Lag 1 is the latest sample before the gap.

    Args:
        delay: Highest lag, in samples.
        order: Highest degree.
        cross_terms: Include products of different lags, and not only powers of one.
    """
    lags, degrees = range(1, delay + 1), range(1, order + 1)
    if cross_terms:
        return tuple(term for degree in degrees for term in combinations_with_replacement(lags, degree))
    return tuple((lag,) * degree for degree in degrees for lag in lags)


def dictionary(past: Array, settings: Settings) -> Array:
    """The regression dictionary, the paper's P transposed: each term's value for each run of `delay` samples.

    Args:
        past: A waveform in any unit, shape (samples,).
        settings: Gives the terms.

    Returns:
        Shape (terms, samples - delay + 1).
    """
    count = len(past) - settings.delay + 1
    if not settings.cross_terms:
        powers = np.multiply.accumulate(np.broadcast_to(past, (settings.order, len(past))))
        return sliding_window_view(powers, count, axis=1)[:, ::-1].reshape(-1, count)
    lagged = sliding_window_view(past, count)[::-1]
    rows: dict[tuple[int, ...], Array] = {(): np.ones(count)}
    for term in terms(settings.delay, settings.order, True):
        rows[term] = rows[term[:-1]] * lagged[term[-1] - 1]
    return np.array(list(rows.values())[1:])


def fit(rows: Array, target: Array, settings: Settings, start: Model | None = None) -> Model:
    """Sparse regression of one window by reweighted L1 minimisation. An empty or singular window gets the zero model.

    Args:
        rows: The dictionary, shape (terms, samples).
        target: The samples to predict, in the unit that the dictionary was made from, shape (samples,).
        settings: Gives the stopping rule.
        start: An earlier window's model, as a warm start.
    """
    gram = rows @ rows.T
    norms, size = np.sqrt(gram.diagonal()), math.sqrt(target @ target)
    coefficients = np.zeros(len(rows))
    if not (0 < size < math.inf and np.isfinite(norms).all()):
        return Model(coefficients, 0)
    scale = 1 / np.where(norms > 0, norms, np.inf)
    gram *= scale
    gram *= scale[:, None]
    first = None if start is None else start.coefficients * norms / size
    try:
        kept, theta, iterations = _solve(gram, rows @ target * scale / size, len(target), settings, first)
    except np.linalg.LinAlgError:
        return Model(coefficients, 0)
    coefficients[kept] = theta * scale[kept] * size
    return Model(coefficients, iterations)


def _solve(
    gram: Array, moment: Array, count: int, settings: Settings, start: Array | None
) -> tuple[NDArray[np.intp], Signal, int]:
    """The paper's Algorithm 1, in its symbols, for terms and a target of norm 1.

    Args:
        gram: P'P, shape (terms, terms).
        moment: P'y, shape (terms,).
        count: Samples in the window.
        settings: Gives the stopping rule.
        start: Coefficients to start from, shape (terms,).

    Returns:
        The indices of the terms kept, their coefficients, and the steps taken.
    """
    # Lambda plays the noise's variance. At this multiple of it, chance alone keeps hardly a term.
    ceiling = 2 * math.log(count) / count
    kept: NDArray[np.intp] = np.flatnonzero(gram.diagonal())
    g: Array
    theta: Signal
    error = 1.0 if start is None else _residual_power(gram, moment, start)
    if start is None or error >= 1:
        theta, g, error, lam = np.zeros(len(moment)), np.ones(len(moment)), 1.0, 1 / count
    else:
        theta, lam = start, ceiling * error
        g = _weights(gram, start**2, lam)
        kept = np.flatnonzero((start != 0) | (np.abs(moment - gram @ start) > lam * g))
    gram, moment, theta, g = gram[kept[:, None], kept], moment[kept], theta[kept], g[kept]
    threshold = 1 / MU_OVER_LAMBDA
    v, d = g * theta, -threshold * np.sign(theta)

    iterations = 0
    while len(kept) and iterations < settings.max_iterations:
        iterations += 1
        mu, before, error_before = MU_OVER_LAMBDA * lam, theta, error
        system = gram.copy()
        system.ravel()[:: len(kept) + 1] += mu * g * g
        theta = np.linalg.solve(system, moment + mu * g * (v + d))
        shifted = g * theta - d
        d = -np.minimum(np.maximum(shifted, -threshold), threshold)
        v = shifted + d
        error = _residual_power(gram, moment, theta)
        stalled = abs(error / error_before - 1) < CALM
        lam = min(lam * (LAMBDA_UP if stalled else LAMBDA_DOWN), ceiling * error)
        reweighted = _weights(gram, np.abs(theta) / g, lam)
        v *= reweighted / g
        g = reweighted

        step, penalty_settled = theta - before, lam > ceiling * error / 2
        needed = g * np.abs(theta) > PRUNE_BELOW
        if not needed.all():
            gram, kept = gram[needed][:, needed], kept[needed]
            moment, theta, g, v, d = moment[needed], theta[needed], g[needed], v[needed], d[needed]
        elif penalty_settled and (theta * before > 0).all() and step @ gram @ step < settings.tolerance * error:
            break
    return kept, theta, iterations


def _residual_power(gram: Array, moment: Array, theta: Signal) -> float:
    """The share of the target's power that the coefficients `theta`, shape (terms,), leave unexplained."""
    return max(float(1 + theta @ (gram @ theta - 2 * moment)), MIN_NOISE)


def _weights(gram: Array, variances: Signal, lam: float) -> Array:
    """The L1 weights of step 10: the root of the diagonal of P'(lam I + P V P')^-1 P.

    `variances` is the diagonal of V, shape (terms,). The Woodbury identity needs no N x N matrix for this.
    """
    used = np.flatnonzero(variances)
    system = gram[used[:, None], used]
    system.ravel()[:: len(used) + 1] += lam / variances[used]
    inverse = np.linalg.inv(system)
    if len(used) == len(gram):
        squares = np.einsum("ij,ij->i", inverse, gram) / variances
    else:
        squares = (gram.diagonal() - np.einsum("ij,ij->j", inverse @ gram[used], gram[used])) / lam
    return np.sqrt(np.maximum(squares, 1e-12))


def sbal(samples: Signal, settings: Settings, start: Model | None = None) -> tuple[Signal, Model]:
    """The residual of sparse prediction, window by window.

    Args:
        samples: A waveform in any unit, shape (samples,). At least `settings.min_samples` long.
        settings: Window, terms and stopping rule.
        start: An earlier capture's model, as a warm start.

    Returns:
        The residual, in the shape and unit of `samples`, and the last window's model.
    """
    reach = settings.reach
    if len(samples) < settings.min_samples:
        raise ValueError(f"SBAL needs {settings.min_samples} samples, not {len(samples)}")
    residual = np.empty_like(samples)
    # A sudden change of model would click once a window, which passes for regular impacts in a quiet band.
    fade = min(round(_FADE_SHARE * settings.window), len(samples) - 2 * reach)
    share = np.sin(np.linspace(0, np.pi / 2, fade + 2)[1:-1]) ** 2
    # The first samples have no past. A tone reads the same backwards, so they are predicted from their future.
    head, model = _window_residual(samples[: reach + max(settings.window, reach + fade)][::-1], settings, start)
    residual[: len(head)] = head[::-1]
    windows = max(round((len(samples) - reach) / settings.window), 1)
    for first, stop in pairwise(np.linspace(reach, len(samples) - fade, windows + 1).astype(int)):
        part, model = _window_residual(samples[first - reach : stop + fade], settings, model)
        part[:fade] = share * part[:fade] + (1 - share) * residual[first : first + fade]
        residual[first : stop + fade] = part
    return residual, model


def _window_residual(samples: Signal, settings: Settings, start: Model | None) -> tuple[Array, Model]:
    """The residual of all but the first `reach` of one window's samples, and its model."""
    values = samples.astype(np.float64)
    target = values[settings.reach :]
    rows = dictionary(values[: len(values) - settings.gap - 1], settings)
    model = fit(rows, target, settings, start)
    used = np.flatnonzero(model.coefficients)
    return target - model.coefficients[used] @ rows[used], model
