"""Newton's method in a box, for a loss that supplies an approximate curvature."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from simopt.kriging.arrays import Array
from simopt.kriging.likelihood import Point

MAX_STEPS = 60


def minimize(
    evaluate: Callable[[Array], Point], point: Point, low: Array, high: Array, reach: Array, tolerance: float
) -> Point:
    """Descend from `point` until a step promises less than `tolerance`; θ_i moves at most `reach[i]` a step."""
    previous: tuple[Array, Array] | None = None
    for _ in range(MAX_STEPS):
        gradient, curvature = point.derivatives
        if previous is not None:
            curvature = _with_secant(curvature, point.theta - previous[0], gradient - previous[1])
        free = np.where(gradient > 0, point.theta > low, point.theta < high) & (low < high)
        step = _damped_step(gradient * free, curvature * (free & free[:, None]), reach)
        if -(gradient @ step) / 2 < tolerance:
            break
        previous = point.theta, gradient
        better = _line_search(evaluate, point, step, low, high, tolerance)
        if better is None:
            break
        point = better
    return point


def _with_secant(curvature: Array, move: Array, change: Array) -> Array:
    """A BFGS update, so that the curvature along the last step is the one that was observed."""
    image = curvature @ move
    expected, observed = move @ image, move @ change
    if expected <= 1e-12:
        return curvature
    if observed < 0.2 * expected:  # Powell's damping keeps the matrix positive definite.
        blend = 0.8 * expected / (expected - observed)
        change, observed = blend * change + (1 - blend) * image, 0.2 * expected
    return curvature + change[:, None] * (change / observed) - image[:, None] * (image / expected)


def _damped_step(gradient: Array, curvature: Array, reach: Array) -> Array:
    """The Newton step, with more damping on any coordinate that it would carry beyond its reach."""
    damping = 1e-6 + 1e-10 * curvature.diagonal()
    for _ in range(6):
        factor, step, failed = lapack.dposv(curvature + np.diag(damping), -gradient)
        if failed:
            damping = 100 * damping
            continue
        excess = np.abs(step) / reach
        if excess.max() <= 1.2:
            return step
        inverse = lapack.dpotri(factor)[0].diagonal()
        damping = damping + np.maximum(excess - 1, 0) / inverse
    return step / max((np.abs(step) / reach).max(), 1.0)


def _line_search(
    evaluate: Callable[[Array], Point], point: Point, step: Array, low: Array, high: Array, tolerance: float
) -> Point | None:
    slope = float(point.derivatives[0] @ step)
    while -slope > tolerance:
        trial = evaluate(np.minimum(np.maximum(point.theta + step, low), high))
        if trial.loss < point.loss:
            return trial
        shrink = max(-slope / (2 * (trial.loss - point.loss - slope)), 0.2)  # The minimum of a parabola.
        step, slope = step * shrink, slope * shrink
        del trial
    return None
