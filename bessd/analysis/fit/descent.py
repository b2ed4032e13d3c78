"""Levenberg-Marquardt on the normal equations.

scipy's `least_squares` factors the whole Jacobian at each step, which is tens of times the work
for a long log. The priors that both fits carry keep the normal equations well conditioned.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bessd.analysis.reader.numbers import Floats

MAX_STEPS = 60
SETTLED = 0.3  # a smaller gain in chi-squared means nothing


class Prior(NamedTuple):
    """What is expected before the data: `rows @ x` is `targets`, give or take 1."""

    rows: Floats
    targets: Floats


def descend(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    prior: Prior,
    x: Floats,
    low: Floats,
    high: Floats,
) -> Floats:
    """Minimise the squares of the residuals and the prior's misses, with x within its bounds."""

    def cost(x: Floats) -> tuple[float, Floats]:
        misses = residuals(x)
        return float(misses @ misses + np.sum((prior.rows @ x - prior.targets) ** 2)), misses

    stiffness, damping = prior.rows.T @ prior.rows, 1e-4
    x = np.clip(x, low, high)
    best, misses = cost(x)
    for _ in range(MAX_STEPS):
        slopes = jacobian(x)
        gradient = slopes.T @ misses + prior.rows.T @ (prior.rows @ x - prior.targets)
        free = ~((x <= low) & (gradient > 0) | (x >= high) & (gradient < 0))
        curvature = (slopes.T @ slopes + stiffness)[np.ix_(free, free)]
        while True:
            trial = x.copy()
            damped = curvature + damping * np.diag(np.diag(curvature))
            trial[free] -= np.linalg.solve(damped, gradient[free])
            trial = np.clip(trial, low, high)
            found, new_misses = cost(trial)
            if found < best:
                break
            if (damping := damping * 10) > 1e4:
                return x
        gain, best, x, misses = best - found, found, trial, new_misses
        damping = max(damping / 10, 1e-12)
        if gain < max(SETTLED, 1e-4 * best):
            break
    return x


def covariance(slopes: Floats, prior_rows: Floats) -> Floats:
    curvature = slopes.T @ slopes + prior_rows.T @ prior_rows
    scale = np.outer(*[np.sqrt(np.diag(curvature))] * 2)
    inverse: Floats = np.linalg.inv(curvature / scale + 1e-13 * np.eye(len(scale))) / scale
    return inverse


def shares(knots: Floats, at: Floats) -> Floats:
    """The weight of each knot (columns) at each place, interpolated as the controller does."""
    return np.array([np.interp(at, knots, unit) for unit in np.eye(len(knots))]).T


def spread(values: Floats) -> float:
    """The standard deviation about zero of values that may hold outliers."""
    return float(np.quantile(abs(values), 0.8) / 1.2816)
