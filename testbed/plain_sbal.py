"""SBAL's window as the paper writes it: with the dictionary P itself, and an N x N inverse in every step."""

import math

import numpy as np

from nacellewatch.methods.sbal import solver


def plain_dictionary(samples, settings):
    """P, with a row for each sample from `settings.reach` on, and those samples."""
    at = np.arange(settings.reach, len(samples))
    terms = solver.terms(settings.delay, settings.order, settings.cross_terms)
    columns = [math.prod(samples[at - settings.gap - lag] for lag in term) for term in terms]
    return np.array(columns).T, samples[at]


def plain_fit(p, y, settings, start=None):
    """The coefficients for `p` and `y` from `plain_dictionary`, perhaps from a warm `start`, and the steps taken."""
    count, norms, size = len(y), np.linalg.norm(p, axis=0), np.linalg.norm(y)
    p, y, kept = p / norms, y / size, np.arange(p.shape[1])

    def residual_power(theta):
        return max(np.sum((p @ theta - y) ** 2), solver.MIN_NOISE)

    def weights(variances, lam):
        return np.sqrt(np.diag(p.T @ np.linalg.inv(lam * np.eye(count) + p @ np.diag(variances) @ p.T) @ p))

    ceiling, threshold = 2 * math.log(count) / count, 1 / solver.MU_OVER_LAMBDA
    theta, g, error, lam = np.zeros(len(kept)), np.ones(len(kept)), 1.0, 1 / count
    if start is not None and residual_power(start * norms / size) < 1:
        theta = start * norms / size
        error = residual_power(theta)
        lam = ceiling * error
        g = weights(theta**2, lam)
        kept = np.flatnonzero((theta != 0) | (np.abs(p.T @ (y - p @ theta)) > lam * g))
        p, theta, g = p[:, kept], theta[kept], g[kept]
    v, d = g * theta, -threshold * np.sign(theta)

    steps = 0
    while len(kept) and steps < settings.max_iterations:
        steps += 1
        mu, before, error_before, big_g = solver.MU_OVER_LAMBDA * lam, theta, error, np.diag(g)
        theta = np.linalg.inv(p.T @ p + mu * big_g.T @ big_g) @ (p.T @ y + mu * big_g.T @ (v + d))
        v = np.maximum(0, g * theta - d - threshold) - np.maximum(0, -(g * theta - d) - threshold)
        d = d - (g * theta - v)
        error = residual_power(theta)
        lam *= solver.LAMBDA_UP if abs(error / error_before - 1) < solver.CALM else solver.LAMBDA_DOWN
        lam = min(lam, ceiling * error)
        reweighted = weights(np.abs(theta) / g, lam)
        v, g = v * reweighted / g, reweighted

        needed = g * np.abs(theta) > solver.PRUNE_BELOW
        settled = (np.sign(theta) == np.sign(before)).all() and lam > ceiling * error / 2
        if not needed.all():
            p = p[:, needed]
            kept, theta, g, v, d = (vector[needed] for vector in (kept, theta, g, v, d))
        elif settled and np.sum((p @ (theta - before)) ** 2) < settings.tolerance * error:
            break
    coefficients = np.zeros(len(norms))
    coefficients[kept] = theta * size / norms[kept]
    return coefficients, steps
